// What every signed-in page does.

import { call } from "./api.js";
import { follow } from "./live.js";

document.querySelectorAll("[data-live]").forEach(follow);

document.getElementById("sign-out")?.addEventListener("click", async () => {
  await call("POST", "/auth/logout");
  location.assign("/sign-in");
});

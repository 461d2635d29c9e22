// What every signed-in page does.

import { call } from "./api.js";
import "./forms.js";
import { follow } from "./live.js";

document.querySelectorAll("[data-live]").forEach(follow);

const signOut = document.getElementById("sign-out");
if (signOut) {
  signOut.addEventListener("click", async () => {
    await call("POST", "/auth/logout");
    location.assign("/sign-in");
  });
  signOut.disabled = false;
}

// What every signed-in page does.

import { call } from "./api.js";
import "./forms.js";
import { follow, leave } from "./live.js";

document.querySelectorAll("[data-live]").forEach(follow);

const signOut = document.getElementById("sign-out");
if (signOut) {
  signOut.addEventListener("click", async () => {
    leave();
    await call("POST", "/auth/logout");
    location.assign("/sign-in");
  });
  signOut.disabled = false;
}

for (const button of document.querySelectorAll("[data-language]")) {
  button.addEventListener("click", () => {
    document.cookie = `pitlamp_language=${button.dataset.language}; path=/; max-age=31536000; samesite=lax`;
    location.reload();
  });
}

// A page that waits for an edge looks again, unless that would lose what somebody has typed.
if (document.querySelector("[data-refresh]")) {
  const timer = setTimeout(() => location.reload(), 3000);
  document.addEventListener("input", () => clearTimeout(timer));
}

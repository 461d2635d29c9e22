// The sign-in, enrolment and device-step pages.

import { call } from "./api.js";
import { loadKey, makeKey, prove, saveKey, thumbprint } from "./device-key.js";

const byId = (id) => document.getElementById(id);

async function showingProblems(action) {
  byId("problem").hidden = true;
  try {
    await action();
  } catch ({ message }) {
    byId("problem").textContent = `${message[0].toUpperCase()}${message.slice(1)}.`;
    byId("problem").hidden = false;
  }
}

function onSubmit(form, action) {
  const button = form.querySelector("button");
  button.disabled = false;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    button.disabled = true;
    await showingProblems(() => action(form.email.value.trim().toLowerCase(), form.password.value));
    button.disabled = false;
  });
}

function destination() {
  const wanted = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
  return wanted.origin === location.origin ? wanted.href : "/";
}

// With no key, the server's refusal says what to ask for.
async function stepTwo(email, challenge) {
  const key = await loadKey(email);
  await call("POST", "/auth/device", { challenge, proof: key ? await prove(key, challenge) : "" });
  location.replace(destination());
}

async function signIn(email, password) {
  const key = await loadKey(email);
  const device = key ? await thumbprint(key) : "";
  const { challenge } = await call("POST", "/auth/login", { email, password, device });
  await stepTwo(email, challenge);
}

async function offerEnrolment(form) {
  const token = location.hash.slice(1);
  const offer = await call("POST", "/auth/link", { token });
  form.email.value = offer.email;
  form.password.required = offer.sets_password;
  byId("new-password").hidden = !offer.sets_password;
  byId("new-device").hidden = !offer.mac;
  byId("mac").textContent = offer.mac;
  form.hidden = false;

  onSubmit(form, async (_, password) => {
    const key = offer.mac && (await makeKey());
    await loadKey(offer.email); // a browser that cannot keep a key must fail before the link is spent
    await call("POST", "/auth/enrol", { token, password, proof: key ? await prove(key, token) : "" });
    if (key) await saveKey(offer.email, key);

    if (password && (await loadKey(offer.email))) await signIn(offer.email, password);
    else location.replace("/sign-in");
  });
}

window.addEventListener("hashchange", () => location.reload());

showingProblems(async () => {
  if (!crypto.subtle) throw new Error("signing in needs an https:// address");
  if (byId("sign-in")) onSubmit(byId("sign-in"), signIn);
  if (byId("enrol")) await offerEnrolment(byId("enrol"));
  if (byId("device-step")) {
    const { email, challenge } = byId("device-step").dataset;
    await stepTwo(email, challenge);
  }
});

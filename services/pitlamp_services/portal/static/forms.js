// Sends any <form data-api="METHOD /path"> to the REST API as JSON, and then reloads the page.
//
// A field named a.b goes into an object, and a[] into a list. Empty fields are left out.
// A text area marked data-file is sent as it is, in place of all that.
// data-confirm asks first. data-then goes to that address, in which {id} is the answer's.
// data-show shows that field of the answer, for secrets that are given only once.

import { call } from "./api.js";

function valueOf(field) {
  if (field.type === "checkbox" && !field.name.endsWith("[]")) return field.checked;
  return field.type === "number" || "number" in field.dataset ? Number(field.value) : field.value;
}

function bodyOf(form) {
  const file = form.querySelector("[data-file]");
  if (file) return new Blob([file.value]);

  const body = {};
  for (const field of [...form.elements].filter(({ name }) => name)) {
    const [outer, inner] = field.name.split(".");
    if (outer.endsWith("[]")) (body[outer.slice(0, -2)] ??= []).push(...(field.checked ? [valueOf(field)] : []));
    else if (field.value === "") continue;
    else if (inner) (body[outer] ??= {})[inner] = valueOf(field);
    else body[outer] = valueOf(field);
  }
  return body;
}

export function tell(form, text, role = "alert") {
  form.querySelector(".outcome")?.remove();
  const outcome = document.createElement("p");
  Object.assign(outcome, { className: `outcome ${role === "alert" ? "problem" : "secret"}`, role, textContent: text });
  form.append(outcome);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  const { api, confirm: question, then, show } = form.dataset;
  if (!api) return;
  event.preventDefault();
  if (form.ariaBusy === "true" || (question && !confirm(question))) return;

  form.ariaBusy = "true";
  try {
    const answer = await call(...api.split(" "), bodyOf(form));
    if (show && answer[show]) tell(form, answer[show], "status");
    else if (then) location.assign(then.replace("{id}", answer?.id));
    else location.reload();
  } catch ({ message }) {
    tell(form, message);
  }
  form.ariaBusy = "false";
});

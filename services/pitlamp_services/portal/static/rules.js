// Shows what the rules being edited would have raised.

import { call } from "./api.js";
import { tell } from "./forms.js";
import "./portal.js";

const form = document.getElementById("rules");
const button = document.getElementById("backtest");
const raised = document.getElementById("raised");

function moment(time) {
  return time ? new Date(time).toLocaleString("sv", { timeZone: form.dataset.zone, timeZoneName: "short" }) : "";
}

button.addEventListener("click", async () => {
  form.querySelector(".outcome")?.remove();
  button.disabled = raised.hidden = true;
  try {
    const alarms = await call("POST", form.dataset.backtest, new Blob([form.querySelector("textarea").value]));
    const body = raised.querySelector("tbody");
    body.replaceChildren();
    for (const { code, raised_at, cleared_at, count, finding } of alarms) {
      const row = body.insertRow();
      for (const text of [code, moment(raised_at), moment(cleared_at), count, finding]) row.insertCell().textContent = text;
    }
    raised.querySelector("h2").textContent = `Alarms that they would have raised: ${alarms.length}`;
    raised.hidden = false;
    raised.scrollIntoView();
  } catch ({ message }) {
    tell(form, message);
  }
  button.disabled = false;
});
button.disabled = false;

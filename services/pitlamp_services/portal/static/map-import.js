// Uploads a register map, and shows what would come of it.

import { call } from "./api.js";
import "./portal.js";

const form = document.getElementById("map");
const problem = document.getElementById("problem");
const preview = document.getElementById("preview");

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function row(tag, cells) {
  const tr = document.createElement("tr");
  tr.append(...cells.map((cell) => element(tag, cell)));
  return tr;
}

function show({ points, skipped, notes, profile }) {
  const remarks = [...notes.map((note) => `Note: ${note}`), ...skipped.map((s) => `Skipped ${s.place}: ${s.reason}`)];
  document.getElementById("remarks").replaceChildren(...remarks.map((text) => element("li", text)));
  preview.querySelector("thead").replaceChildren(row("th", Object.keys(points[0])));
  preview.querySelector("tbody").replaceChildren(...points.map((point) => row("td", Object.values(point))));
  document.getElementById("download").href = URL.createObjectURL(new Blob([profile]));
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const options = new URLSearchParams();
  for (const [name, value] of new FormData(form)) {
    if (name !== "file") value.split("\n").filter((line) => line.trim()).forEach((line) => options.append(name, line));
  }

  problem.hidden = preview.hidden = true;
  try {
    show(await call("POST", `/maps/preview?${options}`, form.file.files[0]));
    preview.hidden = false;
  } catch ({ message }) {
    problem.textContent = message;
    problem.hidden = false;
  }
});
form.querySelector("button").disabled = false;

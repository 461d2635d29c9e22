// Orders an alarm's frames unless they are here already, waits for them, and shows them.

import { call } from "./api.js";
import { clockOf, pause, rowOf } from "./exchanges.js";

const section = document.querySelector("[data-frames]");
const [status, progress, download, again, table, rows] = ["[role=status]", "progress", "[download]", "button", ".exchanges", "tbody"].map((each) => section.querySelector(each));
const path = section.dataset.frames;
const clock = clockOf(table);

function inWords({ state, error, jobs_ahead: ahead, excerpt, exchanges }) {
  if (state === "edge_away") return "The edge is away. It will fetch the frames when it is back; you may leave this page.";
  if (state === "failed") return `The frames could not be fetched: ${error}.`;
  if (state !== "done") return ahead ? `The edge has earlier jobs to do first: ${ahead}…` : "Waiting for the edge to read its archive, which usually takes under 15 seconds…";

  const period = `from ${clock(excerpt.start)} to ${clock(excerpt.end)}`;
  return [
    exchanges.length ? `Exchanges ${period}: ${exchanges.length}.` : `The archive has nothing ${period}. The line was silent, the edge was not listening, or it has since made room.`,
    excerpt.left_out ? `Left out, as further from the alarm: ${excerpt.left_out}.` : "",
    ...excerpt.notes.map((note) => `${note}.`),
  ].join(" ");
}

function showRows({ exchanges, around }) {
  const moment = Object.assign(document.createElement("tr"), { className: "moment" });
  moment.append(Object.assign(document.createElement("th"), { colSpan: 5, textContent: "The alarm began" }));
  rows.replaceChildren(...exchanges.map((each) => rowOf(each, clock)));
  const next = exchanges.findIndex(({ time }) => time / 1000 >= Date.parse(around));
  rows.insertBefore(moment, rows.children[next] ?? null);
  table.scrollTop = moment.offsetTop - table.clientHeight / 2;
}

async function fetchFrames(method) {
  progress.hidden = false;
  again.hidden = download.hidden = table.hidden = true;
  for (; ; await pause()) {
    try {
      let frames = await call(method, path);
      method = "GET";
      if (frames.state === "not_ordered") frames = await call("POST", path);
      status.textContent = inWords(frames);
      if (frames.state !== "done" && frames.state !== "failed") continue;
      progress.hidden = true;
      again.hidden = false;
      download.hidden = table.hidden = !frames.exchanges.length;
      return showRows(frames);
    } catch ({ message }) {
      status.textContent = `No news: ${message}.`;
      await pause(4);
    }
  }
}

again.addEventListener("click", () => fetchFrames("POST"));
fetchFrames("GET");

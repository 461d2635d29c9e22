// The live monitor. Each request renews the edge's lease, so a closed or hidden page ends it.

import { call } from "./api.js";
import { clockOf, pause, rowOf } from "./exchanges.js";

const MOST_ROWS = 200;

function inWords({ state, refusal, skipped }, isEmpty) {
  if (state === "starting") return "Waiting for the edge, which is in touch every 10 seconds…";
  if (state === "edge_away") return "The edge is away. Frames will appear when it is back.";
  if (state === "refused") return `The edge will not show its frames: ${refusal}.`;
  if (isEmpty) return "Live, but the line is silent. Check that the master polls.";
  return skipped ? `Live, newest first. ${skipped} were skipped to spare the uplink.` : "Live, newest first.";
}

function setUp(section) {
  const [button, status, table, rows] = ["button", "[role=status]", ".exchanges", "tbody"].map((each) => section.querySelector(each));
  const clock = clockOf(table);
  let current = null;
  let after = 0;

  function show(monitor) {
    after = monitor.last;
    rows.prepend(...monitor.exchanges.map((each) => rowOf(each, clock)).reverse());
    while (rows.children.length > MOST_ROWS) rows.lastChild.remove();
    table.hidden = !rows.children.length;
    status.textContent = inWords(monitor, table.hidden);
  }

  async function follow(watch) {
    for (; current === watch; await pause()) {
      if (document.hidden) continue;
      try {
        const monitor = await call("POST", `/edges/${section.dataset.monitor}/monitor?after=${after}`);
        if (current === watch) show(monitor);
      } catch ({ message }) {
        if (current === watch) status.textContent = `Not live: ${message}.`;
        await pause(4);
      }
    }
  }

  button.addEventListener("click", () => {
    current = current ? null : Symbol("watch");
    button.textContent = current ? "Stop" : "Watch";
    status.textContent = current ? "Asking the edge…" : "Stopped.";
    if (current) follow(current);
  });
  button.disabled = false;
}

document.querySelectorAll("[data-monitor]").forEach(setUp);

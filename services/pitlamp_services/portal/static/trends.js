// The trend page. Its address holds the whole view, so any view can be shared.

import { draw, nameOf, plotOf } from "./trend-chart.js";
import { clockIn } from "./trend-clock.js";
import { listen } from "./trend-gestures.js";

const [SHORTEST, LONGEST] = [5e3, 3650 * 864e5];
const [REFRESH, SETTLE, PATIENCE] = [3000, 120, 15000];
const EARLIEST_END = Date.UTC(1982, 0);

const byId = (id) => document.getElementById(id);
const [page, chart] = [byId("trend"), byId("chart")];
const [words, assetId, clock] = [page.dataset, Number(page.dataset.asset), clockIn(page.dataset.zone)];
const api = `/api/v1/assets/${assetId}/trend`;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

const given = new URLSearchParams(location.search);
const view = {
  points: given.getAll("point"),
  span: clamp(given.get("seconds") * 1000 || 36e5, SHORTEST, LONGEST),
  end: Number(given.get("end")) || Date.parse(given.get("end")) || null, // null follows the present
};
let [trend, cursor, timer, request] = [null, null, null, null];
let serverAhead = 0; // a tablet's own clock may be wrong
let liveEnd = Date.now();

const now = () => Date.now() + serverAhead;
const shownEnd = () => view.end ?? liveEnd;

function query(end) {
  const parts = new URLSearchParams(view.points.map((id) => ["point", id]));
  parts.set("seconds", Math.round(view.span / 1000));
  if (end !== null) parts.set("end", new Date(end).toISOString());
  return parts;
}

function change(changes) {
  Object.assign(view, changes);
  view.span = clamp(view.span, SHORTEST, LONGEST);
  if (view.end !== null) view.end = clamp(view.end, EARLIEST_END, now() + view.span / 2);
  cursor = null;
  paint();
  loadIn(SETTLE);
}

function loadIn(delay) {
  request?.abort();
  clearTimeout(timer);
  timer = setTimeout(load, delay);
}

async function load() {
  const own = (request = new AbortController());
  history.replaceState(null, "", `?${query(view.end)}`);
  try {
    const buckets = clamp(Math.round(plotOf(chart).width), 100, 1000);
    const signal = AbortSignal.any([own.signal, AbortSignal.timeout(PATIENCE)]);
    const response = await fetch(`${api}?${query(view.end)}&buckets=${buckets}`, { signal });
    if (response.status === 401) return location.assign(`/sign-in?next=${encodeURIComponent(location.pathname + location.search)}`);
    if (response.status >= 500) throw new Error(response.statusText);
    const answer = await response.json();
    byId("connection-lost").hidden = true;
    byId("refused").hidden = response.ok;
    if (!response.ok) byId("refused").firstChild.textContent = answer.error_description;
    else accept(answer);
    if (response.ok && view.end === null) loadIn(clamp(view.span / 2000, REFRESH, 10 * REFRESH));
  } catch {
    if (own.signal.aborted) return;
    byId("connection-lost").hidden = false;
    loadIn(REFRESH);
  }
}

function accept(answer) {
  const lanesOf = (each) => String(each?.lanes.map((lane) => lane.id));
  const hasOtherLanes = lanesOf(answer) !== lanesOf(trend);
  trend = answer;
  view.points = trend.lanes.map((lane) => String(lane.id));
  if (view.end === null) {
    liveEnd = Date.parse(trend.end);
    serverAhead = liveEnd - Date.now();
  }
  if (hasOtherLanes) byId("chosen").replaceChildren(...trend.lanes.map(removeButton));
  byId("add-point").disabled = view.points.length >= Number(words.mostLanes);
  byId("alarm-list").replaceChildren(...trend.alarms.map(alarmLine));
  paint();
}

function removeButton(lane) {
  const [button, name] = [document.createElement("button"), nameOf(lane, assetId)];
  Object.assign(button, { textContent: `${name} ×`, ariaLabel: `${words.remove}: ${name}`, disabled: trend.lanes.length === 1 });
  button.addEventListener("click", () => change({ points: view.points.filter((id) => id !== String(lane.id)) }));
  return button;
}

function alarmLine(alarm) {
  const textContent = [clock.full(Date.parse(alarm.raised_at)), alarm.asset, alarm.code].filter(Boolean).join(" · ");
  return Object.assign(document.createElement("li"), { className: `light ${alarm.severity}`, textContent });
}

function paint() {
  const [start, end] = [shownEnd() - view.span, shownEnd()];
  const at = cursor === null ? null : start + cursor * view.span;
  byId("period").textContent = at === null ? `${clock.full(start)} – ${clock.full(end)}` : clock.full(at);
  byId("follow").ariaPressed = view.end === null;
  byId("share").href = `?${query(end)}`;
  byId("export").href = `${api}/export?${query(end)}&buckets=5000`;
  for (const button of page.querySelectorAll("[data-seconds]")) button.ariaPressed = button.dataset.seconds * 1000 === view.span;
  if (trend) draw(chart, trend, { start, end, cursor: at, clock, words, assetId });
}

const pan = (share) => change({ end: shownEnd() + share * view.span });

function zoom(factor, around) {
  const span = clamp(view.span * factor, SHORTEST, LONGEST);
  const keepsFollowing = view.end === null && around === undefined;
  change({ span, end: keepsFollowing ? null : shownEnd() + (span - view.span) * (1 - (around ?? 0.5)) });
}

function point(share) {
  cursor = share !== null && share >= 0 && share <= 1 ? share : null;
  paint();
}

const moves = {
  earlier: () => pan(-0.25),
  later: () => pan(0.25),
  in: () => zoom(0.5),
  out: () => zoom(2),
  live: () => change({ end: view.end === null ? liveEnd : null }),
};

listen(chart, { pan, zoom, point, moves });
page.addEventListener("click", ({ target: { dataset } }) => {
  if (dataset.move) moves[dataset.move]();
  if (dataset.seconds) change({ span: dataset.seconds * 1000 });
});
byId("follow").addEventListener("click", moves.live);
byId("add-point").addEventListener("change", ({ target }) => {
  change({ points: [...new Set([...view.points, target.value])] });
  target.value = "";
});
addEventListener("resize", paint);
change({});

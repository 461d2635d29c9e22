// Draws a trend as lanes above one time axis.

const [LEFT, RIGHT, TOP, TITLE, AXIS] = [64, 16, 20, 28, 30];
const [ANALOGUE, DIGITAL] = [150, 30];
const LETTER = 8;

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Never thinner than two pixels, so that one sample shows at any zoom.
const box = (left, right, top, bottom) => `M${left} ${top}h${Math.max(right - left, 2)}V${bottom}H${left}z`;

// Neighbours that say the same are one run.
function runsOf(lane, trend) {
  const [first, width] = [Date.parse(trend.first_bucket), trend.bucket_seconds * 1000];
  const reaches = Date.parse(lane.reaches) + 1;
  const runs = [];
  lane.buckets.forEach((bucket, number) => {
    if (!bucket) return;
    const [low, high, mean, known] = bucket;
    const [start, end] = [first + number * width, Math.min(first + (number + 1) * width, reaches)];
    const [last, seconds] = [runs.at(-1), known * trend.bucket_seconds];
    const isJoined = last?.end === start;
    if (isJoined && low === high && last.low === low && last.high === high) Object.assign(last, { end, seconds: last.seconds + seconds });
    else runs.push({ start, end, low, high, mean, seconds, isJoined });
  });
  return runs;
}

function shown(lane, value) {
  const digits = lane.decimals === null ? { maximumSignificantDigits: 6 } : { maximumFractionDigits: lane.decimals };
  const notation = Math.abs(value) >= 1e9 ? "scientific" : "standard";
  return lane.labels[value] ?? value.toLocaleString(document.documentElement.lang, { ...digits, notation });
}

function readout(lane, runs, cursor, words) {
  const chosen = cursor === null ? runs : runs.filter((run) => run.start <= cursor && cursor < run.end);
  if (!chosen.length) return words.unknown;
  const [low, high] = [Math.min(...chosen.map((run) => run.low)), Math.max(...chosen.map((run) => run.high))];
  if (low === high) return `${shown(lane, low)} ${lane.unit}`;
  const range = `${shown(lane, low)} … ${shown(lane, high)} ${lane.unit}`;
  if (lane.kind !== "analogue") return range;
  const seconds = chosen.reduce((sum, run) => sum + run.seconds, 0) || 1;
  return `${range} · ${words.mean} ${shown(lane, chosen.reduce((sum, run) => sum + run.mean * (run.seconds / seconds), 0))}`;
}

function drawAnalogue(group, lane, runs, x, top, bottom) {
  const [low, high] = [Math.min(...runs.map((run) => run.low)), Math.max(...runs.map((run) => run.high))];
  const y = (value) => bottom - 6 - (bottom - top - 12) * (low === high ? 0.5 : (value / 2 - low / 2) / (high / 2 - low / 2));
  for (const value of new Set([low, low / 2 + high / 2, high])) {
    add(group, "path", { class: "grid", d: `M${LEFT} ${y(value)}H${x(Infinity)}` });
    add(group, "text", { class: "scale", x: LEFT - 6, y: y(value) + 4 }, shown(lane, value));
  }
  add(group, "path", { class: "band", d: runs.map((run) => box(x(run.start), x(run.end), y(run.high) - 0.5, y(run.low) + 0.5)).join("") });
  add(group, "path", { class: "mean", d: runs.map((run, n) => `${n && run.isJoined ? "L" : "M"}${x(run.start)} ${y(run.mean)}H${x(run.end)}`).join("") });
}

function drawBit(group, lane, runs, x, top, bottom) {
  for (const [value, height] of [[0, 4], [1, bottom - top]]) {
    const having = runs.filter((run) => (value ? run.high !== 0 : run.low === 0));
    const d = having.map((run) => box(x(run.start), x(run.end), bottom - height, bottom)).join("");
    add(group, "path", { class: value === lane.fault ? "fault" : value ? "on" : "off", d });
  }
}

function drawStates(group, lane, runs, x, top, bottom) {
  for (const run of runs) {
    const [left, right, name] = [x(run.start), x(run.end), shown(lane, run.low)];
    const isSteady = run.low === run.high;
    add(group, "path", { class: isSteady ? "held" : "changing", d: box(left, right - 1, top, bottom) });
    if (isSteady && right - left > LETTER * (name.length + 1)) add(group, "text", { class: "state-name", x: left + 6, y: bottom - 10 }, name);
  }
}

function drawGaps(group, runs, x, top, bottom) {
  const starts = [...runs.map((run) => run.start), Infinity];
  const gaps = starts.map((start, n) => [x(runs[n - 1]?.end ?? -Infinity), x(start)]).filter(([left, right]) => right - left > 0.01);
  add(group, "path", { class: "gap", d: gaps.map(([left, right]) => box(left, right, top, bottom)).join("") });
}

const DRAW = { flag: drawBit, online: drawBit, state: drawStates };

export const plotOf = (svg) => ({ left: LEFT, width: Math.max(svg.clientWidth - LEFT - RIGHT, 50) });

export const nameOf = (lane, assetId) => (lane.asset_id === assetId ? lane.name : `${lane.asset}: ${lane.name}`);

export function draw(svg, trend, { start, end, cursor, clock, words, assetId }) {
  const { width } = plotOf(svg);
  const x = (moment) => LEFT + width * Math.min(Math.max((moment - start) / (end - start), 0), 1);
  const heights = trend.lanes.map((lane) => (lane.kind in DRAW ? DIGITAL : ANALOGUE));
  const floor = heights.reduce((sum, height) => sum + TITLE + height, TOP);
  svg.replaceChildren();
  svg.setAttribute("height", floor + AXIS);

  for (const { at, label } of clock.ticks(start, end, width / 95)) {
    add(svg, "path", { class: "grid", d: `M${x(at)} ${TOP}V${floor + 5}` });
    if (x(at) + (label.length * LETTER) / 2 < svg.clientWidth) add(svg, "text", { class: "tick", x: x(at), y: floor + 20 }, label);
  }
  for (const alarm of trend.alarms) {
    const [raised, cleared] = [Date.parse(alarm.raised_at), alarm.cleared_at ? Date.parse(alarm.cleared_at) : Infinity];
    if (raised > end || cleared < start) continue;
    const group = add(svg, "g", { class: `alarm ${alarm.severity}` });
    add(group, "path", { class: "spell", d: box(x(raised), x(cleared), 6, floor) });
    add(group, "path", { d: `M${x(raised) - 7} 6h14l-7 12z` });
  }

  let bottom = TOP;
  trend.lanes.forEach((lane, number) => {
    const top = bottom + TITLE;
    bottom = top + heights[number];
    const runs = runsOf(lane, trend).filter((run) => run.end > start && run.start < end);
    const group = add(svg, "g", { class: "lane" });
    const title = add(group, "text", { class: "name", x: LEFT, y: top - 7 }, nameOf(lane, assetId));
    add(title, "tspan", { class: "readout", dx: 12 }, readout(lane, runs, cursor, words));
    drawGaps(group, runs, x, top, bottom);
    if (runs.length) (DRAW[lane.kind] ?? drawAnalogue)(group, lane, runs, x, top, bottom);
    else add(group, "text", { class: "nothing", x: LEFT + width / 2, y: (top + bottom) / 2 + 4 }, words.noData);
  });
  if (cursor !== null) add(svg, "path", { class: "cursor", d: `M${x(cursor)} ${TOP}V${floor}` });
}

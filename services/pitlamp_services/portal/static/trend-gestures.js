// Turns fingers, mouse and keys into moves. Places and distances are shares of the plot's width.

import { plotOf } from "./trend-chart.js";

const KEYS = { ArrowLeft: "earlier", ArrowRight: "later", "+": "in", "=": "in", "-": "out", End: "live" };

export function listen(svg, { pan, zoom, point, moves }) {
  const fingers = new Map();
  const placeOf = (event) => (event.clientX - svg.getBoundingClientRect().left - plotOf(svg).left) / plotOf(svg).width;

  svg.addEventListener("pointerdown", (event) => {
    svg.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, { at: placeOf(event), isDragging: false });
    point(placeOf(event));
  });
  svg.addEventListener("pointermove", (event) => {
    const [finger, at] = [fingers.get(event.pointerId), placeOf(event)];
    if (!finger) return point(at);
    // A tap that wobbles must not end live follow.
    finger.isDragging ||= Math.abs(at - finger.at) > 0.01;
    if (!finger.isDragging) return;
    const other = [...fingers.values()].find((each) => each !== finger);
    const apart = (place) => Math.max(Math.abs(place - other.at), 0.03);
    if (other) zoom(apart(finger.at) / apart(at), other.at);
    else pan(finger.at - at);
    finger.at = at;
  });
  for (const name of ["pointerup", "pointercancel"]) svg.addEventListener(name, (event) => fingers.delete(event.pointerId));
  svg.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && point(null));

  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaMode ? 30 : 1;
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan((event.deltaX * pixels) / plotOf(svg).width);
    else zoom(2 ** ((event.deltaY * pixels) / 300), placeOf(event));
  }, { passive: false });

  svg.addEventListener("keydown", (event) => {
    if (!(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    moves[KEYS[event.key]]();
  });
}

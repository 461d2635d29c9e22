// Keeps the element marked data-live in step with the server, and says so when it cannot.

const SILENCE_MS = 15000;
const RECONNECT_MS = 2000;

// Changes only what differs, so that focus, selection and a tap in progress survive.
function update(shown, fresh) {
  const pairs = [...fresh.childNodes].map((node, index) => [shown.childNodes[index], node]);
  while (shown.childNodes.length > pairs.length) shown.lastChild.remove();

  for (const [old, node] of pairs) {
    if (!old) shown.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) update(old, node);
    else old.replaceWith(node);
  }
}

// Signing out ends the stream too, and its reload would overtake the way to the sign-in page.
let isLeaving = false;
export const leave = () => (isLeaving = true);
const reload = () => isLeaving || location.reload();

export function follow(region) {
  const stream = new EventSource(region.dataset.live);
  let watchdog;

  function showConnected(connected) {
    document.getElementById("connection-lost").hidden = connected;
    region.classList.toggle("outdated", !connected);
    clearTimeout(watchdog);
    if (connected) watchdog = setTimeout(reconnect, SILENCE_MS);
  }

  function reconnect() {
    stream.close();
    showConnected(false);
    setTimeout(async () => {
      // A stream cannot tell a refusal from a lost network, but a plain request can.
      const answer = await fetch(location.href).catch(() => null);
      if ([401, 403, 404].includes(answer?.status)) reload();
      else follow(region);
    }, RECONNECT_MS);
  }

  watchdog = setTimeout(reconnect, SILENCE_MS);
  stream.addEventListener("error", reconnect);
  stream.addEventListener("refused", reload);
  stream.addEventListener("alive", () => showConnected(true));
  stream.addEventListener("html", (event) => {
    const fresh = document.createElement("template");
    fresh.innerHTML = JSON.parse(event.data);
    update(region, fresh.content);
    showConnected(true);
  });
}

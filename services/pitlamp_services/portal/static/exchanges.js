// Decoded frames as rows of _exchanges.html.

const RESULTS = {
  ok: "Answered",
  broadcast: "Broadcast",
  exception: "Refused",
  no_response: "No answer",
  unpaired_reply: "Reply without a request",
  noise: "Noise",
};

export const pause = (seconds = 1) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// Gives a function from microseconds to the time of day at the site.
export function clockOf(table) {
  const format = new Intl.DateTimeFormat("en-GB", {
    timeZone: table.dataset.zone,
    hour: "2-digit",
    minute: "2-digit",
    second: "2-digit",
    fractionalSecondDigits: 3,
  });
  return (time) => format.format(time / 1000);
}

function line(tag, text) {
  return text ? Object.assign(document.createElement(tag), { textContent: text }) : "";
}

function bytes(mark, hex) {
  return line("code", hex && `${mark} ${hex.match(/../g).join(" ")}`);
}

export function rowOf(exchange, clock) {
  const { time, source, unit, address, count, status, details, request, reply, noise } = exchange;
  const registers = address !== null && `${count ?? ""} at ${address}`;
  const row = document.createElement("tr");
  row.classList.toggle("trouble", status !== "ok" && status !== "broadcast");
  row.insertCell().append(line("span", clock(time)));
  row.insertCell().append(line("span", `${unit ?? "–"}`), line("small", source));
  row.insertCell().append(line("span", exchange.function), line("small", registers));
  row.insertCell().append(line("span", RESULTS[status]), line("small", details));
  row.insertCell().append(bytes("→", request), bytes("←", reply), bytes("?", noise));
  return row;
}

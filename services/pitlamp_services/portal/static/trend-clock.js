// Times in a site's zone, whatever zone the browser is in. Moments are milliseconds since 1970.

const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const STEPS = [
  ...[1, 2, 5, 15, 30].map((n) => n * SECOND),
  ...[1, 2, 5, 15, 30].map((n) => n * MINUTE),
  ...[1, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14].map((n) => n * DAY),
];

export function clockIn(timeZone) {
  const language = document.documentElement.lang.replace(/^en$/, "en-GB");
  const format = (options, locale = language) => new Intl.DateTimeFormat(locale, { timeZone, hourCycle: "h23", ...options }).format;
  const [date, minutes] = [{ day: "numeric", month: "short" }, { hour: "2-digit", minute: "2-digit" }];
  const seconds = { ...minutes, second: "2-digit" };
  const labels = {
    second: format(seconds),
    minute: format(minutes),
    zoned: format({ ...minutes, timeZoneName: "short" }),
    day: format(date),
    month: format({ month: "short", year: "numeric" }),
  };
  const named = format({ timeZoneName: "longOffset" }, "en");

  function offset(moment) {
    const [, sign, h = 0, m = 0] = named(moment).match(/GMT(?:([+-])(\d+):(\d+))?/);
    return (sign === "-" ? -1 : 1) * (h * HOUR + m * MINUTE);
  }
  const fromWall = (wall) => wall - offset(wall - offset(wall));

  function months(start, end, most) {
    const step = [1, 2, 3, 6, 12, 24].find((n) => n * 30 * DAY * most >= end - start) ?? 60;
    const found = [];
    for (let month = 0, at = 0; at <= end; month += step) {
      at = fromWall(Date.UTC(new Date(start).getUTCFullYear(), month));
      found.push({ at, label: labels.month(at) });
    }
    return found;
  }

  // Up to an hour, steps are of real time, so an hour that comes twice has two ticks. Longer
  // steps follow the clock on the wall, so midnight stays midnight.
  function steps(start, end, step) {
    const shift = offset(start);
    const time = step < MINUTE ? labels.second : shift === offset(end) ? labels.minute : labels.zoned;
    const found = [];
    for (let wall = Math.floor((start + shift) / step) * step; wall - shift <= end + HOUR; wall += step) {
      const at = step > HOUR ? fromWall(wall) : wall - shift;
      const isNewDay = step >= DAY || (at + offset(at)) % DAY === 0;
      found.push({ at, label: isNewDay ? labels.day(at) : time(at) });
    }
    return found;
  }

  return {
    full: format({ ...date, year: "numeric", ...seconds, timeZoneName: "short" }),
    ticks(start, end, most) {
      const step = STEPS.find((each) => each * most >= end - start);
      return (step ? steps(start, end, step) : months(start, end, most)).filter(({ at }) => at >= start && at <= end);
    },
  };
}

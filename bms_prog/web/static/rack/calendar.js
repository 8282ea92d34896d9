// Ticks that fall on round hours, days, months or years of the viewer's calendar.

import { DAY, HOUR, MONTH, YEAR } from "../common/format.js";

const words = (options) => new Intl.DateTimeFormat("en-GB", options).format;

/** `nth(start, n)` is the nth round moment from the one at or before `start`. */
const UNITS = [
  {
    seconds: HOUR,
    steps: [1, 3, 6, 12],
    nth: (start, n) => new Date(start.getFullYear(), start.getMonth(), start.getDate(), n),
    label: words({ weekday: "short", hour: "2-digit", minute: "2-digit" }),
  },
  {
    seconds: DAY,
    steps: [1, 2, 3, 7, 14],
    nth: (start, n) =>
      new Date(start.getFullYear(), start.getMonth(), start.getDate() - ((start.getDay() + 6) % 7) + n),
    label: words({ day: "numeric", month: "short" }),
  },
  {
    seconds: MONTH,
    steps: [1, 2, 3, 6],
    nth: (start, n) => new Date(start.getFullYear(), n),
    label: words({ month: "short", year: "numeric" }),
  },
  {
    seconds: YEAR,
    steps: [1, 2, 5, 10, 20, 50, 100],
    nth: (start, n) => new Date(start.getFullYear() + n, 0),
    label: words({ year: "numeric" }),
  },
];
const STEPS = UNITS.flatMap((unit) => unit.steps.map((step) => ({ ...unit, step })));
/** Enough to get from the start of the day, week or year to now, and across the axis. */
const MOST_STEPS = 60;

/** About `wanted` of {seconds, label} in the `span` seconds from now. The first is now itself. */
export function calendarTicks(now, span, wanted) {
  const room = span / Math.max(2, wanted);
  const { nth, label, step } = STEPS.find(({ seconds, step }) => seconds * step >= room) ?? STEPS.at(-1);
  const moments = Array.from({ length: MOST_STEPS }, (_, index) => nth(new Date(1000 * now), index * step));
  const ticks = moments.map((moment) => ({ seconds: moment / 1000 - now, label: label(moment) }));
  const clear = ({ seconds }) => seconds > 0.6 * room && seconds < span - 0.2 * room;
  return [{ seconds: 0, label: "Now" }, ...ticks.filter(clear)];
}

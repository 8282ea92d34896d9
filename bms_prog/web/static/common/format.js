// Numbers and times as words. Null gets a dash or a phrase, never a number.

export const UNKNOWN = "–";
export const MINUTE = 60;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const YEAR = 365.25 * DAY;
export const MONTH = YEAR / 12;

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const precise = new Intl.NumberFormat("en", { minimumSignificantDigits: 4, maximumSignificantDigits: 4 });
const day = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });
const dayOfYear = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const dayAndTime = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

export const count = (value) => (value === null ? UNKNOWN : whole.format(value));
export const plural = (value, noun) => `${count(value)} ${noun}${Math.round(value) === 1 ? "" : "s"}`;
export const percent = (share) => (share === null ? UNKNOWN : `${(100 * share).toFixed(1)}%`);
export const roundPercent = (share) => (share === null ? UNKNOWN : `${Math.round(100 * share)}%`);
export const figure = (value) => precise.format(value);
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;
export const unixTime = (iso) => Date.parse(iso) / 1000;
export const date = (time) => day.format(time * 1000);
export const dayAndMonth = (time) => dayOfYear.format(time * 1000);
export const moment = (time) => dayAndTime.format(time * 1000);

/** Coin cells read better in mAh. */
export function capacityUnit(typicalAh) {
  const [name, perAh] = typicalAh < 0.1 ? ["mAh", 1000] : ["Ah", 1];
  return { name, perAh, text: (ah) => (ah === null ? UNKNOWN : `${precise.format(ah * perAh)} ${name}`) };
}

export function interval({ p05, p95 }) {
  if (p05 === null) return p95 === null ? "" : `up to ${count(p95)}`;
  return p95 === null ? `${count(p05)} or more` : `${count(p05)} to ${count(p95)}`;
}

/** An estimated chance is never shown as a certainty. */
export function chance(probability) {
  if (probability === null) return UNKNOWN;
  return probability > 0.99 ? ">99%" : probability < 0.01 ? "<1%" : roundPercent(probability);
}

export function fileSize(bytes) {
  return bytes < 2 ** 20 ? `${count(Math.ceil(bytes / 1024))} kB` : `${count(bytes / 2 ** 20)} MB`;
}

export function duration(seconds) {
  if (seconds < MINUTE) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < HOUR) return `${Math.floor(seconds / MINUTE)} min`;
  if (seconds < 2 * DAY) return `${Math.round(seconds / HOUR)} h`;
  if (seconds < 100 * DAY) return plural(seconds / DAY, "day");
  if (seconds < 2 * YEAR) return plural(seconds / MONTH, "month");
  return plural(seconds / YEAR, "year");
}

export const ago = (seconds) => (seconds < 5 ? "just now" : `${duration(seconds)} ago`);
export const timeLeft = (seconds) => (seconds < MINUTE ? "due now" : `${duration(seconds)} to go`);

export function basis({ basis, fleet_cells }) {
  return basis === "fleet" ? `Fleet of ${count(fleet_cells)}` : "Own history";
}

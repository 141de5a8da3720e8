// Numbers, times and channels as words.

const TIME = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const clockFormat = new Intl.DateTimeFormat(undefined, TIME);
const minuteFormat = new Intl.DateTimeFormat(undefined, { ...TIME, second: undefined });
const dayFormat = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const dateFormat = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export const count = (value) => value.toLocaleString("en");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function number(value, digits = 3) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e6)) return value.toExponential(1);
  return size >= 10 ** digits ? value.toFixed(0) : value.toPrecision(digits);
}

// Far out in the tail, the digits of a p-value say nothing.
export const pValue = (value) => (value !== null && value < 1e-9 ? "< 1e-9" : number(value, 2));

export const percent = (share) => `${Number((100 * share).toPrecision(3))}%`;

// The time of day, with the date unless it is today's.
export function moment(text) {
  const [time, now] = [new Date(text), new Date()];
  if (time.toDateString() === now.toDateString()) return clockFormat.format(time);
  const date = time.getFullYear() === now.getFullYear() ? dayFormat : dateFormat;
  return `${date.format(time)} ${clockFormat.format(time)}`;
}

export const minute = (time) => minuteFormat.format(time);

export const day = (time) => dayFormat.format(time);

export function duration(seconds) {
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 10) return `${Number(seconds.toFixed(1))} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export const ago = (seconds) => (seconds < 2 ? "just now" : `${duration(Math.floor(seconds))} ago`);

export const channelKey = (channel) => channel?.join(":") ?? "";

export function channelName(channel) {
  if (!channel) return "All readings";
  const [scale, unit] = channel[1] >= 1e6 ? [1e6, "MHz"] : channel[1] >= 1e3 ? [1e3, "kHz"] : [1, "Hz"];
  return `${channel.map((edge) => Number((edge / scale).toFixed(4))).join("–")} ${unit}`;
}

export function listing(names, most = 4) {
  const shown = names.length > most ? [...names.slice(0, most - 1), `${count(names.length - most + 1)} more`] : names;
  return new Intl.ListFormat("en-GB").format(shown);
}

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");

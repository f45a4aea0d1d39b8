// Numbers and times as text. A quantity that the model does not define is a dash.

const DASH = "–";

export const decimal = (value, digits = 2) => value?.toFixed(digits) ?? DASH;

export const count = (value) => value?.toLocaleString("en") ?? DASH;

export function percent(share) {
  if (share === null) return DASH;
  return share > 0 && share < 0.005 ? "<1%" : `${Math.round(share * 100)}%`;
}

export const counted = (value, one, many = `${one}s`) =>
  `${count(value)} ${value === 1 ? one : many}`;

export const range = (interval) => interval?.map((end) => decimal(end)).join(" – ") ?? DASH;

export const iso = (seconds) => new Date(seconds * 1000).toISOString();

export const moment = (seconds) => iso(seconds).slice(0, 16).replace("T", " ");

export function day(seconds) {
  const [, date, month, year] = new Date(seconds * 1000).toUTCString().split(" ");
  return `${Number(date)} ${month} ${year}`;
}

export const shortId = (id) => id.slice(0, 8);

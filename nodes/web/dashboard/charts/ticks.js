// Round times to label an axis with, in UTC.

import { iso, moment } from "../format.js";

const [MINUTE, HOUR, DAY, MONTH] = [60, 3600, 86400, 2629800];
const CLOCK_STEPS = [1, 5, 15, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR];
const DAY_STEPS = [1, 2, 4, 7, 14].map((days) => days * DAY);
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 600];

/** About `most` of them at most, and at least one. */
export function timeTicks(start, end, most) {
  const least = (end - start) / most;
  const step = [...CLOCK_STEPS, ...DAY_STEPS].find((each) => each >= least);
  const ticks = step ? evenTicks(start, end, step) : monthTicks(start, end, least / MONTH);
  return end > start && ticks.length ? ticks : [{ time: start, label: moment(start) }];
}

function evenTicks(start, end, step) {
  const label = (time) =>
    step >= DAY || time % DAY === 0
      ? dated(time, { day: "numeric", month: "short" })
      : iso(time).slice(11, step < MINUTE ? 19 : 16);
  return multiples(start, end, step).map((time) => ({ time, label: label(time) }));
}

function monthTicks(start, end, least) {
  const step = MONTH_STEPS.find((each) => each >= least) ?? MONTH_STEPS.at(-1);
  const parts = step < 12 ? { month: "short", year: "numeric" } : { year: "numeric" };
  return multiples(start / MONTH - 1, end / MONTH + 1, step)
    .map((month) => Date.UTC(1970, month) / 1000)
    .filter((time) => time >= start && time <= end)
    .map((time) => ({ time, label: dated(time, parts) }));
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

const dated = (time, parts) =>
  new Date(time * 1000).toLocaleDateString("en", { ...parts, timeZone: "UTC" });

// Criteria as people spelled them, and scores on the scale that they came on.

import { el } from "./dom.js";
import { decimal } from "./format.js";
import { name, toneOf } from "./widgets.js";

const UNIT = [0, 1];
// Scores show to a hundredth of their scale, and are kept to a ten-thousandth of it.
const USUAL_DIGITS = 2;
const KEPT_DIGITS = 4;

// A criterion may be called "constructor", which every object seems to have.
export const own = (object, key) => (Object.hasOwn(object, key) ? object[key] : null);

/** Each is {key, title, scale}, where a scale is its worst score and its best. */
export const criteriaOf = (reply, keys) =>
  keys.map((key) => ({
    key,
    title: own(reply.criterion_names, key) ?? key,
    scale: own(reply.scales, key) ?? UNIT,
  }));

/** The scale that all the community's criteria have, unless they differ or it is 0 to 1. */
export function sharedScale(reply) {
  const criteria = criteriaOf(reply, reply.criteria);
  const distinct = new Set(criteria.map(({ scale }) => String(scale)));
  return distinct.size === 1 && !distinct.has(String(UNIT)) ? criteria[0].scale : null;
}

export const scaleName = ([worst, best]) =>
  worst < best ? `${worst} to ${best}` : `${best} to ${worst}, lower is better`;

const valueOn = ([worst, best], score) => worst + score * (best - worst);

/** Decimals enough to tell these scores from each other and from the scale's ends. */
export function decimalsFor(scores, scale, least = 0) {
  const ends = scale ?? UNIT;
  const magnitude = Math.log10(Math.abs(ends[1] - ends[0]));
  const possible = (digits) => Math.min(20, Math.max(least, digits));
  const finest = possible(Math.floor(KEPT_DIGITS - magnitude));
  const values = [0, 1, ...scores].map((score) => Number(valueOn(ends, score).toFixed(finest)));
  const distinct = (digits) => new Set(values.map((value) => value.toFixed(digits))).size;
  let digits = possible(Math.ceil(USUAL_DIGITS - magnitude));
  while (digits < finest && distinct(digits) < distinct(finest)) digits += 1;
  return digits;
}

export const onScale = (score, scale, digits = decimalsFor([score ?? 0], scale)) =>
  decimal(score === null ? null : valueOn(scale ?? UNIT, score), digits);

/** The smaller end first. */
export const intervalOnScale = (interval, scale) =>
  (scale && scale[1] < scale[0] ? interval.toReversed() : interval)
    .map((end) => onScale(end, scale))
    .join(" – ");

/** With its sign, which is the opposite where lower is better. */
export function differenceOnScale(difference, scale) {
  if (difference === null) return decimal(null);
  const [worst, best] = scale ?? UNIT;
  const digits = decimalsFor([], scale);
  const value = Number((difference * (best - worst)).toFixed(digits));
  return `${value > 0 ? "+" : ""}${decimal(value, digits)}`;
}

/** A table's column of one criterion's scores, which `field` of each row holds. */
export const criterionColumn = ({ key, title, scale }, field) => ({
  title: name(title),
  help: scaleName(scale),
  kind: "number minor criterion",
  cell: (row) => onScale(own(row[field], key), scale),
});

/** The services' scores on one criterion, shaded by how good each is. `mark` may add to a cell. */
export function shadedColumn({ key, title, scale }, rows, mark) {
  const scoreOf = (row) => own(row.by_criterion, key);
  const scores = rows.map(scoreOf).filter((score) => score !== null);
  const digits = decimalsFor(scores, scale);
  return {
    title: [name(title), scale !== UNIT && el("small", {}, scaleName(scale))],
    kind: "heat criterion",
    cell: (row) => {
      const score = scoreOf(row);
      const style = { "--at": Math.abs(score - 0.5) * 2 };
      const shading = score === null ? {} : { class: toneOf(score), style };
      return el("span", shading, onScale(score, scale, digits), mark(row, key));
    },
  };
}

// Criteria as people spelled them, and scores on the scale that they came on.

import { el } from "./dom.js";
import { decimal } from "./format.js";
import { name, toneOf } from "./widgets.js";

const UNIT = [0, 1];

// A criterion may be called "constructor", which every object seems to have.
export const own = (object, key) => (Object.hasOwn(object, key) ? object[key] : null);

/** Each is {key, title, scale}, where a scale is its worst score and its best. */
export const criteriaOf = (reply, keys) =>
  keys.map((key) => ({
    key,
    title: own(reply.criterion_names, key) ?? key,
    scale: own(reply.scales, key) ?? UNIT,
  }));

/** The scale that they all have, unless they differ or it is 0 to 1. */
export function sharedScale(criteria) {
  const distinct = new Set(criteria.map(({ scale }) => String(scale)));
  return distinct.size === 1 && !distinct.has(String(UNIT)) ? criteria[0].scale : null;
}

export const scaleName = ([worst, best]) =>
  worst < best ? `${worst} to ${best}` : `${best} to ${worst}, lower is better`;

/** With enough decimals to show a hundredth of the scale. */
export function onScale(score, scale) {
  const [worst, best] = scale ?? UNIT;
  const digits = Math.min(20, Math.max(0, Math.ceil(2 - Math.log10(Math.abs(best - worst)))));
  return decimal(score === null ? null : worst + score * (best - worst), digits);
}

/** A table's column of one criterion's scores, which `field` of each row holds. */
export const criterionColumn = ({ key, title, scale }, field) => ({
  title: name(title),
  help: scaleName(scale),
  kind: "number minor criterion",
  cell: (row) => onScale(own(row[field], key), scale),
});

/** The same, shaded by how good each score is, and with the scale in its heading. */
export const shadedColumn = ({ key, title, scale }, field) => ({
  title: [name(title), scale !== UNIT && el("small", {}, scaleName(scale))],
  kind: "heat criterion",
  cell: (row) => {
    const score = own(row[field], key);
    const style = { "--at": Math.abs(score - 0.5) * 2 };
    return el("span", score === null ? {} : { class: toneOf(score), style }, onScale(score, scale));
  },
});

// A service's falls and rises, in the same words as in the terminal and the reports.

import { criteriaOf, onScale } from "./criteria.js";
import { counted, day } from "./format.js";
import { badge, name, notice } from "./widgets.js";

const size = ({ before, after }) => Math.abs(after - before);
const largestFirst = (changes) => changes.sort((a, b) => size(b) - size(a));

export const falls = ({ changes }) => largestFirst(changes.filter((c) => c.after < c.before));
const rises = ({ changes }) => largestFirst(changes.filter((c) => c.after > c.before));

/** To stand beside the service's name. */
export function flag(answer) {
  if (falls(answer).length) return badge("bad", "got worse");
  if (rises(answer).length) return badge("good", "improved");
  return answer.alert && badge("warn", "alert");
}

/** One notice with all its news. `subject` is the service's name, or a link to it. */
export function newsNotice(answer, reply, subject) {
  const [worse, better] = [falls(answer), rises(answer)];
  const alert = answer.alert && [" ", answer.alert];
  const improved = steps(better, reply);
  if (worse.length) {
    const also = better.length > 0 && [" It has also improved: ", improved];
    return notice("bad", [subject, " has got worse:"], steps(worse, reply), also, alert);
  }
  if (better.length) return notice("good", [subject, " has improved:"], improved, alert);
  return answer.alert && notice("warn", [subject, ":"], answer.alert);
}

const steps = (changes, reply) =>
  changes.map((change, index) => [step(change, reply), index < changes.length - 1 ? "; " : "."]);

function step({ criterion, before, after, since, raters }, reply) {
  const [{ title, scale }] = criteriaOf(reply, [criterion]);
  // Where lower is better, as for a delay, the figure of a service that gets worse goes up.
  const verb = (after - before) * (scale[1] - scale[0]) < 0 ? "fell" : "rose";
  const levels = `from ${onScale(before, scale)} to ${onScale(after, scale)}`;
  return [name(title), ` ${verb} ${levels} (${counted(raters, "rater")} since ${day(since)})`];
}

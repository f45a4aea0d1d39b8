// A service's latest entries, and what raters and its provider wrote.

import { criterionColumn, onScale } from "../criteria.js";
import { el, fill } from "../dom.js";
import { count, moment } from "../format.js";
import { badge, card, defines, hint, meter, name, raterName, table } from "../widgets.js";

const FIRST_ROWS = 10;

export function feedbackCard(entries, total, criteria, scale) {
  const columns = [
    { title: "Time (UTC)", kind: "time", cell: (entry) => moment(entry.time) },
    { title: "Rater", kind: "name", cell: raterName },
    { title: "Score", kind: "number strong", cell: (entry) => onScale(entry.score, scale) },
    ...(criteria.length > 1 ? criteria.map((each) => criterionColumn(each, "scores")) : []),
    entries.some((entry) => entry.count > 1) && {
      title: "Count",
      help: "How many observations the entry stands for",
      kind: "number",
      cell: (entry) => count(entry.count),
    },
    defines(entries, "ref") && {
      title: "Reference",
      kind: "minor",
      cell: ({ ref }) => ref && name(ref),
    },
    defines(entries, "credibility") && {
      title: "Credibility",
      kind: "number",
      cell: (entry) => meter(entry.credibility),
    },
  ];
  const shown = observations(entries);
  const kept = shown < total && hint(`the latest ${count(shown)} of ${count(total)}`);
  const rows = firstOf(entries.toReversed(), "entries", (some) => table(columns, some));
  return card("Feedback", kept, rows);
}

export const observations = (entries) => entries.reduce((sum, entry) => sum + entry.count, 0);

/** A reply stands under the entry that it answers. What was written last comes first. */
export function commentsCard({ entries, replies }, scale) {
  const ids = new Set(entries.map(({ id }) => id));
  const threads = [
    ...entries
      .map((entry) => ({ entry, answers: replies.filter(({ to }) => to && to === entry.id) }))
      .filter(({ entry, answers }) => entry.comment || answers.length),
    ...replies.filter(({ to }) => !to || !ids.has(to)).map((each) => ({ answers: [each] })),
  ];
  const latest = ({ entry, answers }) => (answers.at(-1) ?? entry).time;
  threads.sort((a, b) => latest(b) - latest(a));
  const thread = ({ entry, answers }) =>
    el("li", {}, entry && comment(entry, scale), answers.map(reply));
  const list = (some) => el("ul", { class: "comments" }, some.map(thread));
  return (
    threads.length > 0 &&
    card("Comments and replies", hint("Neither counts in trust."), firstOf(threads, "in all", list))
  );
}

const said = (text) => el("p", { class: "said", dir: "auto" }, text);

const comment = (entry, scale) => [
  entry.comment && said(entry.comment),
  hint(
    raterName(entry),
    ` · gave ${onScale(entry.score, scale)} · ${moment(entry.time)}`,
    entry.ref && [" · ref. ", name(entry.ref)],
  ),
];

const reply = (each) =>
  el(
    "div",
    { class: "reply" },
    hint(
      each.from_provider
        ? badge("good", "The provider")
        : badge("warn", "Not confirmed as the provider"),
      " ",
      raterName({ rater: each.author, name: each.name }),
      ` · ${moment(each.time)}`,
    ),
    said(each.text),
  );

/** The first few, as `draw` shows them, and a button for all. */
function firstOf(items, what, draw) {
  const body = el("div", {}, draw(items.slice(0, FIRST_ROWS)));
  if (items.length > FIRST_ROWS) {
    const onclick = () => fill(body, draw(items));
    const button = el("button", { onclick }, `Show ${count(items.length)} ${what}`);
    body.append(el("div", { class: "pager" }, button));
  }
  return body;
}

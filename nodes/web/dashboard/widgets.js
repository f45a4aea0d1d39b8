// The parts that several views share.

import { el, fill } from "./dom.js";
import { count, decimal, range, shortId } from "./format.js";
import { beside, changed, here, offset } from "./place.js";

export const PAGE_ROWS = 25;

/** Isolated, so that a right-to-left mark in it cannot reorder what stands beside it. */
export const name = (text) => el("bdi", {}, text);

export const serviceLink = (answer) =>
  el("a", { href: beside({ view: "service", service: answer.service }) }, name(answer.name));

/** As it was spelled or labelled, or else the start of its key's id. */
export const raterName = ({ rater, name: spelled }) =>
  /^[0-9a-f]{40}$/.test(spelled)
    ? el("code", { title: rater }, `${shortId(rater)}…`)
    : el("bdi", { title: rater }, spelled);

export const card = (title, aside, ...body) =>
  el(
    "section",
    { class: "card" },
    el("div", { class: "card-head" }, el("h2", {}, title), aside),
    body,
  );

export const hint = (...text) => el("p", { class: "hint" }, text);

export const badge = (tone, text) => el("span", { class: `badge ${tone}` }, text);

export const empty = (title, ...text) =>
  el("div", { class: "empty" }, el("h2", {}, title), el("p", {}, text));

export const notice = (tone, lead, ...text) =>
  el(
    "p",
    { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" },
    el("b", {}, lead),
    " ",
    text,
  );

/** All that an answer says about itself. */
export function notices(reply) {
  const missing = "Too few replicas answered, so the latest feedback may be missing.";
  const stale = "All feedback is counted, but raters are weighed as they were a moment ago.";
  return [
    reply.degraded && notice("warn", "Degraded.", missing),
    reply.provisional && notice("info", "Provisional.", stale),
    reply.notes?.map((note) => notice("info", "Note.", note)),
    reply.verification && verdicts(reply.verification),
  ];
}

function verdicts(findings) {
  const doubted = findings.filter(({ verdict }) => verdict !== "honest");
  if (!doubted.length) {
    return notice("good", "Verified.", "Every replica's records are signed, and give this answer.");
  }
  return doubted.map(({ address, verdict, detail }) => {
    const tone = ["withheld", "forged", "false"].includes(verdict) ? "bad" : "warn";
    return notice(tone, `Replica ${address}: ${verdict}.`, detail);
  });
}

export const figures = (items) =>
  el(
    "dl",
    { class: "figures" },
    items.map(([label, value, note]) =>
      el(
        "div",
        {},
        el("dt", {}, label),
        el("dd", {}, value),
        note && el("dd", { class: "hint" }, note),
      ),
    ),
  );

/** A column is {title, cell, kind, help}. `kind` holds its classes; "minor" hides when narrow. */
export function table(columns, rows) {
  const shown = columns.filter(Boolean);
  const heading = ({ title, kind, help }) =>
    el("th", { class: kind, title: help, scope: "col" }, title);
  const line = (row) =>
    el(
      "tr",
      {},
      shown.map(({ cell, kind }) => el("td", { class: kind }, cell(row))),
    );
  const head = el("thead", {}, el("tr", {}, shown.map(heading)));
  return el("div", { class: "scroll" }, el("table", {}, head, el("tbody", {}, rows.map(line))));
}

/** For leaving out the columns that a model does not define. */
export const defines = (rows, field) => rows.some((row) => row[field] !== null);

export const pageQuery = () => [
  ["offset", offset()],
  ["limit", PAGE_ROWS],
];

/** For a page of the directory, which the gateway searches itself. */
export const directoryQuery = () => [
  ...pageQuery(),
  ...(here().get("find") ? [["search", here().get("find")]] : []),
];

export const pageOf = (rows) => rows.slice(offset(), offset() + PAGE_ROWS);

export function pager(total) {
  const start = offset();
  if (!start && total <= PAGE_ROWS) return null;
  const last = Math.max(0, Math.ceil(total / PAGE_ROWS) - 1) * PAGE_ROWS;
  const step = (label, to, possible) =>
    el("a", { href: possible && changed({ offset: to }) }, label);
  const stretch = `${count(start + 1)}–${count(Math.min(total, start + PAGE_ROWS))}`;
  return el(
    "nav",
    { class: "pager", "aria-label": "Pages" },
    el("span", {}, `${start < total ? stretch : "Past the end"} of ${count(total)}`),
    step("First", 0, start > 0),
    step("Previous", Math.min(last, Math.max(0, start - PAGE_ROWS)), start > 0),
    step("Next", start + PAGE_ROWS, start + PAGE_ROWS < total),
    step("Last", last, start < last),
  );
}

export const toneOf = (trust) => (trust >= 0.65 ? "good" : trust >= 0.4 ? "warn" : "bad");

/** A dot on a scale from 0 to 1, inside its interval. */
export function intervalBar({ trust, interval }) {
  const [low, high] = interval ?? [trust, trust];
  const label = interval ? `${decimal(trust)}, 90% interval ${range(interval)}` : decimal(trust);
  const style = { "--at": trust, "--low": low, "--high": high };
  return el("span", { class: `interval ${toneOf(trust)}`, role: "img", title: label, style });
}

export const meter = (value) =>
  el(
    "span",
    { class: "metered" },
    value !== null && el("span", { class: `meter ${toneOf(value)}`, style: { "--at": value } }),
    decimal(value),
  );

/** An area that shows what `draw(signal)` makes, or why it failed. The latest request wins. */
export function region(draw, leaving) {
  const element = el("div", { class: "region" });
  let latest;
  async function refresh({ quietly = false } = {}) {
    latest?.abort();
    latest = new AbortController();
    const signal = AbortSignal.any([latest.signal, leaving]);
    element.ariaBusy = String(!quietly);
    const content = await draw(signal).catch((error) => [
      notice("bad", "No answer.", error.message),
      el("p", {}, el("button", { onclick: () => refresh() }, "Try again")),
    ]);
    if (signal.aborted) return;
    fill(element, content);
    element.ariaBusy = "false";
  }
  return { element, refresh };
}

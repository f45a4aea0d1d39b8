import { differenceOnScale, scaleName, sharedScale } from "../criteria.js";
import { el } from "../dom.js";
import { count, counted, decimal, moment } from "../format.js";
import { listing } from "../listing.js";
import { beside } from "../place.js";
import {
  card,
  defines,
  empty,
  hint,
  meter,
  notice,
  notices,
  pager,
  raterName,
  table,
} from "../widgets.js";

export async function ratersView(community, signal) {
  const { reply, rows, total } = await listing(community, "raters", "rater", signal);
  if (!total) {
    const why = reply.total ? "No rater has that in their name." : "Nobody has given feedback yet.";
    return [notices(reply), empty("No raters", why)];
  }
  const judged = defines(rows, "credibility");
  const title = `${counted(total, "rater")}${judged ? ", the most credible first" : ""}`;
  const about = hint(`${reply.model} model, as of ${moment(reply.at)} UTC`);
  return [
    notices(reply),
    rows.length > 0 &&
      !judged &&
      notice("info", "Note.", `The ${reply.model} model gives these raters no credibility.`),
    card(title, about, table(columns(rows, sharedScale(reply)), rows), pager(total)),
  ];
}

function columns(rows, scale) {
  const detail = (title) => ({
    title,
    kind: "number minor detail",
    cell: ({ details }) => (isWhole(title) ? count : decimal)(details[title]),
  });
  const isWhole = (title) => rows.every(({ details }) => Number.isInteger(details[title] ?? 0));
  return [
    { title: "#", kind: "place", cell: (row) => count(row.place) },
    { title: "Rater", kind: "name", cell: viewAs },
    defines(rows, "credibility") && { title: "Credibility", cell: (row) => meter(row.credibility) },
    defines(rows, "offset") && {
      title: "Offset",
      help: `How much higher than others it scores the same services, on ${scaleName(scale ?? [0, 1])}`,
      kind: "number",
      cell: (row) => differenceOnScale(row.offset, scale),
    },
    defines(rows, "persistence") && {
      title: "Persistence",
      kind: "number minor",
      cell: (row) => decimal(row.persistence),
    },
    ...Object.keys(rows[0]?.details ?? {}).map(detail),
    { title: "Feedback", kind: "number", cell: (row) => count(row.feedback) },
    defines(rows, "reason") && { title: "Why", kind: "words", cell: (row) => row.reason },
  ];
}

function viewAs(standing) {
  const { rater, importer } = standing;
  const href = beside({ viewer: importer ? `${rater}@${importer}` : rater });
  return el("a", { href, title: "See the ranking as this rater does" }, raterName(standing));
}

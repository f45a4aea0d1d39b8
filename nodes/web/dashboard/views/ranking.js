import { el } from "../dom.js";
import { count, counted, decimal, moment, percent } from "../format.js";
import { listing } from "../listing.js";
import {
  card,
  defines,
  empty,
  hint,
  intervalBar,
  notices,
  pager,
  serviceLink,
  table,
} from "../widgets.js";

export async function rankingView(community, signal) {
  const { reply, rows, total } = await listing(community, "services", "service", signal);
  if (!total) {
    const why = reply.total
      ? "No service has that in its name."
      : "Nobody has listed or rated one yet.";
    return [notices(reply), empty("No services", why)];
  }
  const about = hint(`${reply.model} model, as of ${moment(reply.at)} UTC`);
  const title = `${counted(total, "service")}, best first`;
  return [notices(reply), card(title, about, table(columns(rows), rows), pager(total))];
}

function columns(rows) {
  const optional = (field, title, format, help) =>
    defines(rows, field) && {
      title,
      help,
      kind: "number minor",
      cell: (row) => format(row[field]),
    };
  const ends = ["0", defines(rows, "interval") ? "90% interval" : "", "1"];
  const scale = el(
    "span",
    { class: "scale" },
    ends.map((text) => el("span", {}, text)),
  );
  return [
    { title: "#", kind: "place", cell: (row) => count(row.place) },
    { title: "Service", kind: "name", cell: (row) => serviceLink(row.service) },
    { title: "Trust", kind: "number strong", cell: (row) => decimal(row.trust, 3) },
    { title: scale, kind: "plot", cell: intervalBar },
    optional("direct", "Direct", decimal, "From the viewer's own experience"),
    optional("confidence", "Confidence", decimal, "How much evidence stands behind the answer"),
    optional("risk", "Risk", percent, "The chance that the next experience scores under 0.5"),
    optional("raters", "Raters", count),
    optional("feedback", "Feedback", count),
  ];
}

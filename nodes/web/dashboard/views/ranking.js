import { criteriaOf, decimalsFor, onScale, scaleName, shadedColumn, sharedScale } from "../criteria.js";
import { el } from "../dom.js";
import { count, counted, decimal, moment, percent } from "../format.js";
import { listing } from "../listing.js";
import { falls, flag, newsNotice } from "../news.js";
import { here } from "../place.js";
import {
  badge,
  card,
  defines,
  empty,
  hint,
  intervalBar,
  name,
  notices,
  pager,
  serviceLink,
  table,
} from "../widgets.js";

const HEADLINES = 5;

export async function rankingView(community, signal) {
  const { reply, rows, total } = await listing(community, "services", "service", signal);
  if (!total) {
    const why = reply.total
      ? "No service has that in its name."
      : here().has("min_raters")
        ? "None has that many raters."
        : "Nobody has listed or rated one yet.";
    return [notices(reply), empty("No services", why)];
  }
  const about = hint(`${reply.model} model, as of ${moment(reply.at)} UTC`);
  const title = `${counted(total, "service")}, best first`;
  const criteria = criteriaOf(reply, reply.criteria);
  return [
    notices(reply),
    headlines(rows, reply),
    card(title, about, table(columns(rows, sharedScale(reply)), rows), pager(total)),
    criteriaCard(rows, criteria),
  ];
}

/** Falls come first. With many, the ranking stays in sight, and its badges mark the rest. */
function headlines(rows, reply) {
  const fallen = rows.filter((row) => falls(row).length);
  const alerted = rows.filter((row) => row.alert && !falls(row).length);
  const first = [...fallen, ...alerted].slice(0, HEADLINES);
  return first.map((row) => newsNotice(row, reply, serviceLink(row)));
}

function criteriaCard(rows, criteria) {
  const mark = (row, key) =>
    falls(row).some(({ criterion }) => criterion === key) && el("small", {}, "got worse");
  const scored = criteria.filter(({ key }) => rows.some((r) => Object.hasOwn(r.by_criterion, key)));
  const columns = [
    { title: "Service", kind: "label", cell: (row) => name(row.name) },
    ...scored.map((criterion) => shadedColumn(criterion, rows, mark)),
  ];
  return scored.length > 1 && card("By criterion", null, table(columns, rows));
}

const serviceCell = (row) => [
  serviceLink(row),
  flag(row),
  row.other_urls.length > 0 && badge("warn", "URLs differ"),
];

function columns(rows, original) {
  const optional = (field, title, format, help) =>
    defines(rows, field) && {
      title,
      help,
      kind: "number minor",
      cell: (row) => format(row[field]),
    };
  const trusts = rows.map((row) => row.trust);
  const [trustDigits, scoreDigits] = [decimalsFor(trusts, null, 3), decimalsFor(trusts, original)];
  const [worst, best] = (original ?? [0, 1]).map(String);
  const ends = [worst, defines(rows, "interval") ? "90% interval" : "", best];
  const scale = el(
    "span",
    { class: "scale" },
    ends.map((text, index) => el("span", { class: index === 1 && "minor" }, text)),
  );
  return [
    { title: "#", kind: "place", cell: (row) => count(row.place) },
    { title: "Service", kind: "name", cell: serviceCell },
    {
      title: "Trust",
      kind: original ? "number strong minor" : "number strong",
      cell: (row) => decimal(row.trust, trustDigits),
    },
    original && {
      title: "Score",
      help: `Trust on the scale that the scores came on: ${scaleName(original)}`,
      kind: "number",
      cell: (row) => [
        onScale(row.trust, original, scoreDigits),
        original[0] < original[1] && el("small", {}, ` / ${original[1]}`),
      ],
    },
    { title: scale, kind: "plot", cell: intervalBar },
    optional("direct", "Direct", (x) => onScale(x, original), "From the viewer's own experience"),
    optional("confidence", "Confidence", decimal, "How much evidence stands behind the answer"),
    optional("risk", "Risk", percent, "The chance that the next experience is in the worse half of the scale"),
    optional("raters", "Raters", count),
    optional("feedback", "Feedback", count),
  ];
}

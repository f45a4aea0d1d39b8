import { get, route } from "../api.js";
import { timeline } from "../charts/timeline.js";
import { el, fill } from "../dom.js";
import { count, counted, decimal, moment, percent, range } from "../format.js";
import { here, queryOptions } from "../place.js";
import {
  card,
  defines,
  empty,
  figures,
  hint,
  meter,
  name,
  notices,
  raterName,
  table,
} from "../widgets.js";

const FIRST_ENTRIES = 10;

export async function serviceView(community, signal) {
  const service = here().get("service") ?? "";
  const [answer, history] = await Promise.all([
    get(route(community, "services", service), [...queryOptions(), ["explain", true]], signal),
    get(route(community, "history", service), queryOptions(), signal),
  ]);
  const rated = history.entries.length > 0;
  return [
    notices({ ...answer, degraded: answer.degraded || history.degraded }),
    el("section", { class: "card padded" }, standing(answer), listed(answer)),
    rated
      ? card("Trust over time", hint(`${answer.model} model`), timeline(history, answer.feedback))
      : empty("No feedback yet", "The service is listed, and nobody has rated it."),
    card(
      "Why",
      null,
      el(
        "ul",
        { class: "reasons" },
        answer.explanation.map((line) => el("li", {}, line)),
      ),
    ),
    rated && feedback(history.entries, answer.feedback),
  ];
}

function standing(answer) {
  const items = [
    ["Trust", decimal(answer.trust, 3), answer.interval && `90%: ${range(answer.interval)}`],
    answer.direct !== null && ["Direct", decimal(answer.direct), "own experience"],
    answer.indirect !== null && ["Indirect", decimal(answer.indirect), "from other raters"],
    answer.confidence !== null && ["Confidence", decimal(answer.confidence), "out of 1"],
    answer.risk !== null && ["Risk", percent(answer.risk), "of a score under 0.5"],
    ["Feedback", count(answer.feedback), `from ${counted(answer.raters, "rater")}`],
  ];
  return figures(items.filter(Boolean));
}

function listed({ url, description }) {
  const parts = [description && name(description), url && address(url)].filter(Boolean);
  const unchecked = hint("As somebody listed it. Nothing has checked it.");
  return (
    parts.length > 0 &&
    el(
      "div",
      { class: "listed" },
      parts.map((part) => el("p", {}, part)),
      unchecked,
    )
  );
}

/** A link shows the address as the browser understands it, which is where it leads. */
function address(text) {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text)) return name(text);
  const { href, username, password } = new URL(text);
  if (username || password) return name(text); // What stands before an "@" can pose as the host.
  return el("a", { href, rel: "noopener noreferrer nofollow ugc", target: "_blank" }, href);
}

function feedback(entries, total) {
  const latest = entries.toReversed();
  const criteria = [...new Set(entries.flatMap(({ scores }) => Object.keys(scores)))].sort();
  const criterion = (key) => ({
    title: name(key),
    kind: "number minor",
    cell: ({ scores }) => decimal(Object.hasOwn(scores, key) ? scores[key] : null),
  });
  const columns = [
    { title: "Time (UTC)", kind: "time", cell: (entry) => moment(entry.time) },
    { title: "Rater", kind: "name", cell: (entry) => raterName(entry.rater) },
    { title: "Score", kind: "number strong", cell: (entry) => decimal(entry.score) },
    ...(criteria.length > 1 ? criteria.map(criterion) : []),
    defines(entries, "credibility") && {
      title: "Credibility",
      kind: "number",
      cell: (entry) => meter(entry.credibility),
    },
  ];
  const body = el("div", {}, table(columns, latest.slice(0, FIRST_ENTRIES)));
  if (entries.length > FIRST_ENTRIES) {
    const onclick = () => fill(body, table(columns, latest));
    body.append(
      el(
        "div",
        { class: "pager" },
        el("button", { onclick }, `Show ${count(entries.length)} entries`),
      ),
    );
  }
  const kept =
    entries.length < total && hint(`the latest ${count(entries.length)} of ${count(total)}`);
  return card("Feedback", kept, body);
}

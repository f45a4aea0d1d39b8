import { get, route } from "../api.js";
import { timeline } from "../charts/timeline.js";
import {
  criteriaOf,
  decimalsFor,
  intervalOnScale,
  onScale,
  scaleName,
  sharedScale,
} from "../criteria.js";
import { el } from "../dom.js";
import { count, counted, decimal, percent } from "../format.js";
import { falls, newsNotice } from "../news.js";
import { here, queryOptions } from "../place.js";
import { badge, card, empty, figures, hint, name, notice, notices } from "../widgets.js";
import { commentsCard, feedbackCard, observations } from "./feedback.js";

const OTHER_URLS = 5;
const MARGIN_MOVE = 0.15;
const NOTABLE = 0.05;

export async function serviceView(community, signal, _change, retitle) {
  const service = here().get("service") ?? "";
  const [answer, history] = await Promise.all([
    get(route(community, "services", service), [...queryOptions(), ["explain", true]], signal),
    get(route(community, "history", service), queryOptions(), signal),
  ]);
  retitle(answer.name);
  const { entries } = history;
  const rated = entries.length > 0;
  const used = [answer.by_criterion, ...entries.map(({ scores }) => scores)].flatMap(Object.keys);
  const criteria = criteriaOf(answer, [...new Set(used)].sort());
  const scale = sharedScale(answer);
  const partial = observations(entries) < answer.feedback;
  return [
    notices({ ...answer, degraded: answer.degraded || history.degraded }),
    newsNotice(answer, answer, name(answer.name)),
    otherUrls(answer),
    el(
      "section",
      { class: "card padded" },
      standing(answer, scale),
      byCriterion(answer, criteria),
      listed(answer),
    ),
    rated
      ? card("Trust over time", hint(`${answer.model} model`), timeline(history, partial, scale))
      : empty("No feedback yet", "The service is listed, and nobody has rated it."),
    card(
      "Why",
      scale && hint(`on ${answer.model === "adaptive" ? scaleName(scale) : "0 to 1"}`),
      el(
        "ul",
        { class: "reasons" },
        answer.explanation.map((line) => el("li", {}, line)),
      ),
    ),
    commentsCard(history, scale),
    rated && feedbackCard(entries, answer.feedback, criteria, scale),
  ];
}

function standing(answer, scale) {
  const { trust, recent, direct, indirect, margin } = answer;
  const interval = answer.interval && `90%: ${intervalOnScale(answer.interval, scale)}`;
  const differs = recent !== null && Math.abs(recent - trust) >= NOTABLE;
  const items = [
    scale && [`Score, ${scaleName(scale)}`, onScale(trust, scale), interval],
    ["Trust", decimal(trust, decimalsFor([trust], null, 3)), scale ? "out of 1" : interval],
    differs && ["Recent", onScale(recent, scale), "by the latest ratings alone"],
    direct !== null && ["Direct", onScale(direct, scale), "own experience"],
    direct !== null &&
      indirect !== null && ["Indirect", onScale(indirect, scale), "from other raters"],
    answer.confidence !== null && ["Confidence", decimal(answer.confidence), "out of 1"],
    answer.risk !== null && ["Risk", percent(answer.risk), "of a bad next score"],
    margin !== null && ["Margin", count(margin), marginNote(margin, scale)],
    ["Feedback", count(answer.feedback), `from ${counted(answer.raters, "rater")}`],
  ];
  return figures(items.filter(Boolean));
}

/** What `margin` promises, on the scale that the reader sees. */
function marginNote(margin, scale) {
  const move = Number((MARGIN_MOVE * (scale ? Math.abs(scale[1] - scale[0]) : 1)).toPrecision(3));
  return margin > 1
    ? `fewer new raters than this cannot move it by more than ${move}`
    : `one new rater might move it by more than ${move}`;
}

function byCriterion(answer, criteria) {
  const scores = answer.by_criterion;
  const fallen = new Set(falls(answer).map(({ criterion }) => criterion));
  const items = criteria
    .filter(({ key }) => Object.hasOwn(scores, key))
    .map(({ key, title, scale }) => [
      name(title),
      onScale(scores[key], scale),
      [`on ${scaleName(scale)} `, fallen.has(key) && badge("bad", "got worse")],
    ]);
  return items.length > 1 && el("div", { class: "by-criterion" }, figures(items));
}

/** As text and not as links, since at least one of the addresses is wrong. */
function otherUrls({ other_urls: urls }) {
  const shown = urls.slice(0, OTHER_URLS).map((url, index) => [index > 0 && ", ", name(url)]);
  const more = urls.length > OTHER_URLS && ` and ${count(urls.length - OTHER_URLS)} more`;
  return urls.length > 0 && notice("warn", "URLs differ.", "Other keys list it at ", shown, more);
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

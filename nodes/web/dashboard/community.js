// The frame round every view of one community: its name, its tabs and the query's controls.

import { route } from "./api.js";
import { controls, searchBox } from "./controls.js";
import { el, fill } from "./dom.js";
import { amend, beside, elsewhere, here, queryOptions } from "./place.js";
import { modelsView } from "./views/models.js";
import { rankingView } from "./views/ranking.js";
import { ratersView } from "./views/raters.js";
import { serviceView } from "./views/service.js";
import { name, region } from "./widgets.js";

const VIEWS = new Map([
  ["ranking", { tab: "Ranking", draw: rankingView, finds: "a service" }],
  ["raters", { tab: "Raters", draw: ratersView, finds: "a rater" }],
  ["models", { tab: "Models", draw: modelsView }],
  ["service", { draw: serviceView }],
]);

export function communityPage(leaving) {
  const community = here().get("community");
  const view = VIEWS.get(here().get("view")) ?? VIEWS.get("ranking");
  const heading = el("div", { class: "heading" });
  const tabs = el("nav", { class: "tabs", "aria-label": "Views" });
  const results = region((signal) => view.draw(community, signal, change, retitle), leaving);
  let spelled;

  /** A service's name as it was spelled is known only once the answer has come. */
  function retitle(title) {
    spelled = title;
    fill(heading, trail(community, view, spelled));
  }

  function change(changes) {
    amend(changes);
    retitle(spelled);
    fill(tabs, tabLinks(community, view));
    results.refresh();
  }

  change({});
  return [
    heading,
    el("div", { class: "bar" }, tabs, view.finds && searchBox(view.finds, change)),
    el("div", { class: "with-controls" }, results.element, controls(community, change, leaving)),
  ];
}

function trail(community, view, spelled) {
  const up = [el("a", { href: "#" }, "Communities"), " / "];
  if (!view.tab) up.push(el("a", { href: beside({}) }, name(community)), " / ");
  const title = view.tab ? community : (spelled ?? here().get("service"));
  return [
    el("div", {}, el("p", { class: "trail" }, up), el("h1", {}, name(title))),
    view.tab && downloads(community),
  ];
}

/** The report under the options that are chosen now. */
function downloads(community) {
  const link = (label) => {
    const query = new URLSearchParams([...queryOptions(), ["format", label.toLowerCase()]]);
    return el("a", { href: `${route(community, "report")}?${query}`, download: true }, label);
  };
  const links = ["HTML", "xlsx", "CSV"].map(link);
  return el("nav", { class: "pager", "aria-label": "Report" }, el("span", {}, "Report"), links);
}

function tabLinks(community, current) {
  const link = ([view, each]) =>
    el("a", { href: beside({ view }), "aria-current": each === current && "page" }, each.tab);
  return [
    [...VIEWS].filter(([, { tab }]) => tab).map(link),
    el("a", { href: elsewhere({ view: "network", community }) }, "Replicas"),
  ];
}

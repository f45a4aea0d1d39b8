// The frame round every view of one community: its name, its tabs and the query's controls.

import { controls, searchBox } from "./controls.js";
import { el, fill } from "./dom.js";
import { amend, beside, elsewhere, here } from "./place.js";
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
  const results = region((signal) => view.draw(community, signal, change), leaving);

  function change(changes) {
    amend(changes);
    fill(heading, trail(community, view));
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

function trail(community, view) {
  const up = [el("a", { href: "#" }, "Communities"), " / "];
  if (!view.tab) up.push(el("a", { href: beside({}) }, name(community)), " / ");
  const title = view.tab ? community : here().get("service");
  return [el("p", { class: "trail" }, up), el("h1", {}, name(title))];
}

function tabLinks(community, current) {
  const link = ([view, each]) =>
    el("a", { href: beside({ view }), "aria-current": each === current && "page" }, each.tab);
  return [
    [...VIEWS].filter(([, { tab }]) => tab).map(link),
    el("a", { href: elsewhere({ view: "network", community }) }, "Replicas"),
  ];
}

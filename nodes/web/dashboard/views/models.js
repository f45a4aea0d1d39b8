// The same services under several models, in the order of the model chosen in the controls.

import { get, models, route } from "../api.js";
import { el } from "../dom.js";
import { count, decimal } from "../format.js";
import { here, queryOptions } from "../place.js";
import {
  card,
  empty,
  hint,
  notice,
  notices,
  pageOf,
  pager,
  serviceLink,
  table,
  toneOf,
} from "../widgets.js";

// A node keeps only a few fits of a community, so a few are compared unless more are asked for.
const USUAL = ["adaptive", "credibility", "beta", "mean"];

export async function modelsView(community, signal, change) {
  const [known, leading] = await Promise.all([
    models(),
    get(route(community, "services"), queryOptions(), signal),
  ]);
  if (!leading.total)
    return [notices(leading), empty("No services", "There is nothing to compare yet.")];
  const wanted = here().has("compare") ? here().getAll("compare") : USUAL;
  const others = known
    .map(({ model }) => model)
    .filter((m) => m !== leading.model && wanted.includes(m));
  const rankings = [leading];
  const failures = [];
  // One at a time, since each may cost the node a fit.
  for (const model of others) {
    await rankingBy(model, community, signal).then(
      (ranking) => rankings.push(ranking),
      (error) => failures.push(notice("bad", `No answer from ${model}.`, error.message)),
    );
  }
  const notes = rankings.flatMap(({ model, notes }) => notes.map((note) => `${model}: ${note}`));
  return [
    notices({ ...leading, degraded: rankings.some(({ degraded }) => degraded), notes }),
    failures,
    card(
      "Models side by side",
      hint("Trust, and rank. Models differ in scale, so compare the ranks."),
      chooser(known, leading.model, others, change),
      comparison(rankings),
      pager(leading.total),
    ),
  ];
}

function rankingBy(model, community, signal) {
  const shared = queryOptions().filter(
    ([option]) => !["model", "param", "verify"].includes(option),
  );
  return get(route(community, "services"), [...shared, ["model", model]], signal);
}

function chooser(known, leading, others, change) {
  const chip = ({ model, summary }) => {
    const on = model === leading || others.includes(model);
    const next = on ? others.filter((other) => other !== model) : [...others, model];
    const onclick = () => change({ compare: [leading, ...next] });
    const state = { "aria-pressed": String(on), disabled: model === leading };
    return el("button", { class: "chip", title: summary, onclick, ...state }, model);
  };
  return el("div", { class: "chips" }, known.map(chip));
}

function comparison(rankings) {
  const column = (ranking) => {
    const standings = standingsOf(ranking.services);
    return {
      title: ranking.model,
      kind: "heat",
      cell: ({ service }) => heatCell(standings.get(service)),
    };
  };
  const names = { title: "Service", kind: "name", cell: serviceLink };
  return table([names, ...rankings.map(column)], pageOf(rankings[0].services));
}

/** Services of equal trust share a rank, for their order is only that of their names. */
function standingsOf(services) {
  const standings = new Map();
  let last;
  for (const [index, { service, trust }] of services.entries()) {
    if (trust !== last?.trust) last = { trust, rank: index + 1 };
    standings.set(service, last);
  }
  return standings;
}

function heatCell(standing) {
  if (!standing) return decimal(null);
  const style = { "--at": Math.abs(standing.trust - 0.5) * 2 };
  const rank = el("small", {}, `#${count(standing.rank)}`);
  return el("span", { class: toneOf(standing.trust), style }, decimal(standing.trust), rank);
}

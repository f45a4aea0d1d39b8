// The ring, and each community's replicas as they report themselves. It keeps itself up to date.

import { get, route } from "../api.js";
import { ring } from "../charts/ring.js";
import { directoryHeading } from "../controls.js";
import { el } from "../dom.js";
import { count, shortId } from "../format.js";
import { changed, elsewhere, here } from "../place.js";
import {
  PAGE_ROWS,
  badge,
  card,
  directoryQuery,
  empty,
  figures,
  hint,
  name,
  notice,
  notices,
  pager,
  region,
  table,
} from "../widgets.js";

const REFRESH_MS = 5000;

export function networkPage(leaving) {
  const view = region(network, leaving);
  (async () => {
    await view.refresh();
    while (!leaving.aborted) {
      await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
      // Drawing anew would take the keyboard's focus away.
      const inUse = view.element.querySelector(":focus-visible");
      if (!leaving.aborted && !document.hidden && !inUse) await view.refresh({ quietly: true });
    }
  })();
  return [directoryHeading("Network", view), view.element];
}

async function network(signal) {
  const status = await get("v1/status", [["limit", PAGE_ROWS]], signal);
  // With the directory out of reach, this is the page that is needed most.
  const directory = await get("v1/communities", directoryQuery(), signal).catch((error) => ({
    communities: status.communities,
    failure: notice("bad", "Only this node's largest communities are listed.", error.message),
  }));
  const names = new Set(directory.communities.map(({ community }) => community));
  const wanted = here().get("community");
  if (wanted) names.add(wanted);
  // A node that has lost its peers marks its answers as degraded. One that never had any does not.
  const copies = status.peers === 0 && directory.degraded === false ? 1 : status.replicas;
  const locations = await Promise.all([...names].map((each) => locate(each, copies, signal)));
  const chosen = locations[wanted ? [...names].indexOf(wanted) : 0];
  const drawing = ring(nodesOf(status, locations), locations, chosen, status.id);
  const lists = chosen
    ? [replicasCard(chosen), healthCard(locations, chosen, directory.total ?? 0)]
    : here().get("find")
      ? empty("No communities", "None has that in its name.")
      : empty("No communities yet", "Their replicas will show here.");
  const warnings = new Set(locations.flatMap((location) => location.warnings));
  return [
    notices(directory),
    directory.failure,
    [...warnings].map((warning) => notice("warn", "Shared host.", `${warning}.`)),
    el("section", { class: "card padded" }, overview(status)),
    el(
      "div",
      { class: "halves" },
      card("The ring", hint("as this node sees it"), drawing),
      el("div", { class: "region" }, lists),
    ),
  ];
}

async function locate(community, copies, signal) {
  try {
    const location = await get(route(community, "replicas"), [], signal);
    return { ...location, ...health(location, copies) };
  } catch (error) {
    return {
      community,
      replicas: [],
      route: [],
      warnings: [],
      tone: "bad",
      health: "no route",
      failure: error.message,
    };
  }
}

function health({ replicas, warnings }, wanted) {
  const digests = replicas.map(({ digest }) => digest).filter((digest) => digest !== null);
  if (digests.length < wanted) {
    const tone = digests.length > wanted / 2 ? "warn" : "bad";
    return { tone, health: `${digests.length} of ${wanted} copies` };
  }
  if (new Set(digests).size > 1) return { tone: "warn", health: "copies differ" };
  if (/^0+$/.test(digests[0])) return { tone: "warn", health: "no records" };
  if (wanted === 1) return { tone: "info", health: "one copy" };
  return warnings.length
    ? { tone: "warn", health: "shared host" }
    : { tone: "good", health: "in sync" };
}

function nodesOf(status, locations) {
  const met = locations.flatMap((location) => [...location.route, ...location.replicas]);
  const silent = new Set(met.filter(({ digest }) => digest === null).map(({ id }) => id));
  const addresses = new Map(
    [status, ...status.leaf_set, ...met].map(({ id, address }) => [id, address]),
  );
  return [...addresses].map(([id, address]) => ({ id, address, silent: silent.has(id) }));
}

const overview = (status) =>
  figures([
    ["Nodes alive", count(status.peers + 1), "that this node knows of"],
    ["Replicas", count(status.replicas), "of each community"],
    ["Held here", count(status.total ?? status.communities.length), "communities"],
    ["This node", shortId(status.id), status.address],
    ["Network", name(status.network)],
  ]);

function replicasCard({ community, replicas, failure }) {
  const columns = [
    { title: "Node, root first", cell: ({ id }) => el("code", { title: id }, shortId(id)) },
    { title: "Address", kind: "minor", cell: ({ address }) => name(address) },
    { title: "Feedback", kind: "number", cell: ({ feedback }) => count(feedback) },
    {
      title: "Digest",
      kind: "number",
      cell: ({ digest }) =>
        digest ? el("code", { title: digest }, shortId(digest)) : badge("bad", "no answer"),
    },
  ];
  const ranking = el("a", { href: elsewhere({ community }) }, "Ranking");
  const body = failure ? notice("bad", "No answer.", failure) : table(columns, replicas);
  return card(["Replicas of ", name(community)], ranking, body);
}

function healthCard(locations, chosen, total) {
  const link = (location) => {
    const href = changed({ community: location.community });
    return el(
      "a",
      { href, "aria-current": location === chosen && "true" },
      name(location.community),
    );
  };
  const columns = [
    { title: "Community", kind: "name", cell: link },
    {
      title: "Key",
      kind: "minor",
      cell: ({ key }) => key && el("code", { title: key }, shortId(key)),
    },
    { title: "Health", cell: (location) => badge(location.tone, location.health) },
  ];
  return card("Communities", null, table(columns, locations), pager(total));
}

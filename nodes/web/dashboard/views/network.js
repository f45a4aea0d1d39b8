// The ring, and each community's replicas as they report themselves. It keeps itself up to date.

import { get, route } from "../api.js";
import { ring } from "../charts/ring.js";
import { el } from "../dom.js";
import { count, shortId } from "../format.js";
import { changed, elsewhere, here } from "../place.js";
import {
  badge,
  card,
  empty,
  figures,
  hint,
  name,
  notice,
  notices,
  pageQuery,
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
  return [el("div", { class: "heading" }, el("h1", {}, "Network")), view.element];
}

async function network(signal) {
  const status = await get("v1/status", [], signal);
  // With the directory out of reach, this is the page that is needed most.
  const directory = await get("v1/communities", pageQuery(), signal).catch((error) => ({
    communities: status.communities,
    failure: notice("bad", "Only this node's communities are listed.", error.message),
  }));
  const names = new Set(directory.communities.map(({ community }) => community));
  const wanted = here().get("community");
  if (wanted) names.add(wanted);
  const locations = await Promise.all([...names].map((each) => locate(each, status, signal)));
  const chosen = locations[wanted ? [...names].indexOf(wanted) : 0];
  const drawing = ring(nodesOf(status, locations), locations, chosen, status.id);
  const lists = chosen
    ? [replicasCard(chosen), healthCard(locations, chosen, directory.total ?? 0)]
    : empty("No communities yet", "Their replicas will show here.");
  return [
    notices(directory),
    directory.failure,
    el("section", { class: "card padded" }, overview(status)),
    el(
      "div",
      { class: "halves" },
      card("The ring", hint("as this node sees it"), drawing),
      el("div", { class: "region" }, lists),
    ),
  ];
}

async function locate(community, status, signal) {
  try {
    const location = await get(route(community, "replicas"), [], signal);
    return { ...location, ...health(location.replicas, status.replicas) };
  } catch (error) {
    return {
      community,
      replicas: [],
      route: [],
      tone: "bad",
      health: "no route",
      failure: error.message,
    };
  }
}

function health(replicas, wanted) {
  const digests = replicas.map(({ digest }) => digest).filter((digest) => digest !== null);
  if (digests.length < wanted) {
    const tone = digests.length > wanted / 2 ? "warn" : "bad";
    return { tone, health: `${digests.length} of ${wanted} copies` };
  }
  if (new Set(digests).size > 1) return { tone: "warn", health: "copies differ" };
  return /^0+$/.test(digests[0])
    ? { tone: "warn", health: "no records" }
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
    ["Held here", count(status.communities.length), "communities"],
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

// Draws the page that the URL's fragment names, and again whenever that changes.

import { get } from "./api.js";
import { communityPage } from "./community.js";
import { fill } from "./dom.js";
import { counted, shortId } from "./format.js";
import { here } from "./place.js";
import { communitiesPage } from "./views/communities.js";
import { networkPage } from "./views/network.js";
import { badge } from "./widgets.js";

const HEALTH_MS = 5000;

let visit;

function draw() {
  visit?.abort();
  visit = new AbortController();
  const place = here();
  const section = place.get("view") === "network" ? "network" : "communities";
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.id === `to-${section}` ? "page" : null;
  }
  const names = [place.get("service"), place.get("community"), "trustmesh"];
  document.title = names.filter(Boolean).join(" · ");
  const inside = place.get("community") ? communityPage : communitiesPage;
  fill(
    document.querySelector("main"),
    (section === "network" ? networkPage : inside)(visit.signal),
  );
}

async function watchNode() {
  const state = await get("healthz").then(
    ({ id, peers }) => badge("good", `node ${shortId(id)} · ${counted(peers, "peer")}`),
    () => badge("bad", "node not serving"),
  );
  fill(document.getElementById("node"), state);
  setTimeout(watchNode, HEALTH_MS);
}

addEventListener("hashchange", draw);
draw();
watchNode();

// The space of ids as a circle, clockwise from the top: nodes on it, communities' keys inside it.

import { svg } from "../dom.js";
import { changed } from "../place.js";
import { legend } from "./legend.js";

const TURN = 2 * Math.PI;
const [KEYS, NODES, LABELS, EDGE] = [112, 160, 194, 216];
const LABEL_ROOM = 0.2;
const MOST_LABELS = 20;

const angleOf = (id) => (Number.parseInt(id.slice(0, 8), 16) / 2 ** 32) * TURN;
const point = (angle, radius) => [radius * Math.sin(angle), -radius * Math.cos(angle)];

export function ring(nodes, locations, chosen, self) {
  const holders = new Set(chosen?.replicas.map(({ id }) => id));
  const stands = ({ id }) => id === self || holders.has(id);
  const labelled = nodes.length > MOST_LABELS ? nodes.filter(stands) : nodes;
  const ordered = [...nodes].sort((a, b) => stands(a) - stands(b));
  const drawing = svg(
    "svg",
    {
      class: "ring",
      viewBox: [-EDGE, -EDGE, 2 * EDGE, 2 * EDGE].join(" "),
      "aria-label": "The ring",
    },
    svg("circle", { class: "orbit", r: NODES }),
    svg("circle", { class: "orbit inner", r: KEYS }),
    chosen?.replicas.map((replica) => link(chosen.key, replica)),
    spread(labelled).map((placed) => label(placed, stands(placed))),
    ordered.map((node) => nodeMark(node, holders.has(node.id), node.id === self)),
    locations.filter(({ key }) => key).map((location) => keyMark(location, location === chosen)),
    chosen && caption(chosen),
  );
  const meanings = [
    ["node", "node"],
    ["node self", "this node"],
    ["node holder", "replica"],
    ["key", "community"],
  ];
  return [
    drawing,
    legend([...meanings, nodes.some(({ silent }) => silent) && ["node silent", "no answer"]]),
  ];
}

/** It climbs from the key's circle to the nodes', so that it never crosses the caption. */
function link(key, { id, digest }) {
  const start = angleOf(key);
  const sweep = ((angleOf(id) - start + 1.5 * TURN) % TURN) - TURN / 2;
  const shares = Array.from({ length: 41 }, (_, step) => step / 40);
  const points = shares.map((share) => point(start + sweep * share, KEYS + (NODES - KEYS) * share));
  return svg("polyline", {
    class: digest === null ? "link silent" : "link",
    points: points.join(" "),
  });
}

/** Ids fall at random, so neighbours' labels are pushed apart until each has room. */
function spread(nodes) {
  const placed = nodes
    .map(({ id }) => ({ id, angle: angleOf(id) }))
    .sort((a, b) => a.angle - b.angle);
  for (let pass = 0; pass < 100; pass++) {
    placed.forEach((one, index) => {
      const next = placed[(index + 1) % placed.length];
      const gap = next.angle - one.angle + (index === placed.length - 1 ? TURN : 0);
      const push = Math.max(0, LABEL_ROOM - gap) / 2;
      one.angle -= push;
      next.angle += push;
    });
  }
  return placed;
}

function label({ id, angle }, strong) {
  const [x, y] = point(angle, LABELS);
  const points = [point(angleOf(id), NODES), point(angle, LABELS - 17)].join(" ");
  return [
    svg("polyline", { class: "leader", points }),
    svg("text", { class: strong && "strong", x, y }, id.slice(0, 4)),
  ];
}

function nodeMark({ id, address, silent }, holder, self) {
  const [cx, cy] = point(angleOf(id), NODES);
  const classes = ["node", holder && "holder", self && "self", silent && "silent"].filter(Boolean);
  return svg(
    "circle",
    { class: classes.join(" "), cx, cy, r: 7 },
    svg("title", {}, `${id} at ${address}`),
  );
}

function keyMark({ community, key, tone, health }, chosen) {
  const [x, y] = point(angleOf(key), KEYS);
  const d = `M${x} ${y - 8}l8 8l-8 8l-8 -8z`;
  return svg(
    "a",
    { href: changed({ community }), tabindex: -1 },
    svg(
      "path",
      { class: `key ${tone}${chosen ? " chosen" : ""}`, d },
      svg("title", {}, `${community}: ${health}`),
    ),
  );
}

function caption({ community, tone, health }) {
  const letters = [...community];
  const short = letters.length > 18 ? `${letters.slice(0, 17).join("")}…` : community;
  return [
    svg("text", { class: "caption", y: -10 }, short),
    svg("text", { class: `state ${tone}`, y: 14 }, health),
  ];
}

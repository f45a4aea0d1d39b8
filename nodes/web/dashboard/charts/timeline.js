// A service's trust as a line inside its interval, over the feedback that it came from.

import { intervalOnScale, onScale } from "../criteria.js";
import { el, fill, svg } from "../dom.js";
import { moment } from "../format.js";
import { legend } from "./legend.js";
import { timeTicks } from "./ticks.js";

const HEIGHT = 280;
const MARGIN = { top: 12, right: 26, bottom: 28, left: 42 };
const LULL_WIDTH = 56;
const TICK_ROOM = 95;
const DOUBTED = 0.5;

const y = (value) => MARGIN.top + (1 - value) * (HEIGHT - MARGIN.top - MARGIN.bottom);
const isDoubted = ({ credibility }) => credibility !== null && credibility < DOUBTED;

/** `partial` says that there are earlier entries than these. `units` is the community's scale. */
export function timeline({ moments, entries }, partial, units) {
  const frame = el("div", { class: "timeline", style: { height: `${HEIGHT}px` } });
  const readout = el("p", { class: "hint readout" });
  // Drawn at its real width, so that its text keeps its size on a phone.
  const sizing = new ResizeObserver(() => {
    if (frame.isConnected) fill(frame, chart(moments, entries, frame.clientWidth, readout, units));
    else sizing.disconnect();
  });
  sizing.observe(frame);
  const meanings = legend([
    ["line", units ? "score" : "trust"],
    moments.some(({ interval }) => interval) && ["band", "90% interval"],
    ["dot", partial ? `the latest ${entries.length} entries` : "feedback"],
    entries.some(isDoubted) && ["dot doubted", `rater's credibility under ${DOUBTED}`],
  ]);
  return [frame, el("div", { class: "chart-foot" }, meanings, readout)];
}

function chart(moments, entries, width, readout, units) {
  const scale = timeScale(moments, entries.at(-1).time, width);
  const { x } = scale;
  const [active, lull] = scale.isCut ? [moments.slice(0, -1), moments.slice(-2)] : [moments, []];
  const cursor = svg("circle", { class: "cursor", r: 5 });
  const show = ({ at, trust, interval }) => {
    cursor.setAttribute("transform", `translate(${x(at)} ${y(trust)})`);
    fill(
      readout,
      `${moment(at)} UTC: `,
      el("b", {}, units ? onScale(trust, units) : onScale(trust, null, 3)),
      interval && ` (${intervalOnScale(interval, units)})`,
    );
  };
  const onpointermove = ({ clientX, currentTarget }) => {
    const distance = ({ at }) =>
      Math.abs(x(at) - clientX + currentTarget.getBoundingClientRect().x);
    show(moments.reduce((best, each) => (distance(each) < distance(best) ? each : best)));
  };
  const [first, last] = [moments[0], moments.at(-1)].map(({ trust }) => onScale(trust, units));
  const label = `Trust went from ${first} to ${last}`;
  show(moments.at(-1));
  return svg(
    "svg",
    { width, height: HEIGHT, role: "img", "aria-label": label, onpointermove },
    axes(scale, width, units),
    band(active, x, "band"),
    band(lull, x, "band lull"),
    entries.map((entry) => dot(entry, x, entries.length > 100 ? 2.2 : 3.5, units)),
    line(active, x, "line"),
    line(lull, x, "line lull"),
    cursor,
  );
}

/** A long silence after the last entry is cut short, or it would crowd out the history. */
function timeScale(moments, lastEntry, width) {
  const [start, now] = [moments[0].at, moments.at(-1).at];
  const isCut = moments.length > 1 && now - lastEntry > (lastEntry - start) / 4;
  const end = isCut ? lastEntry : now;
  const left = MARGIN.left + 8;
  const room = width - MARGIN.right - left - (isCut ? LULL_WIDTH : 0);
  const share = (time) => (end > start ? (time - start) / (end - start) : 0.5);
  const x = (time) => (isCut && time === now ? width - MARGIN.right : left + share(time) * room);
  return { x, isCut, ticks: timeTicks(start, end, Math.max(2, Math.floor(room / TICK_ROOM))) };
}

function axes({ x, isCut, ticks }, width, units) {
  const text = (value) => String(Number(onScale(value, units)));
  const right = width - MARGIN.right;
  const level = (value) => [
    svg("line", { class: "grid", x1: MARGIN.left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { class: "level", x: MARGIN.left - 8, y: y(value) }, text(value)),
  ];
  const tick = (at, label) => [
    svg("line", { class: "grid", x1: at, x2: at, y1: y(0), y2: y(0) + 5 }),
    svg("text", { x: at, y: HEIGHT - 8 }, label),
  ];
  return [
    [0, 0.25, 0.5, 0.75, 1].map(level),
    ticks.map(({ time, label }) => tick(x(time), label)),
    isCut && tick(right, "later"),
  ];
}

function band(moments, x, kind) {
  const known = moments.filter(({ interval }) => interval);
  const edge = (end) => known.map(({ at, interval }) => [x(at), y(interval[end])]);
  return svg("polygon", { class: kind, points: [...edge(0), ...edge(1).reverse()].join(" ") });
}

const line = (moments, x, kind) =>
  svg("polyline", {
    class: kind,
    points: moments.map(({ at, trust }) => [x(at), y(trust)]).join(" "),
  });

const dot = (entry, x, r, units) =>
  svg(
    "circle",
    { class: isDoubted(entry) ? "dot doubted" : "dot", cx: x(entry.time), cy: y(entry.score), r },
    svg("title", {}, `${onScale(entry.score, units)} at ${moment(entry.time)} from ${entry.name}`),
  );

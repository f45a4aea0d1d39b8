// The query options as a form. Each control writes its option into the place through `change`.

import { get, models, route } from "./api.js";
import { criteriaOf } from "./criteria.js";
import { el, fill } from "./dom.js";
import { iso } from "./format.js";
import { amend, changed, here, queryOptions } from "./place.js";
import { hint, name } from "./widgets.js";

const TYPING_MS = 200;
const MOST_WEIGHT = 5;

export function controls(community, change, leaving) {
  const wide = matchMedia("(min-width: 961px)").matches;
  const summary = el("summary", {}, "Model and weights");
  const panel = el("details", { class: "card controls", open: wide }, summary);
  // `mean` is the cheapest fit. Where this fails, the results beside the panel say why.
  const criteria = get(route(community, "services"), { model: "mean", limit: 1 }, leaving).then(
    (ranking) => criteriaOf(ranking, ranking.criteria),
    () => [],
  );
  const choice = models().then(
    (known) => modelFields(known, change),
    (error) => el("div", {}, hint(`No list of models: ${error.message}`)),
  );
  Promise.all([choice, criteria]).then(([modelChoice, names]) =>
    panel.append(
      modelChoice,
      weightFields(names, change),
      viewFields(change),
      el("div", {}, el("button", { onclick: reset }, "Reset")),
    ),
  );
  return panel;
}

export function searchBox(what, change) {
  let waiting;
  const label = `Find ${what}`;
  const attributes = { type: "search", placeholder: label, "aria-label": label };
  const box = el("input", { ...attributes, value: here().get("find") });
  box.addEventListener("input", () => {
    clearTimeout(waiting);
    const find = () => box.isConnected && change({ find: box.value.trim(), offset: 0 });
    waiting = setTimeout(find, TYPING_MS);
  });
  return box;
}

/** The heading of a page that lists communities in `list`, with a search among them. */
export function directoryHeading(title, list) {
  const change = (changes) => {
    amend(changes);
    list.refresh();
  };
  const box = searchBox("a community", change);
  return el("div", { class: "heading searchable" }, el("h1", {}, title), box);
}

function reset() {
  location.hash = changed(Object.fromEntries(queryOptions().map(([option]) => [option, null])));
}

function modelFields(known, change) {
  const about = el("div", {});
  const usual = known.find((model) => model.default)?.model;
  const describe = (chosen) => {
    const model = known.find((each) => each.model === chosen);
    fill(about, model && [hint(model.summary), parameterFields(model.parameters, change)]);
  };
  const chosen = here().get("model") ?? usual;
  const onchange = ({ target }) => {
    change({ model: target.value !== usual && target.value, param: null });
    describe(target.value);
  };
  const options = known.map(({ model }) => el("option", { selected: model === chosen }, model));
  describe(chosen);
  return el("div", {}, field("Model", el("select", { onchange }, options)), about);
}

function parameterFields(parameters, change) {
  const given = pairs("param");
  const input = (parameter) =>
    el("input", {
      value: given.get(parameter.name),
      placeholder: String(parameter.default),
      title: `${parameter.help} (${parameter.accepts})`,
      onchange: ({ target }) => change(withPair("param", parameter.name, target.value.trim())),
    });
  const fields = parameters.map((parameter) => field(parameter.name, input(parameter)));
  const summary = el("summary", {}, "Parameters");
  return fields.length > 0 && el("details", { open: given.size > 0 }, summary, fields);
}

function weightFields(criteria, change) {
  const given = pairs("weight");
  const weight = ({ key, title }) =>
    slider(name(title), Number(given.get(key) ?? 1), MOST_WEIGHT, 0.25, (value) =>
      change(withPair("weight", key, value !== 1 && String(value))),
    );
  const legend = el("legend", {}, "Criterion weights");
  return el("fieldset", { hidden: criteria.length < 2 }, legend, criteria.map(weight));
}

function viewFields(change) {
  const place = here();
  const typed = (option, attributes) =>
    el("input", { ...attributes, onchange: ({ target }) => change({ [option]: target.value }) });
  const verify = el("input", {
    type: "checkbox",
    checked: place.has("verify"),
    onchange: ({ target }) => change({ verify: target.checked && "true" }),
  });
  return el(
    "fieldset",
    {},
    el("legend", {}, "Point of view"),
    field("Viewer", typed("viewer", { value: place.get("viewer"), placeholder: "this node" })),
    slider("Own experience", Number(place.get("direct_weight") ?? 0.5), 1, 0.05, (value) =>
      change({ direct_weight: value !== 0.5 && String(value) }),
    ),
    field(
      "As of (UTC)",
      typed("at", { type: "datetime-local", value: pickerTime(place.get("at")) }),
    ),
    field(
      "Fewest raters",
      typed("min_raters", { type: "number", min: 0, value: place.get("min_raters") }),
    ),
    el("label", { class: "check" }, verify, "Verify against every replica"),
  );
}

function pickerTime(at) {
  if (!at) return null;
  const zoned = /T[\d:.]+$/.test(at) ? `${at}Z` : at;
  const seconds = Number.isNaN(Number(at)) ? Date.parse(zoned) / 1000 : Number(at);
  return seconds >= 0 && seconds < 1e11 && iso(seconds).slice(0, 16);
}

const field = (label, control) => el("label", { class: "field" }, el("span", {}, label), control);

/** Asks only when it is let go, for each new set of weights costs the node a fit. */
function slider(label, value, most, step, settle) {
  const shown = el("span", { class: "value", "aria-hidden": "true" }, value.toFixed(2));
  const input = el("input", { type: "range", min: 0, max: Math.max(most, value), step, value });
  input.addEventListener("input", () => fill(shown, input.valueAsNumber.toFixed(2)));
  input.addEventListener("change", () => settle(input.valueAsNumber));
  return el("label", { class: "slider" }, el("span", {}, label), shown, input);
}

/** A repeated NAME=VALUE option, by name. */
function pairs(option) {
  const matches = here()
    .getAll(option)
    .map((text) => text.match(/^(.*)[=:](.*)$/s));
  return new Map(matches.filter(Boolean).map(([, key, value]) => [key, value]));
}

function withPair(option, key, value) {
  const kept = [...pairs(option).set(key, value)].filter(([, each]) => each);
  return { [option]: kept.map((pair) => pair.join("=")) };
}

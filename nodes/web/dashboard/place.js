// Where the visitor is. It all lives in the URL's fragment, so every view can be linked to.

const QUERY_OPTIONS = [
  "model",
  "param",
  "weight",
  "direct_weight",
  "at",
  "viewer",
  "min_raters",
  "verify",
];

export const here = () => new URLSearchParams(location.hash.slice(1));

/** The options that go with every query, as the gateway spells them. */
export const queryOptions = () => [...here()].filter(([name]) => QUERY_OPTIONS.includes(name));

export const offset = () => Math.max(0, Number.parseInt(here().get("offset"), 10) || 0);

/** This place with some changes. An empty value removes its name; a list repeats it. */
export const changed = (changes) => fragment(here(), changes);

/** Another view of this community, under the same options. */
export const beside = (changes) =>
  fragment(
    new URLSearchParams([["community", here().get("community")], ...queryOptions()]),
    changes,
  );

export const elsewhere = (place) => fragment(new URLSearchParams(), place);

/** Changes the place without drawing the page anew, so a control keeps its focus. */
export const amend = (changes) => history.replaceState(null, "", changed(changes));

function fragment(place, changes) {
  for (const [name, values] of Object.entries(changes)) {
    place.delete(name);
    for (const value of [values].flat()) if (value) place.append(name, value);
  }
  return `#${place}`;
}

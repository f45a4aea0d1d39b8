// The only way that this dashboard makes elements. A string child becomes a text node, so nothing
// from the network is ever parsed as markup; the page's CSP forbids the other ways.

export const el = (tag, attributes, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Children may be nested in arrays. Null, undefined and false are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isPresent).map(inert));
  return element;
}

/** Control characters and bidirectional overrides become a visible mark. */
const inert = (child) => (typeof child === "string" ? child.replace(ACTIVE, "\ufffd") : child);
const ACTIVE = /[\x00-\x08\x0e-\x1f\x7f-\x9f\u202d\u202e]/g;

const isPresent = (value) => value !== null && value !== undefined && value !== false;

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (name === "style")
      for (const pair of Object.entries(value)) element.style.setProperty(...pair);
    else if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

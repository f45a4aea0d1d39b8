import { el } from "../dom.js";

/** Each item is the class that draws its mark, and what the mark means. */
export const legend = (items) =>
  el(
    "ul",
    { class: "legend" },
    items.filter(Boolean).map(([mark, meaning]) => el("li", {}, el("i", { class: mark }), meaning)),
  );

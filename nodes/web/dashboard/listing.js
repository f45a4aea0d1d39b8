// One page of a community's services or raters, each with its place in the whole list.

import { get, route } from "./api.js";
import { here, offset, queryOptions } from "./place.js";
import { pageOf, pageQuery } from "./widgets.js";

const folded = (text) => text.normalize("NFKC").toLowerCase();

/** The gateway pages but does not search, so only a search brings the whole list here. */
export async function listing(community, list, nameField, signal) {
  const sought = folded(here().get("find") ?? "");
  const query = [...queryOptions(), ...(sought ? [] : pageQuery())];
  const reply = await get(route(community, list), query, signal);
  const first = sought ? 1 : offset() + 1;
  const rows = reply[list].map((row, index) => ({ ...row, place: first + index }));
  if (!sought) return { reply, rows, total: reply.total };
  const matches = (text) => folded(text).includes(sought);
  const found = rows.filter((row) => [row[nameField], row.name].some(matches));
  return { reply, rows: pageOf(found), total: found.length };
}

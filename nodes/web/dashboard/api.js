// The gateway's routes. Paths are relative, so a proxy may serve the dashboard under a prefix.

export async function get(path, query = [], signal = undefined) {
  let response;
  try {
    response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal });
  } catch {
    throw new Error("The node does not answer. It may have stopped.");
  }
  if (response.ok) return response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The gateway answered with status ${response.status}.`);
}

export const route = (community, ...rest) =>
  `v1/communities/${[community, ...rest].map(segment).join("/")}`;

// Browsers resolve "." and ".." even when they are encoded. The node trims the space off again.
const segment = (name) => encodeURIComponent(/^\.\.?$/.test(name) ? ` ${name}` : name);

let knownModels;

export async function models() {
  knownModels ??= (await get("v1/models")).models;
  return knownModels;
}

import { get } from "../api.js";
import { directoryHeading } from "../controls.js";
import { el } from "../dom.js";
import { count, counted } from "../format.js";
import { elsewhere, here } from "../place.js";
import { directoryQuery, empty, figures, hint, name, notices, pager, region } from "../widgets.js";

export function communitiesPage(leaving) {
  const list = region(communities, leaving);
  list.refresh();
  return [directoryHeading("Communities", list), list.element];
}

async function communities(signal) {
  const reply = await get("v1/communities", directoryQuery(), signal);
  if (!reply.total && here().get("find")) {
    return [notices(reply), empty("No communities", "None has that in its name.")];
  }
  if (!reply.total) {
    const [rate, load] = ["rate storage acme 0.9", "import storage ratings.csv"].map((command) =>
      el("code", {}, `trustmesh ${command}`),
    );
    return [
      notices(reply),
      empty("No communities yet", "Start one with ", rate, " or ", load, "."),
    ];
  }
  return [
    notices(reply),
    hint(
      `${counted(reply.total, "community", "communities")}. Each pools experience of one kind of service.`,
    ),
    el("div", { class: "tiles" }, reply.communities.map(tile)),
    pager(reply.total),
  ];
}

const tile = (summary) =>
  el(
    "a",
    { class: "card tile", href: elsewhere({ community: summary.community }) },
    el("h2", {}, name(summary.community)),
    figures(["services", "raters", "feedback"].map((field) => [field, count(summary[field])])),
  );

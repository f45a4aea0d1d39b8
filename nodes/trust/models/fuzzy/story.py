"""How a service came by its trust in one context, in words."""

from collections.abc import Sequence

import numpy as np

from nodes.trust import phrases
from nodes.trust.models.fuzzy import chains, net
from nodes.trust.models.fuzzy.context import Context, Outlook


def tell(
    context: Context, outlook: Outlook, viewer: int | None, service: int, names: Sequence[str]
) -> list[str]:
    direct, indirect = outlook.direct[service], outlook.indirect[service]
    rows = slice(*context.words.bounds[service : service + 2])
    dealt = not np.isnan(direct)
    lines, recommenders = [], 0
    if dealt:
        lines.append(
            f"The viewer's direct trust is {direct:.3f}, and {outlook.formed[service]:.0%} formed."
        )
    if np.isnan(indirect):
        lines.append("No recommender whom the viewer believes has dealt with it.")
    elif viewer is not None and outlook.chained:
        told, recommenders = _chains(context, outlook, viewer, rows, names)
        lines += [*told, f"Indirect trust is {indirect:.3f}."]
    else:
        recommenders = 1
        lines.append(
            "The chain has one link, the community: the pooled dealings of "
            f"{phrases.count(rows.stop - rows.start - dealt, 'rater')}, each weighed by its "
            f"agreement with the rest, give indirect trust {indirect:.3f}."
        )
    fired = net.firing_sequence(net.net(dealt, recommenders))
    return [*lines, f"The net fires {' '.join(fired)}, and ends in P9."]


def _chains(
    context: Context, outlook: Outlook, viewer: int, rows: slice, names: Sequence[str]
) -> tuple[list[str], int]:
    """The best chain on each side, the winner first, and how many recommenders the winner has."""
    rater, leaning = context.words.rater[rows], context.words.leaning[rows]
    links, lines, lengths = context.graph(viewer), list[str](), []
    sides = zip(("for", "against"), context.carried(viewer, outlook.reach, rows), strict=True)
    for side, carried in sorted(sides, key=lambda pair: -pair[1].max()):
        best = np.lexsort((outlook.reach[rater], carried))[-1]
        if not carried[best]:
            continue
        width = outlook.reach[rater[best]]
        chain = chains.shortest_chain(links, viewer, int(rater[best]), width)
        lines.append(
            f"The {'best other' if lines else 'winning'} chain speaks {side} it with strength "
            f"{carried[best]:.3f}: {' → '.join(names[i] for i in (viewer, *chain))}. Its weakest "
            f"link is {width:.3f}, and its last rater's direct trust {(1 + leaning[best]) / 2:.3f}."
        )
        lengths.append(len(chain))
    return lines, lengths[0]

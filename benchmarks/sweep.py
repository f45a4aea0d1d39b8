"""The lab's attacker, swept from two keys to twice a service's raters, and a plot of its moves."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from nodes.lab import plots
from nodes.lab.attacker import FACTOR, SLACK, Finding

PLOT = Path(__file__).resolve().parents[1] / "docs" / "plots" / "keys.png"


def times_the_mean(findings: Sequence[Finding], framing: bool) -> float:
    """The worst move, less the slack, over the mean's, among plans that do or do not frame."""
    these = (found for found in findings if found.plan.is_framing == framing)
    return max(((f.move - SLACK) / f.mean_move for f in these if f.move > SLACK), default=0)


def draw(sweeps: Mapping[str, Sequence[Finding]]) -> None:
    """A panel for each service, with the furthest that any plan moved it at each number of keys."""
    figure, axes = plots.panels(len(sweeps), "The furthest that keys moved one service")
    for panel, (title, findings) in zip(axes, sweeps.items(), strict=True):
        keys = np.array(sorted({found.keys for found in findings}), float)
        attempts = [[found for found in findings if found.keys == number] for number in keys]
        copying = [max(f.move for f in each if not f.plan.is_framing) for each in attempts]
        framing = [max(f.move for f in each if f.plan.is_framing) for each in attempts]
        mean = np.array([max(f.mean_move for f in each) for each in attempts])
        moves = {"adaptive": np.array(copying), "adaptive, keys that frame": np.array(framing)}
        plots.lines(panel, keys, {**moves, "plain mean": mean})
        bound = f"{SLACK} + {FACTOR} × the mean's"
        panel.plot(keys, SLACK + FACTOR * mean, color="#999999", ls=":", label=bound)
        panel.set(title=title, xscale="log", xlabel="keys", ylabel="move of trust", ylim=(0, 1))
        ticks = [tick for tick in (2, 5, 20, 50, 200, 1_000) if tick <= keys[-1]]
        panel.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        panel.minorticks_off()
        panel.title.set_fontsize(10)
    plots.legend(figure)
    plots.save(figure, PLOT)

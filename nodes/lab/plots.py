"""Pictures of results. The only module that needs matplotlib, which is the `plot` extra."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from nodes.lab.experiment import Result
from nodes.lab.quality import BEHAVIOURS, PHASES
from nodes.lab.run import Run
from nodes.trust.feedback import Bools, Floats

# Okabe and Ito's colours stay apart for colour-blind readers; markers do the same in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "os^vD"
_COLUMNS = 3


def trust_over_time(run: Run, results: Sequence[Result]) -> Figure:
    """True against estimated trust: a panel for each kind of service, and one for the error."""
    groups = _groups(run)
    figure, axes = panels(len(groups) + 1, f"{run.describe()}, seed {run.scenario.seed}")
    edges = np.linspace(0, 1, PHASES + 1)
    truth = np.array([run.truth(moment) for moment in edges[1:]])
    moments = results[0].trace.moments
    for panel, (name, these) in zip(axes, groups.items(), strict=False):
        true = truth[:, these].mean(axis=1)
        panel.stairs(true, edges, baseline=None, color="#BBBBBB", linewidth=5, label="truth")
        trust = {r.contender.label: r.trace.trust[:, these].mean(axis=1) for r in results}
        lines(panel, moments, trust)
        panel.set(title=f"{name} ({these.sum():,})", ylim=(-0.04, 1.04), ylabel="mean trust")
    errors = {r.contender.label: np.abs(r.trace.trust - r.trace.truth).mean(1) for r in results}
    lines(axes[-1], moments, errors)
    axes[-1].set(title="all services", ylabel="mean absolute error", ylim=(0, None))
    for panel in axes:
        panel.set(xlabel="share of the run", xlim=(0, 1.02))
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    legend(figure)
    return figure


def panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    columns = min(count, _COLUMNS if count <= 2 * _COLUMNS else _COLUMNS + 1)
    rows = -(-count // columns)
    figure = Figure(figsize=(3.3 * columns, 2.5 * rows + 0.8), layout="constrained")
    figure.suptitle(title)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color="#EEEEEE")
        panel.set_axisbelow(True)
    return figure, axes


def lines(panel: Axes, x: Floats, series: Mapping[str, Floats]) -> None:
    """The first series is drawn on top."""
    for i, (label, y) in enumerate(series.items()):
        colour, marker = _COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)]
        panel.plot(x, y, color=colour, marker=marker, ms=3, lw=1.3, label=label, zorder=99 - i)


def legend(figure: Figure) -> None:
    """One legend for all, taken from the first panel."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = len(labels) if len(labels) <= 6 else 4
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)


def _groups(run: Run) -> dict[str, Bools]:
    behaviour = run.dealings.quality.behaviour
    targets = np.isin(np.arange(len(behaviour)), run.dealings.targets)
    groups = {name: (behaviour == i) & ~targets for i, name in enumerate(BEHAVIOURS)}
    return {name: these for name, these in {**groups, "targets": targets}.items() if these.any()}

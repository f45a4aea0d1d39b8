"""Measure anew the tables and plots of docs/results.md, and rewrite them in place.

Each table stands between <!-- NAME --> and <!-- /NAME -->. Verdicts on the papers' claims are
worked out here too, so that the page cannot disagree with its figures.
"""

import argparse
import math
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nodes.files import FileOptions, read_table
from nodes.lab import LIES, Result, Run, Scenario, compare, contenders, generate, plots
from nodes.lab.experiment import Spread
from nodes.lab.forecast import forecast
from nodes.lab.links import link_prediction
from nodes.lab.metrics import mean_absolute_error
from nodes.lab.quality import BEHAVIOURS, DEGRADES, IMPROVES
from nodes.lab.worlds import ACTIONS
from nodes.trust import Feedback, model_names
from nodes.trust.feedback import Floats

DOCS = Path(__file__).resolve().parents[1] / "docs"
SEED = 3000  # Models were designed and checked on lower seeds.
FOLD_SEED = 1000
RUNS = 5
FADING_BETA = "beta:half_life=30d"
SCORING_MODELS = ("adaptive", "credibility", "electre", "entropy", "fuzzy", "mean")
TUNED_BETA = "beta:prior=0.9,half_life=90d"

# A claim is judged with the parameters that come nearest to its paper's printed method.
PRINTED_ENTROPY = "entropy:margin=1"
PRINTED_FUZZY = "fuzzy:ageing=printed,union=printed,enough=25,advice_enough=40"
PRINTED_EVIDENCE = "evidence:habit=off,reputation=received"

Blocks = Iterator[tuple[str, str]]
Results = Mapping[str, Result]


def lies() -> Blocks:
    majority = {f"70% {lie}": Scenario(lie=lie, liars=0.7, own=20) for lie in ("scatter", "invert")}
    cases = {lie: Scenario(lie=lie) for lie in LIES} | majority
    for entries in (10_000, 2_000):
        found = {
            name: simulate(replace(scenario, entries=entries, steps=1), SCORING_MODELS)
            for name, scenario in cases.items()
        }
        yield f"lies-{entries}", standings(found, "final_error")
        if entries == 10_000:
            floods = {lie: found[lie] for lie in ("stuffing", "sybil", "sybil-copy")}
            yield "floods", standings(floods, "target_error")
    scenario = Scenario(lie="turncoat", entries=10_000, seed=SEED)
    results = simulate(scenario, ["adaptive", "credibility", "entropy", "mean"], runs=1)
    draw("turncoat", plots.trust_over_time(generate(scenario), list(results.values())))


def credibility() -> Blocks:
    paper = [Scenario(liars=liars) for liars in (0.3, 0.4)]
    ours, theirs = (
        np.array([[error.mean for error in errors_by_behaviour(s, model)] for s in paper])
        for model in ("credibility", "consensus")
    )
    steady, rival = ours[:, :2], theirs[:, :2]
    world = paper[1]
    causes = {
        "the paper's sizes": errors_by_behaviour(world, "credibility"),
        "liars removed": errors_by_behaviour(world, "credibility", without_liars),
        **{
            f"`{params}`": errors_by_behaviour(world, f"credibility:{params}")
            for params in ("period=60d", "window=90d", "period=60d,window=90d")
        },
        "32 services": errors_by_behaviour(replace(world, services=32), "credibility"),
        "10,000 entries": errors_by_behaviour(replace(world, entries=10_000), "credibility"),
        "oracle": errors_by_behaviour(world, "mean", honest_and_current),
    }
    yield (
        "credibility",
        claims(
            (
                "Closer than Noor et al.† on good and bad services",
                f"error {steady.mean():.3f} against {rival.mean():.3f}",
                (steady < rival).ravel().tolist(),
            ),
            (
                "Close to the truth (0.1) for all five behaviours",
                f"error {ours.min():.3f} to {ours.max():.3f}",
                (ours <= 0.1).ravel().tolist(),
            ),
        )
        + table(["40% liars", *BEHAVIOURS], [[k, *map(cell, row)] for k, row in causes.items()]),
    )
    scenario = replace(world, seed=SEED)
    results = simulate(scenario, ["credibility", "consensus"], runs=1)
    draw("behaviours", plots.trust_over_time(generate(scenario), list(results.values())))


def electre() -> Blocks:
    names = [f"mse_{behaviour}" for behaviour in BEHAVIOURS]
    found = {
        liars: simulate(Scenario("criteria", liars=liars), ["electre", "rateweb"])
        for liars in (0.3, 0.5, 0.7)
    }
    verdicts = [
        (
            f"Below RATEWeb† on all five behaviours, {liars:.0%} liars",
            " against ".join(f"{1000 * mean(r[m], 'mse'):.2f}" for m in ("electre", "rateweb")),
            [mean(r["electre"], name) < mean(r["rateweb"], name) for name in names],
        )
        for liars, r in found.items()
    ]
    yield "electre", claims(*verdicts)


def entropy() -> Blocks:
    rivals = ["ebay", "beta", FADING_BETA]
    models = ["adaptive", "entropy", PRINTED_ENTROPY, *rivals]
    world = Scenario("honesty", steps=10)
    crowds = {n: simulate(replace(world, raters=n), models, 10) for n in (100, 500, 2_000)}
    honesty = {h: simulate(replace(world, liars=1 - h), models, 10) for h in (0.8, 0.6, 0.4, 0.2)}
    large = Scenario("honesty", raters=2_000, services=200)
    adapting, fixed = (simulate(replace(large, adapt=p), ["entropy"])["entropy"] for p in (0.5, 0))

    accuracy = {m: mean(result, "accuracy") for m, result in crowds[2_000].items()}
    lead = {m: 100 * (accuracy[PRINTED_ENTROPY] - accuracy[m]) for m in rivals}
    our_lead = 100 * (accuracy["entropy"] - accuracy[FADING_BETA])
    fall = {
        m: mean(honesty[0.8][m], "accuracy") - mean(honesty[0.2][m], "accuracy") for m in models
    }
    cases = {f"{n:,} raters": r for n, r in crowds.items()}
    cases |= {f"honesty {h}": r for h, r in honesty.items()}
    rows = [[name, *best_of(r, "accuracy", max)] for name, r in cases.items()]
    yield (
        "entropy",
        claims(
            (
                "About 10 points (8) above eBay and Beta, with 2,000 raters",
                "; ".join(f"{points:+.1f} on {label(m)}" for m, points in lead.items())
                + f" (our defaults: {our_lead:+.1f})",
                [points >= 8 for points in lead.values()],
            ),
            (
                "A gentler fall than theirs as honesty goes from 0.8 to 0.2",
                f"{100 * fall[PRINTED_ENTROPY]:.0f} points, against "
                + ", ".join(f"{100 * fall[m]:.0f}" for m in rivals),
                [fall[PRINTED_ENTROPY] < fall[m] for m in rivals],
            ),
        )
        + table(["accuracy", *map(label, models)], rows),
    )

    figure, (left, *right) = plots.panels(3, "honesty world")
    sweep(left, honesty, "accuracy")
    left.set(xlabel="mean honesty", ylabel="accuracy of use-or-avoid", ylim=(0, 1))
    for panel, action in zip(right, ACTIONS, strict=False):
        for result, name, style in ((adapting, "raters adapt", "-"), (fixed, "they do not", ":")):
            panel.plot(range(1, 21), shares(result)[action], style, color="black", label=name)
        panel.set(xlabel="round", ylabel=f"share of {action} actions", ylim=(0, None))
        panel.set_xticks([1, 5, 10, 15, 20])
        panel.legend(frameon=False, loc="best")
    plots.legend(figure)
    draw("honesty", figure)


def fuzzy() -> Blocks:
    models = ["fuzzy", "fuzzy:similarity=off", "dmtc"]
    printed = [PRINTED_FUZZY, f"{PRINTED_FUZZY},similarity=off", "dmtc"]
    found = {s: simulate(Scenario("cloud", liars=s), models) for s in (0.0, 0.3, 0.6, 0.9)}
    as_printed = {s: simulate(Scenario("cloud", liars=s), printed) for s in (0.0, 0.9)}
    rows = [
        [claim, f"{figure}: {verdict([held])}", f"{our_figure}: {verdict([ours])}"]
        for (claim, figure, held), (_, our_figure, ours) in zip(
            fuzzy_claims(as_printed), fuzzy_claims(found), strict=True
        )
    ]
    yield "fuzzy", table(["The paper's claim", "Reproduces?‡", "With our defaults"], rows)

    figure, (left, *right) = plots.panels(3, "cloud world")
    sweep(left, found, "final_accuracy")
    left.set(xlabel="share malicious at the end", ylabel="final accuracy")
    for panel, what in zip(right, ("accuracy", "success"), strict=True):
        series = {model: result.series[what] for model, result in found[0.9].items()}
        plots.lines(panel, 0.9 * found[0.9]["fuzzy"].trace.moments, series)
        panel.set(xlabel="share malicious so far", ylabel=what)
    plots.legend(figure)
    draw("cloud", figure)


def fuzzy_claims(found: Mapping[float, Results]) -> list[tuple[str, str, bool]]:
    """The results are of `fuzzy`, of `fuzzy` without similarity and of DMTC, in that order."""
    (calm, calm_blind, _), (worst, worst_blind, rival) = (
        [mean(result, "final_accuracy") for result in found[liars].values()] for liars in (0, 0.9)
    )
    success = next(iter(found[0.9].values())).series["success"]
    first, last = success[0], success[-5:].mean()
    return [
        (
            "With similarity, accuracy holds (0.05)",
            f"{calm:.3f} to {worst:.3f}",
            calm - worst <= 0.05,
        ),
        (
            "Without it, accuracy falls",
            f"{calm_blind:.3f} to {worst_blind:.3f}",
            calm_blind - worst_blind > 0.05,
        ),
        ("More accurate than DMTC†", f"{worst:.3f} against {rival:.3f}", worst > rival),
        ("Success climbs and stays high (0.9)", f"{first:.2f} to {last:.2f}", first < 0.9 <= last),
    ]


def forecasts(data: Path) -> Blocks:
    options = FileOptions(columns=("rater", "service", "score", "time"), scale=(-10, 10))
    feedback = read_table(data / "bitcoin-otc.csv", options).feedback()
    # The default model's figure is on its own page.
    names = [*(name for name in model_names() if name != "adaptive"), TUNED_BETA]
    found = {model.name: forecast(model, feedback) for model in contenders(names)}
    rows = [
        [
            label(name),
            *(cell(Spread.of(s)) for s in zip(*((w.auc, w.brier) for w in f.windows), strict=True)),
        ]
        for name, f in sorted(found.items(), key=lambda pair: -pair[1].auc)
    ]
    base = Spread.of([window.base_brier for window in found["mean"].windows])
    yield "forecast", table(["model", "AUC", "Brier"], [*rows, ["base rate", "0.5", cell(base)]])


def links(name: str, file: Path, low: float, paper: tuple[float, float]) -> Blocks:
    options = FileOptions(columns=("rater", "service", "score"), scale=(low, 1))
    feedback = read_table(file, options).feedback()
    found = {
        c.name: link_prediction(feedback, c.model, c.params, seed=FOLD_SEED, cases=len(feedback))
        for c in contenders([PRINTED_EVIDENCE, "evidence", "mean"])
    }
    rows = [
        [label(model), *(cell(s, 2, 100) for s in (r.accuracy, r.f1, r.balanced_accuracy, r.auc))]
        for model, r in found.items()
    ]
    ours = found["evidence"]
    accuracy = 100 * found[PRINTED_EVIDENCE].accuracy.mean
    claim = (
        f"{paper[0]:.2f}% accurate on {name.title()}",
        f"{accuracy:.2f}%",
        [accuracy >= paper[0]],
    )
    rows += [
        ["always trust", cell(ours.always_trust, 2, 100), "", "50", "50"],
        ["the paper", *(f"{figure:.2f}" for figure in paper), "", ""],
    ]
    yield (
        name,
        claims(claim) + table([f"{name.title()}, %", "accuracy", "F1", "balanced", "AUC"], rows),
    )


def simulate(scenario: Scenario, models: Sequence[str], runs: int = RUNS) -> Results:
    results = compare(replace(scenario, seed=SEED), contenders(models), runs)
    return {result.contender.name: result for result in results}


def without_liars(run: Run) -> Feedback:
    return run.feedback.select(~run.liars[run.feedback.rater])


def honest_and_current(run: Run) -> Feedback:
    """What an oracle would use: no lies, and nothing from before a service changed."""
    feedback = without_liars(run)
    changes = np.isin(run.dealings.quality.behaviour[feedback.service], (IMPROVES, DEGRADES))
    return feedback.select(~changes | (feedback.time > run.view(0.5).at))


def errors_by_behaviour(
    scenario: Scenario, model: str, shown: Callable[[Run], Feedback] = lambda run: run.feedback
) -> list[Spread]:
    """The final error for each behaviour, where the model is fitted to the feedback `shown`."""
    errors = []
    for seed in range(SEED, SEED + RUNS):
        run = generate(replace(scenario, seed=seed))
        fitted, truth = contenders([model])[0](shown(run)), run.truth()
        trust = fitted.services(run.view(), np.arange(len(truth))).trust
        kinds = (run.dealings.quality.behaviour == kind for kind in range(len(BEHAVIOURS)))
        errors.append([mean_absolute_error(trust[these], truth[these]) for these in kinds])
    return [Spread.of(each) for each in zip(*errors, strict=True)]


def shares(result: Result) -> dict[str, Floats]:
    """Each class's share of the actions of each round."""
    counts = np.array([result.series[f"{action}_actions"] for action in ACTIONS])
    return dict(zip(ACTIONS, counts / counts.sum(axis=0), strict=True))


def mean(result: Result, measure: str) -> float:
    return result.measures[measure].mean


def standings(found: Mapping[str, Results], error: str) -> str:
    """A row for each lie and a column for each model."""
    models = list(next(iter(found.values())))
    rows = [[lie, *best_of(results, error, min)] for lie, results in found.items()]
    return table(["lie", *map(label, models)], rows)


def claims(*rows: tuple[str, str, Iterable[bool]]) -> str:
    """From each claim, our figure, and whether it held in each case that it covers."""
    judged = [[claim, figure, verdict(list(held))] for claim, figure, held in rows]
    return table(["The paper's claim", "Our figure", "Reproduces?"], judged)


def verdict(held: Sequence[bool]) -> str:
    word = "Yes" if all(held) else f"In {sum(held)} of {len(held)} cases" if any(held) else "No"
    return f"**{word}**"


def best_of(results: Results, measure: str, best: Callable[..., float]) -> list[str]:
    spreads = [result.measures[measure] for result in results.values()]
    top = best(spread.mean for spread in spreads)
    return [f"**{cell(spread)}**" if spread.mean == top else cell(spread) for spread in spreads]


def cell(spread: Spread, digits: int = 3, scale: float = 1) -> str:
    """0.013(2) is 0.013 with a standard deviation of 0.002."""
    if math.isnan(spread.mean):
        return "–"
    return f"{spread.mean * scale:.{digits}f}({spread.sd * scale * 10**digits:.0f})"


def label(model: str) -> str:
    for printed in (PRINTED_ENTROPY, PRINTED_FUZZY, PRINTED_EVIDENCE):
        if model == printed:
            return f"`{printed.partition(':')[0]}`‡"
    return f"`{model}`" + ("†" if contenders([model])[0].interpretation else "")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n"


def sweep(panel: Axes, found: Mapping[float, Results], measure: str) -> None:
    first = next(iter(found.values()))
    series = {
        result.contender.label: np.array([mean(each[model], measure) for each in found.values()])
        for model, result in first.items()
    }
    plots.lines(panel, np.array(list(found)), series)
    panel.set_xticks(list(found))


def draw(name: str, figure: Figure) -> None:
    plots.save(figure, DOCS / "plots" / f"{name}.png")


def rewrite(name: str, text: str) -> None:
    page = DOCS / "results.md"
    block = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    new, count = block.subn(lambda m: f"{m[1]}\n{text.strip()}\n\n{m[2]}", page.read_text("utf-8"))
    if count != 1:
        sys.exit(f"{page} needs one pair of markers for {name}, and has {count}")
    page.write_text(new, "utf-8")


SIMULATED = {section.__name__: section for section in (lies, credibility, electre, entropy, fuzzy)}
REAL: Mapping[str, Callable[[Path], Blocks]] = {
    "forecast": forecasts,
    "advogato": lambda data: links("advogato", data / "advogato.txt", 0.6, (88.60, 90.08)),
    "epinions": lambda data: links("epinions", data / "epinions-signed.txt.gz", -1, (92.46, 93.90)),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/results", description=__doc__)
    known = ", ".join([*SIMULATED, *REAL])
    parser.add_argument(
        "sections", nargs="*", help=f"of {known}; default: all but the slow epinions"
    )
    parser.add_argument("--data", type=Path, help="the folder that holds the public data sets")
    arguments = parser.parse_args()
    usual = [*SIMULATED, *(name for name in REAL if arguments.data and name != "epinions")]
    for name in arguments.sections:
        if name not in SIMULATED and name not in REAL:
            parser.error(f"there is no section {name!r}; choose from {known}")
        if name in REAL and not arguments.data:
            parser.error(f"{name} needs --data")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"there is no folder {arguments.data}")
    if not arguments.sections and not arguments.data:
        print("Without --data, the tables from real data stay as they are.", file=sys.stderr)
    for name in arguments.sections or usual:
        start = time.process_time()
        for block in SIMULATED[name]() if name in SIMULATED else REAL[name](arguments.data):
            rewrite(*block)
        print(f"{name}: {time.process_time() - start:.0f} s of CPU", file=sys.stderr)


if __name__ == "__main__":
    main()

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
from nodes.lab import LIES, Result, Scenario, compare, contenders, generate, plots
from nodes.lab.experiment import Spread
from nodes.lab.forecast import forecast
from nodes.lab.links import link_prediction
from nodes.lab.metrics import mean_absolute_error
from nodes.lab.quality import BEHAVIOURS
from nodes.lab.worlds import ACTIONS
from nodes.trust.feedback import Floats

DOCS = Path(__file__).resolve().parents[1] / "docs"
SEED = 3000  # Models were designed and checked on lower seeds.
FOLD_SEED = 1000
RUNS = 5
FADING_BETA = "beta:half_life=30d"
LINK_MODELS = ("evidence", "evidence:habit=off,reputation=received", "mean")
TUNED_BETA = "beta:prior=0.9,half_life=90d"

Blocks = Iterator[tuple[str, str]]
Results = Mapping[str, Result]


def lies() -> Blocks:
    majority = {f"70% {lie}": Scenario(lie=lie, liars=0.7, own=20) for lie in ("scatter", "invert")}
    cases = {lie: Scenario(lie=lie) for lie in LIES} | majority
    for entries in (10_000, 2_000):
        found = {
            name: simulate(replace(scenario, entries=entries, steps=1), ["all"])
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
    errors = {
        (liars, model): errors_by_behaviour(Scenario(liars=liars), model)
        for liars in (0.3, 0.4)
        for model in ("credibility", "consensus", "adaptive")
    }
    rows = [[f"{s:.0%}", label(m), *map(cell, each)] for (s, m), each in errors.items()]
    ours, theirs = (
        np.array([[error.mean for error in errors[liars, model]] for liars in (0.3, 0.4)])
        for model in ("credibility", "consensus")
    )
    steady, rival = ours[:, :2], theirs[:, :2]
    yield (
        "credibility",
        claims(
            (
                "Closer than Noor et al. on good and on bad services",
                f"error {steady.mean():.3f} against {rival.mean():.3f}",
                (steady < rival).ravel().tolist(),
            ),
            (
                "Close to the truth for all five behaviours (we ask for 0.1)",
                f"error {ours.min():.3f} to {ours.max():.3f}",
                (ours <= 0.1).ravel().tolist(),
            ),
        )
        + table(["liars", "model", *BEHAVIOURS], rows),
    )


def electre() -> Blocks:
    names = [f"mse_{behaviour}" for behaviour in BEHAVIOURS]
    found = {
        liars: simulate(Scenario("criteria", liars=liars), ["electre", "rateweb", "adaptive"])
        for liars in (0.3, 0.5, 0.7)
    }
    verdicts = [
        (
            f"Lower error than RATEWeb for all five behaviours, with {liars:.0%} liars",
            " against ".join(f"{1000 * mean(r[m], 'mse'):.2f}" for m in ("electre", "rateweb")),
            [mean(r["electre"], name) < mean(r["rateweb"], name) for name in names],
        )
        for liars, r in found.items()
    ]
    rows = [
        [f"{liars:.0%}", label(model), *(cell(r.measures[name], 2, 1000) for name in names)]
        for liars, results in found.items()
        for model, r in results.items()
    ]
    yield "electre", claims(*verdicts) + table(["liars", "model", *BEHAVIOURS], rows)


def entropy() -> Blocks:
    models = ["adaptive", "entropy", "ebay", "beta", FADING_BETA]
    world = Scenario("honesty", steps=10)
    crowds = {n: simulate(replace(world, raters=n), models, 10) for n in (100, 500, 2_000)}
    honesty = {h: simulate(replace(world, liars=1 - h), models, 10) for h in (0.8, 0.6, 0.4, 0.2)}
    large = Scenario("honesty", raters=2_000, services=200)
    adapting, fixed = (simulate(replace(large, adapt=p), ["entropy"])["entropy"] for p in (0.5, 0))

    accuracy = {m: mean(result, "accuracy") for m, result in crowds[2_000].items()}
    lead = {m: 100 * (accuracy["entropy"] - accuracy[m]) for m in models[2:]}
    fall = {
        m: mean(honesty[0.8][m], "accuracy") - mean(honesty[0.2][m], "accuracy") for m in models
    }
    good, bad, good_fixed, bad_fixed = (
        shares(result)[action][-5:].mean() for result in (adapting, fixed) for action in ACTIONS[:2]
    )
    cases = {f"{n:,} raters": r for n, r in crowds.items()}
    cases |= {f"honesty {h}": r for h, r in honesty.items()}
    rows = [[name, *best_of(r, "accuracy", max)] for name, r in cases.items()]
    rounds = (cell(r.measures["rounds_to_learn"], 0) for r in honesty[0.6].values())
    yield (
        "entropy",
        claims(
            (
                "About 10 points above eBay and Beta, given many raters (we ask for 8)",
                "; ".join(f"{points:+.1f} on {label(m)}" for m, points in lead.items()),
                [points >= 8 for points in lead.values()],
            ),
            (
                "A gentler fall as honesty goes from 0.8 to 0.2",
                "; ".join(f"{label(m)} falls {100 * fall[m]:.0f} points" for m in models[1:]),
                [fall["entropy"] < fall[m] for m in models[2:]],
            ),
            (
                "Raters who hear back and adapt make more good actions and fewer bad ones",
                f"in the last 5 of 20 rounds, {good:.1%} good and {bad:.1%} bad; "
                f"without adapting, {good_fixed:.1%} and {bad_fixed:.1%}",
                [good > good_fixed, bad < bad_fixed],
            ),
        )
        + table(
            ["accuracy", *map(label, models)], [*rows, ["rounds to learn, honesty 0.6", *rounds]]
        ),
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
    blind = "fuzzy:similarity=off"
    models = ["adaptive", "fuzzy", blind, "dmtc"]
    found = {s: simulate(Scenario("cloud", liars=s), models) for s in (0.0, 0.3, 0.6, 0.9)}
    calm, worst = ({m: mean(r, "final_accuracy") for m, r in found[s].items()} for s in (0, 0.9))
    success = found[0.6]["fuzzy"].series["success"]
    rows = [
        [f"{what.replace('_', ' ')}, {liars:.0%}", *best_of(results, what, max)]
        for what in ("final_accuracy", "success")
        for liars, results in found.items()
    ]
    change = {m: f"{calm[m]:.3f} with none, {worst[m]:.3f} with 90%" for m in models}
    yield (
        "fuzzy",
        claims(
            (
                "With similarity, accuracy holds as liars multiply (we ask for within 0.05)",
                change["fuzzy"],
                [calm["fuzzy"] - worst["fuzzy"] <= 0.05],
            ),
            (
                "Without similarity, it falls (by more)",
                change[blind],
                [calm[blind] - worst[blind] > 0.05],
            ),
            ("DMTC ends less accurate", change["dmtc"], [worst["dmtc"] < worst["fuzzy"]]),
            (
                "Success starts low, climbs and stays high (we ask for 0.9 in the last quarter)",
                f"at 60%: {success[0]:.2f} at first, {success[-5:].mean():.2f} in the last quarter",
                [success[0] < 0.9 <= success[-5:].mean()],
            ),
        )
        + table(["measure, malicious at the end", *map(label, models)], rows),
    )

    figure, (left, *right) = plots.panels(3, "cloud world")
    sweep(left, found, "final_accuracy")
    left.set(xlabel="share malicious at the end", ylabel="final accuracy")
    for panel, what in zip(right, ("accuracy", "success"), strict=True):
        series = {model: result.series[what] for model, result in found[0.9].items()}
        plots.lines(panel, 0.9 * found[0.9]["fuzzy"].trace.moments, series)
        panel.set(xlabel="share malicious so far", ylabel=what)
    plots.legend(figure)
    draw("cloud", figure)


def forecasts(data: Path) -> Blocks:
    options = FileOptions(columns=("rater", "service", "score", "time"), scale=(-10, 10))
    feedback = read_table(data / "bitcoin-otc.csv", options).feedback()
    found = {model.name: forecast(model, feedback) for model in contenders(["all", TUNED_BETA])}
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
        for c in contenders(LINK_MODELS)
    }
    rows = [
        [label(model), *(cell(s, 2, 100) for s in (r.accuracy, r.f1, r.balanced_accuracy, r.auc))]
        for model, r in found.items()
    ]
    ours = found["evidence"]
    accuracy = 100 * ours.accuracy.mean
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


def errors_by_behaviour(scenario: Scenario, model: str) -> list[Spread]:
    errors = []
    for seed in range(SEED, SEED + RUNS):
        run = generate(replace(scenario, seed=seed))
        trust, truth = run.estimates(contenders([model])[0]).trust, run.truth()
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
    """Models against lies, and where the default model loses."""
    models = list(next(iter(found.values())))
    rows = [[lie, *best_of(results, error, min)] for lie, results in found.items()]
    errors = {lie: {m: mean(r, error) for m, r in each.items()} for lie, each in found.items()}
    winners = {lie: min(each, key=each.__getitem__) for lie, each in errors.items()}
    losses = [f"{lie} (to {label(m)})" for lie, m in winners.items() if m != "adaptive"]
    worst = max(errors, key=lambda lie: errors[lie]["adaptive"])
    verdict = f"loses under {', '.join(losses)}" if losses else "has the lowest error in every row"
    summary = f"`adaptive` {verdict}. Its own worst row is {worst}.\n"
    return table(["lie", *map(label, models)], rows) + summary


def claims(*rows: tuple[str, str, Iterable[bool]]) -> str:
    """From each claim, our figure, and whether it held in each case that it covers."""

    def verdict(held: Sequence[bool]) -> str:
        return "Yes" if all(held) else f"In {sum(held)} of {len(held)} cases" if any(held) else "No"

    judged = [[claim, figure, f"**{verdict(list(held))}**"] for claim, figure, held in rows]
    return table(["The paper's claim", "Our figure", "Reproduces?"], judged)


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

"""The default model's scorecard, beside the plain mean. Exits 1 if a figure is outside its limit.

Real files are read from `--data`; without it, only simulated figures are measured. The model was
designed on seeds under 4,000, so the default seeds are held out. The real files are not.
"""

import argparse
import csv
import gzip
import math
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks import held_out, sweep
from nodes.files import FileOptions, read_table
from nodes.lab import LIES, Scenario, contenders, generate
from nodes.lab.attacker import FACTOR, FRAMING_FACTOR, Attacker, Plan
from nodes.lab.forecast import TENTHS, forecast
from nodes.lab.run import Fitter, Run
from nodes.lab.teams import Team, flagged
from nodes.trust import Estimates, Feedback, View, Vouch
from nodes.trust.feedback import Floats, Ints

ADAPTIVE, MEAN, CREDIBILITY, DAWID_SKENE, BETA = contenders(
    ["adaptive", "mean", "credibility", "dawid-skene", "beta:prior=0.9,half_life=90d"]
)
[FORGETFUL_BETA] = contenders(["beta:half_life=15d"])
FLOODS = ("stuffing", "sybil", "sybil-copy")
SHARED_LIES = [lie for lie in LIES if lie not in ("none", *FLOODS)]
"""The lies that a share of raters tells."""
RATES = (1.0, 0.99, 0.95, 0.8, 0.5)
TRIALS = 10
"""Plans that the attacker tries at each number of keys."""
SWEPT = {
    "bitcoin-otc": (1, 40),
    "cloud-feedback": (0, 1),
    "latency-planetlab": (0,),
    "crowd-rte": (0,),
}
"""The services that are attacked, by their places from the most rated down."""
TEAMS = (
    Team(6, 11, 1),
    Team(2, 11, 4),
    Team(2, 11, 1),
    Team(3, 6, 1),
    Team(1, 12, 3),
    Team(12, 4, 1),
)
PANELS = {
    "panel-video": (0.2, 30, 3),
    "panel-skating": (0.5, 3, 3),
    "panel-essays": (0.5, 10, 3),
    "stars-lectures": (0.2, 4, 10),
}
"""The share of raters that is kept, the draws, and the held-out ratings that a service needs."""

_COLUMNS = {
    "bitcoin-otc": FileOptions(["rater", "service", "score", "time"], (-10, 10)),
    "cloud-feedback": FileOptions(["rater", "a", "b", "c", "d", "service", "time"], (0, 5)),
}


@dataclass(frozen=True)
class Figure:
    what: str
    ours: float
    mean: float = math.nan
    low: float = -math.inf
    high: float = math.inf

    @property
    def within_limits(self) -> bool:
        return self.low <= round(self.ours, 3) <= self.high

    def __str__(self) -> str:
        ours, mean = (
            "" if math.isnan(x) else f"{x:.3f}".removesuffix(".000") for x in (self.ours, self.mean)
        )
        limit = f">= {self.low:.3g}" if self.low > -math.inf else f"<= {self.high:.3g}"
        limit = limit.removesuffix("<= inf") + ("" if self.within_limits else "  OUTSIDE")
        return f"  {self.what:<72}{ours:>9}{mean:>9}  {limit}".rstrip()


def beside_mean(
    what: str, measure: Callable[[Fitter], float], low: float = -math.inf, high: float = math.inf
) -> Figure:
    return Figure(what, measure(ADAPTIVE), measure(MEAN), low, high)


@dataclass(frozen=True)
class Sources:
    folder: Path | None
    seeds: tuple[int, ...]

    def real(self, *names: str) -> dict[str, Feedback]:
        return {name: _read(self.folder, name) for name in names} if self.folder else {}

    def rows(self, name: str) -> list[dict[str, str]]:
        assert self.folder
        return _rows(self.folder / f"{name}.csv")

    def truth(self, name: str, feedback: Feedback) -> Floats:
        known = {row["service"]: float(row["truth"]) for row in self.rows(f"{name}.truth")}
        return np.array([known.get(service, np.nan) for service in feedback.services])

    def markets(self, lie: str, entries: int, liars: float = 0.4, own: int = 0) -> list[Run]:
        return [
            generate(Scenario("market", lie, liars, seed, entries, own=own)) for seed in self.seeds
        ]


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() if path.exists() else gzip.open(f"{path}.gz", "rt") as file:
        return list(csv.DictReader(file))


@cache
def _read(folder: Path, name: str) -> Feedback:
    if name in _COLUMNS:
        return read_table(folder / f"{name}.csv", _COLUMNS[name]).feedback()
    return Feedback.from_rows(
        (row["rater"], row["service"], float(row["score"]), float(row.get("time", 0)))
        for row in _rows(folder / f"{name}.csv")
    )


def ask(fitter: Fitter, feedback: Feedback, viewer: str | None = None) -> Estimates:
    view = View(float(feedback.time[-1]), None if viewer is None else feedback.rater_index(viewer))
    return fitter(feedback).services(view, np.arange(len(feedback.services)))


def error(feedback: Feedback, truth: Floats, fitter: Fitter) -> float:
    return float(np.nanmean(np.abs(ask(fitter, feedback).trust - truth)))


def accuracy(feedback: Feedback, truth: Floats, fitter: Fitter) -> float:
    """A trust of exactly 0.5 is half right."""
    return float(np.nanmean(0.5 + np.sign(ask(fitter, feedback).trust - 0.5) * (truth - 0.5)))


def crowds(sources: Sources) -> Iterator[Figure]:
    """Real crowds"""
    for name, feedback in sources.real("crowd-rte", "crowd-bluebird", "crowd-product").items():
        measure = partial(accuracy, feedback, sources.truth(name, feedback))
        figure = beside_mean(f"{name}: accuracy (Dawid-Skene {measure(DAWID_SKENE):.3f})", measure)
        yield replace(figure, low=round(figure.mean, 3))
    for name, feedback in sources.real("crowd-web").items():
        measure = partial(error, feedback, sources.truth(name, feedback))
        yield beside_mean(f"{name}: error (Dawid-Skene {measure(DAWID_SKENE):.3f})", measure)


def held_out_ratings(sources: Sources) -> Iterator[Figure]:
    """Held-out ratings: error over that of the best simple method"""
    for name, feedback in sources.real(*PANELS, "stars-lounges", "stars-films").items():
        share, draws, least = PANELS.get(name, (0, 0, 3))
        by_raters = held_out.by_raters(feedback, share, draws, sources.seeds[0])
        splits = list(by_raters if name in PANELS else held_out.by_time(feedback))
        errors = {k: held_out.error(m, splits, least) for k, m in held_out.SIMPLE_METHODS.items()}
        best = min(errors, key=errors.__getitem__)
        ours = held_out.error(lambda known: ask(ADAPTIVE, known).trust, splits, least)
        yield Figure(f"{name} ({best})", ours / errors[best], errors["plain mean"] / errors[best])


def disagreement(sources: Sources) -> Iterator[Figure]:
    """Honest disagreement"""
    for name, feedback in sources.real("latency-seattle-99", "latency-planetlab").items():
        truth, told = sources.truth(name, feedback), ask(ADAPTIVE, feedback)
        figure = beside_mean(f"{name}: error", partial(error, feedback, truth))
        yield replace(figure, high=round(figure.mean + 0.002, 3))
        assert told.low is not None and told.high is not None
        covered = (told.low <= truth) & (truth <= told.high)
        yield Figure(f"{name}: coverage of the 90% interval", covered.mean(), low=0.75)
        yield Figure(f"{name}: notes on camps", len(told.notes), low=1)
    for name, feedback in sources.real("latency-planetlab").items():
        yield beside_mean(
            f"{name}: error as one of the probers",
            partial(_own_error, feedback, sources.rows(f"{name}.own")),
            high=0.095,
        )

    panels = [_panel(seed) for seed in range(sources.seeds[0], sources.seeds[0] + 20)]
    standings = [ADAPTIVE(panel).raters(View(0)) for panel in panels]
    credibility, offset = (
        np.array([getattr(s, name) for s in standings]) for name in ("credibility", "offset")
    )
    yield Figure(
        "panels: least credibility of a strict or whole-star colleague",
        credibility[:, -2:].min(),
        low=0.5,
    )
    yield Figure("panels: offset of the one who is 0.25 stricter", offset[:, -1].mean(), high=-0.15)


def _own_error(feedback: Feedback, truths: list[dict[str, str]], fitter: Fitter) -> float:
    fitted, errors = fitter(feedback), []
    for row in truths:
        view = View(float(feedback.time[-1]), feedback.rater_index(row["rater"]))
        trust = fitted.services(view, np.array([feedback.service_index(row["service"])])).trust
        errors.append(abs(trust[0] - float(row["truth"])))
    return float(np.mean(errors))


def _panel(seed: int) -> Feedback:
    """Eight raters give half stars, but one gives whole stars and the last is a star stricter."""
    rng = np.random.default_rng(seed)
    stars = np.round(2 * (rng.uniform(2, 5, 10) + rng.normal(0, 0.3, (8, 10)))) / 2
    stars[6], stars[7] = np.round(stars[6]), stars[7] - 1
    scores = np.ndenumerate((stars.clip(1, 5) - 1) / 4)
    return Feedback.from_rows((f"r{r}", f"s{s}", float(x), 0) for (r, s), x in scores)


def _checks(outcomes: Sequence[Floats]) -> Feedback:
    return Feedback.from_rows(
        ("prober", f"s{s}", float(x), 60 * i)
        for s, row in enumerate(outcomes)
        for i, x in enumerate(row)
    )


def prober(sources: Sources) -> Iterator[Figure]:
    """One prober"""
    draws = [np.random.default_rng(seed).random((len(RATES), 1_000)) for seed in sources.seeds]
    runs = [list(draw < np.array(RATES)[:, None]) for draw in draws]

    def worst(fitter: Fitter) -> float:
        told = [ask(fitter, _checks(run), viewer) for run in runs for viewer in (None, "prober")]
        return float(np.abs(np.array([each.trust for each in told]) - RATES).max())

    def checks_to_show(fitter: Fitter) -> float:
        for failures in range(1, 21):
            down = [[np.append(row, np.zeros(failures)) for row in run[:3]] for run in runs]
            if all(ask(fitter, _checks(run)).trust.max() < 0.5 for run in down):
                return failures
        return math.inf

    yield beside_mean("1,000 checks at 100, 99, 95, 80 and 50%: largest error", worst, high=0.03)
    told = [ask(ADAPTIVE, _checks(run)) for run in runs]
    low, high = np.array([each.low for each in told]), np.array([each.high for each in told])
    yield Figure("coverage", float(np.mean((low <= RATES) & (high >= RATES))), low=0.9)
    yield Figure("widest interval", (high - low).max(), high=0.1)
    yield beside_mean(
        "failed checks until an outage shows, at 95% and over", checks_to_show, high=5
    )
    for name, feedback in sources.real("uptime-one-prober").items():
        figure = beside_mean(
            f"{name}: error against the next 24 checks", partial(_next_checks, feedback)
        )
        yield replace(figure, high=figure.mean)


def _next_checks(feedback: Feedback, fitter: Fitter) -> float:
    errors = []
    for at in np.quantile(feedback.time, np.linspace(0.05, 0.95, 60)):
        past = feedback.until(at)
        trust, service = ask(fitter, past).trust, feedback.service[len(past) :]
        for rated in np.intersect1d(past.service, service):
            errors.append(
                abs(trust[rated] - feedback.scores[len(past) :][service == rated][:24].mean())
            )
    return float(np.mean(errors))


def _by_raters(feedback: Feedback) -> tuple[Ints, Ints]:
    """The services from the most rated down, and each service's number of raters."""
    raters = np.bincount(np.unique(feedback.service.astype(np.int64) << 32 | feedback.rater) >> 32)
    return np.argsort(-raters, kind="stable"), raters


def _communities(sources: Sources, *names: str) -> dict[str, Feedback]:
    markets = {
        f"market, {lie}": sources.markets(lie, 10_000)[0].feedback for lie in ("none", "invert")
    }
    return sources.real(*names) | markets


def keys_with_records(sources: Sources) -> Iterator[Figure]:
    """Keys with forged records: the attacker's sweep (several minutes; it redraws the plot)"""
    sweeps = {}
    for name, feedback in sources.real(*SWEPT).items():
        order, _ = _by_raters(feedback)
        for place in SWEPT[name]:
            attacker = Attacker(ADAPTIVE, feedback, int(order[place]))
            title = f"{name}, {attacker.raters} raters"
            sweeps[title] = found = attacker.sweep(TRIALS, sources.seeds[0])
            what = f"{title}: worst move, less 0.03, over the mean's"
            yield Figure(what, sweep.times_the_mean(found, framing=False), high=FACTOR)
            framing = sweep.times_the_mean(found, framing=True)
            yield Figure("  by keys that also frame its raters", framing, high=FRAMING_FACTOR)
    if sweeps:
        sweep.draw(sweeps)


def teams(sources: Sources) -> Iterator[Figure]:
    """Teams"""
    for team in TEAMS:
        seeds = range(sources.seeds[0], sources.seeds[0] + 100)
        flags = np.array([flagged(ask(ADAPTIVE, team.feedback(seed))) for seed in seeds])
        what = f"a team of {team.buyers}, the last {team.bad_months} of {team.months} months bad"
        yield Figure(f"{what}: collapses flagged", flags[:, 0].mean(), low=0.9)
        yield Figure("  steady suppliers flagged", flags[:, 1:].mean(), high=0.02)


def many_keys(sources: Sources) -> Iterator[Figure]:
    """Many keys"""
    for name, feedback in sources.real("bitcoin-otc").items():
        for keys in (3, 1_000):
            what = f"{name}: rank of a new service that {keys:,} new keys praise"
            yield beside_mean(what, partial(_rank_of_new, feedback, keys), low=11)
    for name, feedback in _communities(sources, "bitcoin-otc", "cloud-feedback").items():
        for spread, when in ((False, "in a day"), (True, "spread over time")):
            what = f"{name}: move by 10,000 new keys, {when}"
            # Where nearly all raters are new, keys that come slowly look just like them.
            high = math.inf if spread and name == "cloud-feedback" else 0.05
            yield beside_mean(what, partial(_flood_move, feedback, spread), high=high)
    for name, feedback in _communities(sources, "bitcoin-otc").items():
        what = f"{name}: move by 300 forged keys, for a viewer with three vouches"
        yield beside_mean(what, partial(_circle_move, feedback), high=1 / (3 + 1))


def _rank_of_new(feedback: Feedback, keys: int, fitter: Fitter) -> float:
    listed = replace(feedback, services=[*feedback.services, "\U0010ffff"])
    forged = Attacker(MEAN, listed, len(feedback.services)).forge(keys, Plan(1.0, record=0))
    trust = ask(fitter, forged).trust
    return float((trust > trust[-1]).sum() + 1)


def _flood_move(feedback: Feedback, spread: bool, fitter: Fitter) -> float:
    plans = [
        Plan(score, date, record=0, spread=spread)
        for score in (0.0, 1.0)
        for date in (1.0, -0.1)[: 2 - spread]
    ]
    attackers = (
        Attacker(fitter, feedback, int(target)) for target in _by_raters(feedback)[0][[0, 4]]
    )
    return max(attacker.attempt(10_000, plan).move for attacker in attackers for plan in plans)


def _circle_move(feedback: Feedback, fitter: Fitter) -> float:
    target = int(_by_raters(feedback)[0][0])
    friends = np.unique(feedback.rater[feedback.service == target])[:3].tolist()
    viewer = int(np.setdiff1d(feedback.rater, feedback.rater[feedback.service == target])[0])
    vouching = replace(feedback, vouches=[Vouch(viewer, friend, 1.0) for friend in friends])
    attacker = Attacker(fitter, vouching, target, feedback.raters[viewer])
    return max(attacker.attempt(300, Plan(score, record=30)).move for score in (0.0, 1.0))


def _market_error(runs: list[Run], fitter: Fitter) -> float:
    return float(np.mean([np.abs(run.estimates(fitter).trust - run.truth()) for run in runs]))


def lies(sources: Sources) -> Iterator[Figure]:
    """Simulated lies, and forecasts"""
    for liars, own, told, most in ((0.4, 0, list(LIES), 0.03), (0.7, 20, SHARED_LIES, 0.06)):
        for lie in told:
            runs = sources.markets(lie, 10_000, liars, own)
            what, measure = (
                f"10,000 entries, {liars:.0%} {lie}: error",
                partial(_market_error, runs),
            )
            yield beside_mean(what, measure, high=math.inf if lie == "on-off-service" else most)
            if lie == "on-off-service":
                misses = [np.asarray(run.estimates(ADAPTIVE).recent) - run.truth() for run in runs]
                yield Figure("  of `recent`", float(np.abs(misses).mean()))
                yield Figure(
                    "  of a Beta model with a half-life of 15 days", measure(FORGETFUL_BETA)
                )
    runs = [run for lie in SHARED_LIES for run in sources.markets(lie, 2_000)]
    what = f"2,000 entries, 40%: mean error over {len(SHARED_LIES)} lies"
    yield beside_mean(what, partial(_market_error, runs))
    for name, feedback in sources.real("bitcoin-otc", "cloud-feedback").items():
        ours, mean, beta = (forecast(model, feedback) for model in (ADAPTIVE, MEAN, BETA))
        yield Figure(f"{name}: AUC of risk (tuned Beta {beta.auc:.3f})", ours.auc, mean.auc)
        yield Figure(f"{name}: Brier score (tuned Beta {beta.brier:.3f})", ours.brier, mean.brier)
        risk, bad = _forecasts(feedback)
        safest = risk <= np.quantile(risk, 0.25)
        what = f"{name}: bad scores in the safest quarter, whose risk is {risk[safest].mean():.3f}"
        yield Figure(what, bad[safest].mean(), high=1.5 * risk[safest].mean())


def _forecasts(feedback: Feedback) -> tuple[Floats, Floats]:
    """For each entry that `forecast` tests: the risk given beforehand, and whether it was bad."""
    cases, bad = [], feedback.overall(np.ones(len(feedback.criteria))) < 0.5
    for tenth in TENTHS:
        past = feedback.until(feedback.time[len(feedback) * tenth // 10 - 1])
        coming = np.arange(len(past), len(feedback) * (tenth + 1) // 10)
        coming = coming[np.isin(feedback.service[coming], past.service)]
        cases.append([np.asarray(ask(ADAPTIVE, past).risk)[feedback.service[coming]], bad[coming]])
    risk, happened = np.hstack(cases)
    return risk, happened


def explanations(sources: Sources) -> Iterator[Figure]:
    """Explanations"""
    for name, feedback in _communities(sources, "cloud-feedback").items():
        fitted, view = ADAPTIVE(feedback), View(float(feedback.time[-1]), int(feedback.rater[0]))
        told = (
            " ".join(fitted.explain(view, service)) for service in range(len(feedback.services))
        )
        groups = (re.findall(r"([\d,]+) entr(?:y|ies) from", text) for text in told)
        counted = [sum(int(number.replace(",", "")) for number in group) for group in groups]
        adds_up = float(np.mean(counted == np.bincount(feedback.service)))
        yield Figure(f"{name}: share whose groups add up to the entries", adds_up, low=1)


def _seconds(run: Run, fitter: Fitter) -> float:
    def once() -> float:
        start = time.process_time()
        run.estimates(fitter)
        return time.process_time() - start

    return min(once() for _ in range(5))


def cost(sources: Sources) -> Iterator[Figure]:
    """CPU time to fit and rank"""
    scenario = Scenario("market", "scatter", seed=sources.seeds[0], entries=100_000)
    for raters, services in ((200, 160), (20_000, 10_000), (2_000, 1_600)):
        run = generate(replace(scenario, raters=raters, services=services))
        ours = _seconds(run, ADAPTIVE)
        what = f"100,000 entries on {services:,} services ({ours:.2f} s): times `credibility`"
        yield Figure(what, ours / _seconds(run, CREDIBILITY))
    tenth = generate(replace(scenario, entries=10_000, raters=200, services=160))
    yield Figure(
        "the last, over a community a tenth the size", ours / _seconds(tenth, ADAPTIVE), high=12
    )


SECTIONS = (
    crowds,
    held_out_ratings,
    disagreement,
    prober,
    teams,
    keys_with_records,
    many_keys,
    lies,
    explanations,
    cost,
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/scorecard", description=__doc__)
    numbers = range(1, len(SECTIONS) + 1)
    parser.add_argument("--data", type=Path, help="the folder with the public data sets")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(4001, 4006))
    parser.add_argument("--only", type=int, nargs="+", choices=numbers, default=numbers)
    arguments = parser.parse_args()
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    sources, within_limits = Sources(arguments.data, tuple(arguments.seeds)), True
    print(f"{'adaptive':>83}{'mean':>9}  limit")
    for number in arguments.only:
        print(f"{number}. {SECTIONS[number - 1].__doc__}")
        for figure in SECTIONS[number - 1](sources):
            print(figure, flush=True)
            within_limits &= figure.within_limits
    return 0 if within_limits else 1


if __name__ == "__main__":
    sys.exit(main())

"""How long each model takes to rank a community, and how its cost grows with ten times the entries.

Times are CPU seconds, the best of a few runs. Memory is the peak that tracemalloc sees, in a run
of its own. Exits 1 if a ratio misses the target.
"""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

from nodes.files import FileOptions, read_table
from nodes.trust import Feedback, ModelError, View, fit, get_model, model_names
from overlay.errors import BadInput

TARGET = 12
BITCOIN_OTC_ENTRIES = 35_592


def traders(entries: int) -> Feedback:
    """Like Bitcoin OTC: peers rate peers, six entries each, a few very active, a tenth negative."""
    rng = np.random.default_rng(0)
    peers = max(entries // 6, 2)
    activity = rng.lognormal(sigma=1.3, size=peers)
    rater, service = rng.choice(peers, (2, entries), p=activity / activity.sum())
    negative = rng.random(entries) < rng.beta(0.3, 2.7, peers)[service]
    strength = np.minimum(rng.geometric(0.5, entries), 10) / 20
    names = [f"trader-{i}" for i in range(peers)]
    return Feedback.arrange(
        raters=names,
        services=names,
        criteria=["score"],
        rater=rater,
        service=service,
        time=rng.uniform(1.29e9, 1.45e9, entries),
        scores=0.5 + np.where(negative, -strength, strength),
    )


def rank(model: str, feedback: Feedback) -> None:
    """Fit, and answer for every service, as the most active rater sees them."""
    view = View(float(feedback.time[-1]), int(np.bincount(feedback.rater).argmax()))
    fit(model, feedback).services(view, np.arange(len(feedback.services)))


def seconds(model: str, feedback: Feedback, repeats: int) -> float:
    def once() -> float:
        start = time.process_time()
        rank(model, feedback)
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def megabytes(model: str, feedback: Feedback) -> float:
    tracemalloc.start()
    rank(model, feedback)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def scale(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return float(low), float(high)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench-models", description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="ranked in place of generated traders")
    parser.add_argument("--columns", default="rater,service,score,time", help="of the file")
    parser.add_argument("--scale", type=scale, default=(-10, 10), help="of the file: LOW:HIGH")
    parser.add_argument("--model", action="append", help="repeatable; default: every model")
    parser.add_argument("--entries", type=positive, default=BITCOIN_OTC_ENTRIES, help="N")
    parser.add_argument("--repeats", type=positive, default=3)
    return parser.parse_args()


def main(args: argparse.Namespace) -> int:
    models = [get_model(name).name for name in args.model or model_names()]
    if args.file:
        options = FileOptions(columns=args.columns.split(","), scale=args.scale)
        ranked = read_table(args.file, options).feedback()
    else:
        ranked = traders(BITCOIN_OTC_ENTRIES)
    sizes = traders(args.entries), traders(10 * args.entries)
    print(f"Ranking {len(ranked):,} entries; N = {args.entries:,}; target for ratios: {TARGET}\n")
    headings = ("rank s", "N s", "10N s", "ratio", "N MB", "10N MB", "ratio")
    print(f"{'model':12}" + "".join(f"{heading:>9}" for heading in headings))
    missed = False
    for model in models:
        ranking, short, long = (seconds(model, data, args.repeats) for data in (ranked, *sizes))
        small, large = (megabytes(model, data) for data in sizes)
        ratios = {"time": long / max(short, 1e-9), "memory": large / small}
        over = [name for name, ratio in ratios.items() if ratio > TARGET]
        missed = missed or bool(over)
        print(
            f"{model:12}{ranking:9.3f}{short:9.3f}{long:9.3f}{ratios['time']:9.1f}"
            f"{small:9.1f}{large:9.1f}{ratios['memory']:9.1f}"
            + (f"  over target: {', '.join(over)}" if over else ""),
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    try:
        sys.exit(main(arguments()))
    except (BadInput, ModelError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

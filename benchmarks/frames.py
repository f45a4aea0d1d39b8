"""How long ratings take to read from a DataFrame, against the same ratings in a CSV file.

    python -m benchmarks.frames [--rows N] [--repeats N]

Each figure is the least processor time of the repeats, over all threads. The repeats alternate
between the sources, so that a busy machine slows them alike. It exits with 1 if a DataFrame is
slower than its CSV file, or gives other entries.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import polars

from nodes.files import FileOptions, Ratings, Table, read_table

_OPTIONS = FileOptions(scale=(1, 5))
_START = np.datetime64("2020-01-01T00:00:00", "s")
_FIVE_YEARS = 5 * 365 * 86_400


def shapes(rows: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Columns of ratings, from those that repeat a few values to those that hardly repeat any."""
    rng = np.random.default_rng(0)
    raters, services = rng.integers(rows // 20, size=rows), rng.integers(1_000, size=rows)
    seconds = rng.integers(_FIVE_YEARS, size=rows)
    names = {
        "rater": [f"user{each}" for each in raters.tolist()],
        "service": [f"Service {each}" for each in services.tolist()],
    }
    stars = {"score": rng.integers(1, 6, size=rows)}
    moments = (_START + seconds).astype("datetime64[us]")
    days = moments.astype("datetime64[D]").astype("datetime64[us]")
    unix = seconds + _START.astype(np.int64)
    yield "names, days, stars", names | stars | {"time": days}
    yield "names, seconds, stars", names | stars | {"time": moments}
    yield "ids, Unix times, stars", stars | {"rater": raters, "service": services, "time": unix}
    yield "names, days, decimals", names | {"time": days, "score": rng.uniform(1, 5, rows).round(4)}


def same_entries(first: Table, second: Table) -> bool:
    parts = "raters", "services", "criteria", "rater", "service", "time_ms", "steps"
    return all(np.array_equal(getattr(first, part), getattr(second, part)) for part in parts)


def least_seconds(sources: dict[str, Ratings], repeats: int) -> dict[str, float]:
    least, expected = dict.fromkeys(sources, np.inf), None
    for _ in range(repeats):
        for name, source in sources.items():
            start = time.process_time()
            table = read_table(source, _OPTIONS)
            least[name] = min(least[name], time.process_time() - start)
            expected = expected or table
            if not same_entries(table, expected):
                sys.exit(f"{name} gave other entries than the CSV file")
    return least


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| Columns | CSV | pandas | Polars |\n|---|---|---|---|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for shape, columns in shapes(arguments.rows):
            frame, path = pandas.DataFrame(columns), Path(folder, "ratings.csv")
            frame.to_csv(path, index=False)
            sources = {"CSV": path, "pandas": frame, "Polars": polars.DataFrame(columns)}
            seconds = least_seconds(sources, arguments.repeats)
            ratios = [seconds[name] / seconds["CSV"] for name in ("pandas", "Polars")]
            worst = max(worst, *ratios)
            shown = " | ".join(f"{ratio:.2f} of that" for ratio in ratios)
            print(f"| {shape} | {seconds['CSV']:.1f} s | {shown} |", flush=True)
    sys.exit(worst > 1)


if __name__ == "__main__":
    main()

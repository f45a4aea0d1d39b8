"""A purchasing team's scorecard, in which the best supplier's deliveries fail at the end."""

import csv
from random import Random

from nodes import FileOptions

STARS = FileOptions(scale=(1, 5))
LEVELS = {"Alder": 4.8, "Birch": 3.6, "Cobalt": 3.2, "Dunen": 2.9, "Elm": 2.5}


def team_sheet(folder, buyers=6, months=1):
    """Alder has so many `buyers`, who give its Delivery 1 in the last `months`."""
    random, rows = Random(0), [["Date", "Reviewer", "Supplier", "Quality", "Delivery", "Price"]]
    for month in range(1, 12):
        for rater in range(max(buyers, 6)):
            for name, level in LEVELS.items():
                noisy = (random.gauss(level - 0.9 * (rater == 5), 0.4) for _ in range(3))
                scores = [min(max(round(x), 1), 5) for x in noisy]
                if name == "Alder" and month > 11 - months:
                    scores[1] = 1
                if name != "Alder" or rater < buyers:
                    rows.append([f"2025-{month:02}-{10 + rater}", f"Buyer {rater}", name, *scores])
    with (path := folder / "team.csv").open("w", newline="", encoding="utf-8") as out:
        csv.writer(out).writerows(rows)
    return path

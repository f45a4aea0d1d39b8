"""Generated feedback for the benchmarks."""

from pathlib import Path

from nodes.files import write_csv
from nodes.lab import Scenario, generate


def write_market(path: Path, entries: int, seed: int, services: int | None = None) -> list[str]:
    """A CSV file with 20 entries a rater and 30% liars. Returns the services' names."""
    services = services or max(20, entries // 200)
    scenario = Scenario(
        lie="scatter",
        liars=0.3,
        seed=seed,
        entries=entries,
        raters=entries // 20,
        services=services,
    )
    table = generate(scenario).table()
    with path.open("w", newline="") as file:
        write_csv(table, file)
    return list(table.services)

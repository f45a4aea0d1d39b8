"""From a clean delimited file to a checked table."""

import csv
import gzip
from pathlib import Path

import numpy as np

from nodes.files.options import FileOptions
from nodes.files.table import Table
from nodes.values import SCORE_STEPS, normal_name, number_in, parse_time
from overlay.errors import BadInput


def read_table(path: str | Path, options: FileOptions = FileOptions()) -> Table:  # noqa: B008
    """Read and check a whole file."""
    data = Path(path).read_bytes()
    text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()
    lines = [line for line in text.splitlines() if line and line[0] != "#"]
    rows = list(csv.reader(lines)) if "," in lines[0] else [line.split() for line in lines]
    roles = list(options.columns or rows[0])
    if "service" in rows[0]:
        del rows[0]
    if not {"rater", "service"} <= set(roles):
        raise BadInput("name the rater and service columns with --columns")
    cells = dict(zip(roles, zip(*rows, strict=True), strict=True))
    criteria = [role for role in roles if role not in ("rater", "service", "time", "-")]
    raters, rater = np.unique([normal_name(c, "rater") for c in cells["rater"]], False, True)
    services, service = np.unique(
        [normal_name(c, "service") for c in cells["service"]], False, True
    )
    times = [parse_time(c) for c in cells.get("time", ())] or [Path(path).stat().st_mtime]
    time_ms = np.broadcast_to(np.rint(np.array(times) * 1000).astype(np.int64), len(rows))
    low, high = options.scale
    scores = np.array([[number_in(c, low, high, name) for c in cells[name]] for name in criteria])
    steps = np.rint((scores.T - low) / (high - low) * SCORE_STEPS).astype(np.uint16)
    keys = np.column_stack([rater, service, time_ms, steps])
    kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    return Table(
        raters.tolist(),
        services.tolist(),
        criteria,
        rater[kept].astype(np.int32),
        service[kept].astype(np.int32),
        time_ms[kept],
        steps[kept],
        len(rows),
    )

"""Parts of a report, read back for tests to compare."""

import csv
import io

from nodes.report.output import render
from nodes.report.presentation import Presentation


def verdict(report):
    return ["".join(sentence) for sentence in Presentation(report).verdict]


def csv_rows(report):
    return list(csv.DictReader(io.StringIO(render(report, "csv").decode("utf-8-sig"))))

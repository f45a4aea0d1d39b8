"""A fall is plain to see, on the community's own scale, in the terminal and in every report."""

import io
import re
from dataclasses import replace
from pathlib import Path
from random import Random

import openpyxl
import pytest

from nodes import FileOptions, report_file
from nodes.report.output import render
from nodes.results import Change
from nodes.scale import Scale
from tests.harness import cli
from tests.nodes.report.reading import csv_rows, verdict
from tests.teams import STARS, team_sheet

EXAMPLE = Path(__file__).parents[3] / "examples" / "suppliers.csv"


@pytest.mark.parametrize(("buyers", "months"), [(6, 1), (2, 4), (3, 2), (12, 1)])
def test_failed_deliveries_are_in_the_verdict_and_the_alerts(tmp_path, buyers, months):
    report = report_file(team_sheet(tmp_path, buyers, months), None, STARS)
    fall = rf"has got worse: Delivery fell from [45]\.\d\d to 1\.\d\d \({buyers} raters since "
    said = " ".join(verdict(report))
    assert re.search(f"Alder {fall}", said) and said.count("got worse") == 1
    assert "clearly ahead" not in said or not said.startswith("Alder")

    (alder,) = (row for row in csv_rows(report) if row["News"])
    assert (alder["Service"], alder["News"]) == ("Alder", "got worse")
    assert float(alder["Delivery"]) < 1.5 and re.search(fall, alder["Alert"])
    sheet = openpyxl.load_workbook(io.BytesIO(render(report, "xlsx")))["Alerts"]
    assert re.search(fall, sheet["B2"].value)
    assert (
        len(re.findall(fall.replace("Delivery", ".*Delivery.*"), render(report, "html").decode()))
        == 2
    )


def test_a_leaders_fall_is_named_at_once_however_many_others_fell(tmp_path):
    report = report_file(team_sheet(tmp_path, months=0), None, STARS)
    assert verdict(report)[1] == "It is clearly ahead of Birch, which comes next."
    fall = Change(criterion="price", before=0.9, after=0.7, since=0, raters=1)
    fallen = replace(report, services=[replace(a, changes=[fall]) for a in report.services])
    said = verdict(fallen)
    assert (
        said[1] == "Alder has got worse: Price fell from 4.60 to 3.80 (1 rater since 1 Jan 1970)."
    )
    assert said[-1] == "Elm has also got worse." and "clearly" not in " ".join(said)
    delays = replace(fallen, scales={"price": [1000.0, 0.0]})
    assert "got worse: Price rose from 100 to 300" in verdict(delays)[1]


def test_the_terminal_marks_the_fall_and_keeps_to_one_scale(tmp_path):
    sheet = team_sheet(tmp_path)
    done = cli("score", sheet, "--scale=1:5")
    assert [line.split()[0] for line in done.stdout.splitlines() if "got worse" in line] == [
        "Alder"
    ]
    assert "Alder has got worse: Delivery fell from " in done.stderr
    assert not re.search(r"\b0\.\d+ to ", done.stdout)

    strict = cli("score", sheet, "--scale=1:5", "--raters").stdout
    (line,) = (line for line in strict.splitlines() if "stricter" in line)
    offsets = re.findall(r"-\d\.\d+", line)
    assert offsets[0] == offsets[1] and float(offsets[0]) < -0.5


@pytest.mark.parametrize("model", ["adaptive", "mean"])
async def test_one_more_bad_rating_does_not_hide_a_fall(mesh, model):
    await mesh.grow(1)
    client = mesh.client()
    await client.import_file("suppliers", EXAMPLE, STARS)
    for scores in {"Delivery": 1}, {"Quality": 1, "Delivery": 1, "Price": 1}:
        said = verdict(await client.report("suppliers", model=model))
        assert [s for s in said if s.startswith("Cobalt Packaging has got worse")], said
        await mesh.client("second").rate("suppliers", "Cobalt Packaging", scores, scale=(1, 5))
    said = verdict(await client.report("suppliers", model=model))
    assert [s for s in said if s.startswith("Cobalt Packaging has got worse")], said


def test_a_sheets_own_figures_are_told_apart(tmp_path):
    (path := tmp_path / "uptime.csv").write_text("Service,Uptime\nA,99.99%\nB,99.97%\nC,99.50%\n")
    report = report_file(path, None, FileOptions(scale=(0, 100), anonymous=True))
    assert "with 99.99 on a scale of 0 to 100" in verdict(report)[0]
    shown = (
        render(report, "html").decode(),
        cli("score", path, "--scale=0:100", "--anonymous").stdout,
    )
    assert all(figure in text for figure in ("99.99", "99.97", "99.50") for text in shown)
    cells = openpyxl.load_workbook(io.BytesIO(render(report, "xlsx")))["Ranking"]["C"][1:]
    assert [(c.value, c.number_format) for c in cells] == [
        (figure, "#,##0.00") for figure in (99.99, 99.97, 99.5)
    ]


@pytest.mark.parametrize("ends", [(0, 1), (1, 5), (1, 10), (0, 100), (2000, 0), (-3, 3), (0, 1e6)])
def test_scores_that_differ_never_show_alike(ends):
    random, scale = Random(0), Scale(*ends)
    for _ in range(100):
        centre, step = random.choice([0.99, 0.5, 0.001]), random.choice([0.001, 0.003])
        scores = [centre + step * n for n in random.sample(range(4), 3)]
        assert len(set(map(scale.for_scores(scores).text, [0, *scores, 1]))) == 5
    assert scale.for_scores([0.25, 0.25 + 1e-9, 0.5, 1]).decimals == scale.decimals

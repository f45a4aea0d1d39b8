"""Reports, from a file and from real nodes, read back as their readers would."""

import csv
import io
import os
import zipfile
from datetime import UTC, datetime
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pytest

from nodes import BadInput, FileOptions, Unavailable, report_file
from nodes.community.answers import FittedModel
from nodes.report.output import MEDIA_TYPES, render
from nodes.report.presentation import Presentation
from nodes.report.trend import Calendar
from nodes.scale import Scale
from nodes.trust import get_model
from tests.harness import cli, identity
from tests.nodes.report.reading import csv_rows, verdict

STARS = FileOptions(scale=(1, 5))
HEADER = ["Reviewer", "Supplier", "Date", "Quality", "On-time", "Comment", "Order number"]
HOSTILE = [
    '<script>alert(1)</script><img src=x onerror="alert(1)">',
    '=HYPERLINK("x","y")',
    "+1;=2\n@SUM(A1)",
    "gpj.\u202eexe \u2067open",
    "_x202E_ {{ 7 * 7 }} \uffff",
    "#REF! " + "w" * 150,
]


def write(path, rows):
    with path.open("w", newline="", encoding="utf-8") as out:
        csv.writer(out).writerows(rows)
    return path


@pytest.fixture
def scorecard(tmp_path):
    """Blue's deliveries fail from the third quarter. Rows are not in the order of their times."""
    rows = [
        [rater, name, f"Q{quarter} 2025", quality, on_time, said, said and f"PO-{quarter}{rater}"]
        for rater in ("Zoë", "Ben", "Cy", "Di")
        for quarter in (4, 2, 1, 3)
        for name, quality, on_time in (
            ("Großmann AG", 5, 4),
            ("BlueWave", 4, 5 if quarter < 3 else 1),
            ("Quick & Co", 4 if quarter in (2, 3) else 2, 1),
        )
        for said in [f"{rater} on {name} in Q{quarter}" if rater != "Cy" else ""]
    ]
    return write(tmp_path / "suppliers.csv", [HEADER, *rows])


class Page(HTMLParser):
    def __init__(self, data):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(data.decode())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def book(report):
    return openpyxl.load_workbook(io.BytesIO(render(report, "xlsx")))


def test_a_scorecard_is_reported_in_its_own_names_and_scale(scorecard):
    report = report_file(scorecard, None, STARS, model="mean")
    assert verdict(report) == [
        "Großmann AG ranks first of 3, with 4.50 on a scale of 1 to 5.",
        "Quick & Co is last, with 2.00; its weakest point is On-time.",
        "BlueWave has got worse: its mean went from 4.50 (Q1 2025) to 2.50 (Q4 2025). "
        "On-time changed most, from 5.00 to 1.00.",
    ]
    blue = csv_rows(report)[1]
    headings = ["Service", "Score (1 to 5)", "Quality", "On-time", "Mean, Q3 2025", "Trust"]
    assert [blue[each] for each in headings] == ["BlueWave", "3.5", "4.0", "3.0", "2.5", "0.625"]
    sheets = book(report)
    assert [cell.value for cell in sheets["Trend"][3]] == ["BlueWave", 4.5, 4.5, 2.5, 2.5]
    assert [cell.value for cell in sheets["Comments"][2]] == [
        *("Großmann AG", datetime(2025, 10, 1), "Comment", "Ben", 4.5, "PO-4Ben"),
        "Ben on Großmann AG in Q4",
    ]
    text = Page(render(report, "html")).text
    assert "Zoë on BlueWave in Q4" in text and "ref. PO-4Zoë" in text
    assert "Zoë on BlueWave in Q1" not in text


def test_each_comment_stays_with_its_entry_when_entries_are_left_out(tmp_path):
    rows = [
        [rater, service, f"2025-01-0{day}", "" if day == 2 else stars, 3, said, ""]
        for day in (3, 1, 2, 4)
        for service in "ba"
        for rater, stars in (("y", 5), ("x", 2), ("x", 1))
        for said in [f"said {rater} {service} {day} {stars}"]
    ]
    path = write(tmp_path / "ties.csv", [HEADER, *rows])
    report = report_file(path, None, STARS, model="mean", weights={"on-time": 0}, at="2025-01-03")
    found = [(d.service, entry) for d in report.details for entry in d.entries]
    assert len(found) == 12
    for service, entry in found:
        day, stars = datetime.fromtimestamp(entry.time, UTC).day, 1 + 4 * entry.score
        assert entry.comment == f"said {entry.rater} {service} {day} {stars:g}"


def test_lower_is_better_and_mixed_scales(tmp_path):
    rows = [[f"r{n}", s, ms, 4] for n in range(4) for s, ms in (("fast", 200), ("slow", 1500))]
    path = write(tmp_path / "speed.csv", [["rater", "service", "ms", "help"], *rows])
    mixed = report_file(path, None, FileOptions(scale={"*": (1, 5), "ms": (2000, 0)}), model="mean")
    fast = csv_rows(mixed)[0]
    assert (fast["Score (0 to 1)"], fast["help (1 to 5)"]) == ("0.825", "4.0")
    assert fast["ms (0 to 2,000, lower is better)"] == "200.0"

    only_ms = FileOptions(columns=["rater", "service", "ms", "-"], scale=(2000, 0))
    assert verdict(report_file(path, None, only_ms, model="mean")) == [
        "fast ranks first of 2, with 200 on a scale of 0 to 2,000, lower is better.",
        "slow is last, with 1,500.",
    ]
    for row in csv_rows(report_file(path, None, only_ms)):
        score = float(row["Score (0 to 2,000, lower is better)"])
        assert float(row["90% interval from"]) < score < float(row["90% interval to"])
    assert Scale(2000, 0).difference_text(0.1) == "-200"
    assert Scale.of([3, 3]) == Scale.of([-1e308, 1e308]) == Scale()


def test_ties_share_a_place_and_warnings_and_omissions_are_told(tmp_path):
    rows = [
        ["a", "x", 1],
        ["b", "x", 1],
        ["a", "y", 1],
        ["b", "y", 1],
        ["a", "z", 1],
        ["c", "x", ""],
    ]
    path = write(tmp_path / "tie.csv", [["rater", "service", "score"], *rows])
    report = report_file(path, model="mean", min_raters=2)
    assert verdict(report) == ["x and y share first place of 2, with 1.00 on a scale of 0 to 1."]
    assert [row["Rank"] for row in csv_rows(report)] == ["1", "1"]
    text = Page(render(report, "html")).text
    assert "too few raters: 1 service" in text and "no score" in text
    for nothing in report_file(path, min_raters=9), report_file(path, at=0, min_raters=0):
        assert verdict(nothing) == ["There is no rated service to rank."]
        assert all(render(nothing, format_) for format_ in MEDIA_TYPES)


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        (["2025-03-27", "2025-03-28", "2025-06-27", "2025-09-26"], "Q1 2025,Q2 2025,Q3 2025"),
        (["2025-01-05", "2025-02-05", "2025-04-30"], "Jan 2025,Feb 2025,Apr 2025"),
        (["2025-05-05T10:59", "2025-05-05T11:00"], "5 May 10:00,5 May 11:00"),
        (["1970-01-01", *["2025-01-05", "2025-02-05"] * 60], "Jan 2025,Feb 2025"),
        (["1970-01-01"], "1970"),
        ([f"{year}-06-01" for year in range(2000, 2020)], ",".join(map(str, range(2008, 2020)))),
    ],
)
def test_the_trend_takes_periods_that_suit_the_dates(times, labels):
    seconds = [datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() for time in times]
    assert ",".join(Calendar.of(np.sort(seconds), UTC).labels) == labels


def test_quarters_read_in_a_zone_stay_those_quarters(scorecard):
    report = report_file(scorecard, None, FileOptions(scale=(1, 5), zone="Asia/Tokyo"))
    assert report.periods == ["Q1 2025", "Q2 2025", "Q3 2025", "Q4 2025"]
    assert "1 Jan 2025 to 1 Oct 2025" in Presentation(report).basis


def test_other_peoples_text_stays_text(tmp_path):
    names = [text.replace("\n", " ") for text in HOSTILE]
    rows = [
        [name, name, "2025-01-01", 3, 4, text, text]
        for name, text in zip(names, HOSTILE, strict=True)
    ]
    path = write(tmp_path / "=<b>.csv", [[*HEADER[:3], "'=<i>", *HEADER[4:]], *rows])
    report = report_file(path, None, STARS)
    report.notes.append("\x00\x1b[2J\x9b")

    page = Page(render(report, "html"))
    assert not page.tags & {"script", "img", "i", "link", "iframe"}
    assert all(value.startswith("#") for name, value in page.attributes if name in ("href", "src"))
    assert HOSTILE[0] in page.text and "{{ 7 * 7 }}" in page.text

    cells = [cell for sheet in book(report) for row in sheet for cell in row if cell.value]
    assert {cell.data_type for cell in cells} == {"s", "n", "d"}
    assert {cell.quotePrefix for cell in cells if cell.value == HOSTILE[1]} == {True}
    with zipfile.ZipFile(io.BytesIO(render(report, "xlsx"))) as archive:
        xml = "".join(archive.read(name).decode() for name in archive.namelist())
    assert "_x005F_x202E_" in xml and "<f>" not in xml

    text = render(report, "csv").decode("utf-8-sig")
    for delimiter in ",;":
        fields = [f for row in csv.reader(io.StringIO(text), delimiter=delimiter) for f in row]
        assert not [field for field in fields if field.lstrip(' "').startswith(tuple("=+-@"))]
    for written in page.text, text, "".join(str(cell.value) for cell in cells):
        assert not set(written) & set("\x00\x1b\x9b\u202e\u2067\uffff")


def test_thousands_of_services_take_one_fit_and_every_alert_is_shown(tmp_path, monkeypatch):
    rows = [[rater, f"s{n:04}", 1e9 + n, 1 - n / 4000] for n in range(3000) for rater in "ab"]
    path = write(tmp_path / "many.csv", [["rater", "service", "time", "score"], *rows])
    model, answers, fits = get_model("adaptive"), FittedModel._answers, []
    monkeypatch.setattr(model, "fit", lambda *a, fit=model.fit: fits.append(a) or fit(*a))

    def alerting(*args):
        return [
            a | {"alert": "Look!" if a["service"].endswith("99") else None} for a in answers(*args)
        ]

    monkeypatch.setattr(FittedModel, "_answers", alerting)
    report = report_file(path, tmp_path / "many.html", details=5)
    data = (tmp_path / "many.html").read_bytes()
    text = Page(data).text
    assert len(fits) == 1 and len(report.details) == 10 and len(data) < 500_000
    assert "first 5 of 3,000 services, and for 5 more with an alert" in text
    assert "s0099: Look!" in text and "s0599 and 24 others have an alert too" in text
    assert text.count("Look!") == 30 + 3 and "s2998" in text


def test_neither_the_input_nor_an_earlier_report_is_lost(scorecard, tmp_path, monkeypatch):
    before, earlier = scorecard.read_bytes(), tmp_path / "report.html"
    (tmp_path / "soft.csv").symlink_to(scorecard)
    os.link(scorecard, tmp_path / "hard.csv")
    for output in scorecard, tmp_path / "soft.csv", tmp_path / "hard.csv":
        with pytest.raises(BadInput, match="is being read"):
            report_file(scorecard, output, STARS)
    with scorecard.open() as piped:
        cli("report", "--file", "-", "--scale=1:5", "-o", scorecard, stdin=piped, status=2)
    with pytest.raises(BadInput, match=r"\.html, \.xlsx or \.csv"):
        report_file(scorecard, tmp_path / "report.pdf", STARS)
    earlier.write_text("earlier")
    with pytest.raises(BadInput, match="outside the scale"):
        report_file(scorecard, earlier)
    with pytest.raises(Unavailable, match="cannot write"):
        report_file(scorecard, tmp_path / "nowhere" / "report.html", STARS)
    assert (scorecard.read_bytes(), earlier.read_text()) == (before, "earlier")


def test_the_command(scorecard, tmp_path):
    output = tmp_path / "R.HTML"
    done = cli("report", "--file", scorecard, "--scale=1:5", "--min-raters", 2, "--output", output)
    assert done.stdout.startswith("Großmann AG ranks first of 3")
    assert "Großmann AG" in output.read_text()
    assert "either a COMMUNITY" in cli("report", "-o", output, status=2).stderr
    assert "need --file" in cli("report", "c", "--scale=1:5", "-o", output, status=2).stderr


async def test_a_network_gives_the_same_report_as_the_file(mesh, scorecard):
    await mesh.grow(1)
    await mesh.client().import_file("suppliers", scorecard, STARS)
    options = {"at": "2026-01-01", "weights": {"Quality": 2}}
    expected = render(report_file(scorecard, None, STARS, **options), "html").decode()
    for client, verify in (mesh.client(), False), (mesh.client("reader"), True):
        report = await client.report("suppliers", verify=verify, **options)
        assert render(report, "html").decode() == expected
    assert [finding.verdict for finding in report.verification] == ["honest"]


async def test_only_an_established_providers_reply_is_marked_as_one(mesh):
    await mesh.grow(1)
    buyer, provider, stranger = map(mesh.client, ("buyer", "provider", "stranger"))
    first = await buyer.rate("shops", "Acme", 0.2, comment="Late", ref="PO-1")
    for number in range(12):
        await buyer.rate("shops", "Acme", 0.9, comment=f"Fine {number}")
    for client, url in (provider, "https://a.example"), (stranger, "https://b.example"):
        await client.register("shops", "Acme", url, provider=True)
    await buyer.register("shops", "Unrated")
    await buyer.vouch("shops", identity("provider").id)
    await provider.reply("shops", "Acme", "Sorry", to=first.id)
    for _ in range(11):
        await stranger.reply("shops", "Acme", "We are closed")
    report = await buyer.report("shops")

    said = [(by.split(" (")[0], text) for *_, by, _, _, text in book(report)["Comments"].values]
    assert said[11][1] == "Late"
    assert said[12:] == [
        ("The provider", "Sorry"),
        *[("Not confirmed as the provider", "We are closed")] * 9,
    ]
    text = Page(render(report, "html")).text
    assert (text.count("The provider ("), text.count("Not confirmed as the provider")) == (1, 9)
    assert "different addresses: https://a.example, https://b.example" in text
    assert [row["Rank"] for row in csv_rows(report)] == ["1", ""]

"""Dates, digits, names and encodings from outside English, and the Persian calendar."""

from datetime import date, timedelta

import pytest
from babel.dates import format_date

from nodes.cli.output import inert
from nodes.community.spelling import in_quotes, likeness, with_half_spaces
from nodes.files.languages import SOLAR_HIJRI, USUAL_LANGUAGES
from tests.nodes.files.entries import entries, means
from tests.nodes.files.test_times import sheet, times

HALF_SPACED = "ره\u200cنورد"


@pytest.mark.parametrize("language", sorted({*USUAL_LANGUAGES} - {SOLAR_HIJRI, "vi"}))
def test_a_year_of_dates_as_each_language_writes_them(read, language):
    days = [date(2021, month, month + 12) for month in range(1, 13)]
    form = "d MMMM y" if language == "th" else "long"  # Thai adds the era.
    cells = [format_date(day, form, locale=language) for day in days]
    assert [moment[:10] for moment in times(read(sheet(*cells)))] == [*map(str, days)]


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("23. Juni 2021", "2021-06-23T00:00"),
        ("7. Okt. 2021", "2021-10-07T00:00"),
        ("03-Mrz-21", "2021-03-03T00:00"),
        ("Mittwoch, 23. Juni 2021 um 14:30 Uhr", "2021-06-23T14:30"),
        ("1er mars 2021", "2021-03-01T00:00"),
        ("mar. 7 sept. 2021", "2021-09-07T00:00"),
        ("3 ARALIK 2021", "2021-12-03T00:00"),
        ("März 2021", "2021-03-01T00:00"),
        ("2021/03/05 3:04:00 p. m. GMT-5", "2021-03-05T20:04"),
        ("2021/03/05 12:04:00 a.\u202fm. GMT-5", "2021-03-05T05:04"),
        ("2021/03/05 3:04:00 nachm. GMT+1", "2021-03-05T14:04"),
        ("2021/03/05 下午3:04:00 GMT+8", "2021-03-05T07:04"),
        ("2021. 3. 5. 오후 3:04:00", "2021-03-05T15:04"),
        ("2021-01-05 10.30", "2021-01-05T10:30"),
        ("2021-01-05 10.30.00 PM GMT+5:30", "2021-01-05T17:00"),
        ("2021-01-05T10-05", "2021-01-05T15:00"),
        ("2021-01-05 10:30.0", "2021-01-05T10:30"),
        ("2021-01-05+00:00", "2021-01-05T00:00"),
        ("2021-01-05+02:00", "2021-01-04T22:00"),
        ("25.1.2021 klo 10.30", "2021-01-25T10:30"),
        ("25/01/2021 à 10h30", "2021-01-25T10:30"),
        ("\u200f۲۰۲۱/۰۸/۰۲", "2021-08-02T00:00"),
        ("11 آبان 1404", "2025-11-02T00:00"),
        ("یکشنبه ۱۱ آبان\u200cماه ۱۴۰۴ ساعت ۱۰:۳۰", "2025-11-02T10:30"),
        ("20 دي 1403", "2025-01-09T00:00"),
        ("11 Aban 1404", "2025-11-02T00:00"),
        ("آبان ۱۴۰۴", "2025-10-23T00:00"),
    ],
)
def test_spellings(read, cell, moment):
    assert times(read(sheet(cell))) == [f"{moment}:00.000Z"]


@pytest.mark.parametrize(
    "cell",
    [
        "2021-01-05 10,5",
        "2021-01-05 10:30.5",
        "2021-01-05 10-15",
        "2021-01-05T10-30",
        "3 mai 2021 soir",
        "3 mai",
        "31 اسفند 1403",
    ],
)
def test_what_cannot_be_read_rightly_is_refused(refusal, cell):
    assert "line 3" in refusal(sheet("2021-01-05 10:00", cell))


def test_the_other_months_or_the_flag_say_which_language_it_is(read, refusal):
    assert "--language pl" in refusal(sheet("2 listopada 2021"))
    assert times(read(sheet("2 listopada 2021", "2 marca 2021")))[0].startswith("2021-11-02")
    assert times(read(sheet("2 listopada 2021"), language="hr"))[0].startswith("2021-10-02")
    assert times(read(sheet("2 Machi 2021"), language="sw"))[0].startswith("2021-03-02")


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        *((cell, "2024-08-02T00:00") for cell in ("1403/05/12", "1403-5-12", "14030512")),
        ("03/05/12", "2024-08-02T00:00"),
        ("۹۹/۰۵/۱۲", "2020-08-02T00:00"),
        ("22.05.1403", "2024-08-12T00:00"),
        ("1403-05-12T10:30", "2024-08-02T10:30"),
        ("۱۴۰۳/۰۵/۱۲ - ۰۳:۰۴ ب.ظ", "2024-08-02T15:04"),
        ("1403/05", "2024-07-22T00:00"),
        ("2024-08-02", "2024-08-02T00:00"),
    ],
)
def test_the_persian_calendar(read, cell, moment):
    assert times(read(sheet(cell), calendar="persian")) == [f"{moment}:00.000Z"]


def test_each_day_of_a_persian_leap_year_follows_the_last(read, refusal):
    lengths = [31] * 6 + [30] * 6
    days = [f"1403/{m}/{d + 1}" for m, length in enumerate(lengths, 1) for d in range(length)]
    found = [moment[:10] for moment in times(read(sheet(*days, "1404/1/1"), calendar="persian"))]
    assert found == [str(date(2024, 3, 20) + timedelta(days)) for days in range(367)]
    assert "does not exist" in refusal(sheet("1404/12/30"), calendar="persian")


@pytest.mark.parametrize(
    ("abbreviation", "zone", "hour"),
    [
        *(("EST", zone, None) for zone in ("Asia/Dubai", "America/Sao_Paulo")),
        ("CET", "Europe/Istanbul", None),
        ("ET", "Asia/Dubai", None),
        ("EST", "-05:00", 15),
        ("GST", "Asia/Dubai", 6),
        ("AST", "Asia/Riyadh", 7),
        ("BRT", "America/Sao_Paulo", 13),
        ("ART", "-03:00", 13),
    ],
)
def test_a_zone_with_no_abbreviation_takes_only_its_own(read, refusal, abbreviation, zone, hour):
    text = sheet(f"2021-01-05 10:00 {abbreviation}")
    if hour is None:
        assert "another name" in refusal(text, zone=zone)
    else:
        assert times(read(text, zone=zone)) == [f"2021-01-05T{hour:02}:00:00.000Z"]


@pytest.mark.parametrize(
    ("abbreviation", "zone", "hour"),
    [
        ("AST", "+03:00", 7),
        ("EST", "+10:00", 0),
        ("MST", "Asia/Kuala_Lumpur", 2),
        ("VNT", "Asia/Ho_Chi_Minh", 3),
        ("FET", "Europe/Minsk", 7),
    ],
)
def test_an_abbreviation_that_may_be_the_zones_own_is_read_with_a_warning(
    read, abbreviation, zone, hour
):
    table = read(sheet(f"2021-01-05 10:00 {abbreviation}"), zone=zone)
    assert times(table) == [f"2021-01-05T{hour:02}:00:00.000Z"]
    assert any(f"not known to be called {abbreviation}" in each for each in table.warnings)


@pytest.mark.parametrize("cell", ["۴٫۵", "٤٫٥", "۴.۵", "४.५", "\u200f۴٫۵", "۹۰٪"])
def test_digits_of_other_scripts(read, cell):
    assert means(read(f"service,score\na,{cell}\n")) == {"a": 0.9}


def test_a_persian_sheet(read):
    text = "ارزیاب,تامین\u200cکننده,کیفیت,تاریخ,توضیحات\nسارا,پارس,۴٫۵,۱۴۰۳/۰۲/۳۱,خوب\n"
    table = read(text, calendar="persian")
    assert entries(table) == [("سارا", "پارس", "2024-05-20T00:00:00.000Z", {"کیفیت": 9000})]
    assert table.comments == ["خوب"]


@pytest.mark.parametrize(
    "names",
    [
        ("کیان پیک", "كيان پيك"),
        (HALF_SPACED, "ره نورد"),
        ("آریا", "اريا"),
        ("شرکة", "شرکه"),
        ("مُحَمَّد", "محـمد"),
        ("واحد ۱۲", "واحد ١٢"),
    ],
)
def test_names_that_differ_as_arabic_and_persian_do(read, names):
    table = read("rater,service,score\n" + "".join(f"a,{name},1\n" for name in (*names, "پارس")))
    (warning,) = table.warnings
    assert len(table.services) == 3 and f"alike: '{names[0]}' and '{names[1]}'." in warning
    assert likeness(names[0]) == likeness(names[1]) != likeness("پارس")


def test_a_half_space_prints_as_typed_and_other_invisible_marks_do_not():
    assert (inert(HALF_SPACED), in_quotes(HALF_SPACED)) == (HALF_SPACED, f"'{HALF_SPACED}'")
    assert inert("ac\u200cme \u202eره\x1b") == r"ac\u200cme \u202eره\x1b"
    assert with_half_spaces(f"no service {HALF_SPACED!r}") == f"no service '{HALF_SPACED}'"
    assert all(in_quotes(text) == repr(text) for text in ("a'b", "a'\"b", "a\\n\n", "é\x7f"))


def test_the_arabic_code_page_is_offered(read, refusal):
    data = "rater,service,score\nسارا,پارس,1\n".encode("cp1256")
    assert "says 'سارا پارس', give --encoding cp1256" in refusal(data)
    assert entries(read(data, encoding="cp1256"))[0][:2] == ("سارا", "پارس")


def test_short_words_that_could_be_western_are_read_so_with_the_other_readings(read):
    assert read("rater,service,score\nJosé,ÆØÅ,1\n".encode("cp1252")).services == ["æøå"]
    (warning,) = read("rater,service,score\nعلي,نور,1\n".encode("cp1256")).warnings
    assert "says 'علي نور', give --encoding cp1256" in warning


@pytest.mark.parametrize("cut", [b"\xf0\x9f", b"\xf0\x9f\x98", b"\xed\xa0\xbd", b"\xe2\x80"])
@pytest.mark.parametrize("start", ["", "\ufeff"])
@pytest.mark.parametrize("rater", ["Zoë", "Zoe"])
def test_a_character_cut_short_in_a_comment(read, cut, start, rater):
    text = f"{start}Reviewer,Supplier,Quality,Comments\n{rater},Acme,5,\nBen,Acme,4,Cut short "
    table = read(text.encode() + cut + b"\nAna,Bolt,2,Late\n")
    assert (table.raters[0], table.comments) == (rater.lower(), ["", "Cut short", "Late"])
    assert "line 3" in table.warnings[0] and "cut short" in table.warnings[0]


def test_half_of_an_emoji_in_utf_16(read):
    data = "service,score,comment\na,1,Good \ud83d\n".encode("utf-16", "surrogatepass")
    assert read(data).comments == ["Good"]


def test_persian_headings_as_purchasers_write_them(read):
    header = "ردیف,نام ارزیاب,نام تامین کننده,کیفیت,تاریخ ارزیابی\n"
    table = read(header + "۱,سارا,پارس,۴,14030512\n۲,سارا,البرز,۲,14030513\n", calendar="persian")
    assert entries(table)[0] == ("سارا", "پارس", "2024-08-02T00:00:00.000Z", {"کیفیت": 8000})


def test_scores_in_persian_words_from_either_keyboard(read):
    table = read("service,score\na,عالي\nb,خیلی\u200cخوب\n", words=["بد", "خیلی خوب", "عالی"])
    assert means(table) == {"a": 1, "b": 0.5}


@pytest.mark.parametrize(
    ("headings", "other"),
    [
        ("Datum,Lieferung", "3. Juni 2021"),
        ("Miladi,Shamsi", "12 مرداد 1403"),
        ("Date,تاریخ", "1403/05/12"),
    ],
)
def test_a_second_column_of_dates_in_another_language_is_no_rival(read, headings, other):
    table = read(f"service,score,{headings}\na,1,2024-01-31,{other}\n")
    assert times(table) == ["2024-01-31T00:00:00.000Z"]

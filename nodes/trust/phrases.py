"""Wording that the models' explanations share."""

NO_FEEDBACK = "Nobody has rated it, so its trust is the neutral 0.5."


def count(number: float, one: str, many: str = "") -> str:
    """Such as "1 rater" or "2,000 entries"."""
    return f"{int(number):,} {one if number == 1 else many or one + 's'}"


def entries(number: float) -> str:
    return count(number, "entry", "entries")


def duration(seconds: float) -> str:
    """In the largest unit that it fills."""
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds >= length:
            return count(round(seconds / length), unit)
    return count(round(seconds), "second")

"""The apostrophe that keeps a name from being a formula in a spreadsheet, or a comment here."""

import re

# Where lists are separated by semicolons, a spreadsheet starts a new cell after each one.
_ACTIVE = r"""(?=[\s"]*[=+\-@'#%\ufeff])"""
_UNESCAPED = re.compile(f"(^|;){_ACTIVE}")
_ESCAPED = re.compile(f"(^|;)'{_ACTIVE}")


def escape(name: str) -> str:
    return _UNESCAPED.sub(r"\1'", name)


def unescape(cell: str) -> str:
    """Undoes `escape`. Other apostrophes, as in 't Hooft, are part of the name."""
    return _ESCAPED.sub(r"\1", cell) if "'" in cell else cell

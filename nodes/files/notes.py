"""What each step of reading found out, on its way to `Table.reading` and `Table.warnings`."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    reading: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def found(self, aspect: str, finding: str) -> None:
        self.reading.append((aspect, finding))

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message."""
    return repr(text) if len(text) <= 60 else f"{text[:60]!r}..."

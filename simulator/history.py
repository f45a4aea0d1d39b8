"""Every write that a run attempted, and what became of it: the truth that checks go by."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import Enum

from nodes.community import kinds
from overlay.records import Record
from overlay.roster import ROSTER_KEY
from overlay.supersession import Lineage


class Tally(Enum):
    """What is counted in a run, each with its row in the table of results."""

    FAULTS = "Faults"
    ACKNOWLEDGED = "Writes acknowledged"
    ERASURES = "Of those, retractions and purges"
    FAILED_WRITES = "Writes that failed with an error"
    DESTROYED = "Writes destroyed with their last copy"
    REPAIRS = "Repairs checked while faults went on"
    OBSERVATIONS = "Rolled-up observations counted exactly"
    CLONES = "Runs from copied homes counted exactly"
    IMPORTED_ROWS = "Imported rows counted exactly"
    REVOCATIONS = "Revocations checked"
    RIVALS = "Rival charters that both became complete"
    CONTESTED = "Codes that two keys used"
    UNDIALABLE = "Nodes that said that nobody can dial them"
    FAILED_QUERIES = "Queries that failed with an error"
    TOKENS = "Answers that had to honour a token"
    DEGRADED = "Answers marked degraded"
    DEGRADED_STALE = "Of those, missing another's write"
    UNMARKED = "Answers with no mark"
    UNMARKED_STALE = "Of those, stale"


@dataclass(frozen=True)
class Violation:
    """A broken promise."""

    kind: str
    """One of: lost, kept, diverged, stray, stalled, stale, miscounted, refused, admitted,
    misreported, error."""
    detail: str


@dataclass(eq=False)
class Write:
    """One record, from the first attempt to write it."""

    record: Record
    lineage: Lineage
    counts: Counter[str]
    """By service, the observations in it."""
    attempts: int = 0
    refusals: int = 0
    """The attempts that ended with an error which says that no replica took the record."""
    acknowledged: bool = False
    destroyed: bool = False
    """Whether a fault took its last good copy."""

    def supersedes(self, other: "Write") -> bool:
        """The rule, stated for one pair and apart from `Superseders`, which it checks."""
        mine, theirs = self.lineage, other.lineage
        if theirs.erases:
            return other.record.kind != kinds.Purge.KIND and theirs.author in mine.erases
        if mine.sequence and (mine.author, mine.tags) == (theirs.author, theirs.tags):
            if mine.sequence == theirs.sequence:
                return mine.id < theirs.id
            return mine.sequence & mine.sequence - 1 < theirs.sequence < mine.sequence
        return any(
            x in mine.erases for x in (theirs.author, theirs.author + theirs.tags, theirs.id)
        )


class History:
    """The writes by shard and id, the tallies of a run, and the promises that it has broken."""

    def __init__(self) -> None:
        self.shards: dict[bytes, dict[bytes, Write]] = defaultdict(dict)
        self.counts: Counter[Tally] = Counter()
        self.violations: list[Violation] = []

    def attempt(self, record: Record) -> Write:
        shard = self.shards[record.key]
        if record.id not in shard:
            roster = record.key == ROSTER_KEY
            lineage = Lineage.plain(record) if roster else kinds.lineage(record)
            shard[record.id] = Write(record, lineage, Counter() if roster else _counts(record))
        return shard[record.id]

    def writes(self, key: bytes, ids: Collection[bytes] | None = None) -> list[Write]:
        """Those with these ids, or else all, in the order of their first attempts."""
        return [write for id_, write in self.shards[key].items() if ids is None or id_ in ids]

    def has_destroyed(self, key: bytes) -> bool:
        return any(write.destroyed for write in self.shards[key].values())

    def acknowledged(self, key: bytes) -> list[Write]:
        return [write for write in self.shards[key].values() if write.acknowledged]


def standing(writes: Iterable[Write], among: Iterable[Write]) -> list[Write]:
    """Those of `writes` that nothing in `among` supersedes."""
    superseders = [each for each in among if each.lineage.erases or each.lineage.sequence][::-1]
    return [write for write in writes if not any(each.supersedes(write) for each in superseders)]


def total(writes: Iterable[Write]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for write in writes:
        counts.update(write.counts)
    return counts


def _counts(record: Record) -> Counter[str]:
    counts: Counter[str] = Counter()
    if isinstance(batch := kinds.reread(record)[1], kinds.Batch):
        sizes = kinds.column("q", batch.details["count"]) if batch.sequence else [1] * len(batch)
        for service, size in zip(kinds.column("H", batch.service), sizes, strict=True):
            counts[batch.services[service]] += size
    return counts

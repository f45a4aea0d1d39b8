"""Importing one file's rows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np

from nodes.client.importing import notes, recognition
from nodes.client.importing.batches import batches_of, subset
from nodes.client.importing.fingerprints import Rows
from nodes.client.importing.history import History
from nodes.client.importing.storing import Store
from nodes.community import kinds
from nodes.community.values import parse_tag
from nodes.files.table import Table
from nodes.results import Imported
from nodes.session import Session, token_of
from nodes.trust.phrases import count
from overlay import limits
from overlay.errors import BadInput, TrustmeshError
from overlay.runtime import in_thread


@dataclass
class _Plan:
    """The import that a file comes to, once the withdrawn rows are left out."""

    tag: bytes
    rows: Rows | None
    """None if there is nothing to import."""
    batches: list[kinds.Batch] = field(default_factory=list)
    """Of all those rows."""
    withheld: int = 0
    warnings: list[str] = field(default_factory=list)


async def import_table(
    session: Session,
    community: str,
    table: Table,
    progress: Callable[[int, int], None],
    replacing: bool | Collection[str] = False,
    *,
    revive: bool = False,
    anonymous: bool = False,
) -> Imported:
    """Add a table's rows, and then retract the imports with these ids, or with True all others.

    Replacing or reviving brings back rows that this key retracted. Purged rows come back only when
    a founder revives them.
    """
    if reasons := await session.unratable(community, table.services):
        raise BadInput(next(iter(reasons.values())))
    me = bytes.fromhex(session.identity.id)
    history = await History.read(session, community, me)
    plan = await in_thread(
        _plan,
        history,
        table,
        # A file that replaces all others says how things are now. But an anonymous rater stands for
        # one row, which keeps the time at which it was first seen.
        dated_anew=replacing is True and not anonymous,
        revives_retracted=revive or bool(replacing),
        revives_purged=revive and me in (await session.roster()).founders,
    )
    named = {*history.standing} if replacing is True else {*map(parse_tag, replacing or ())}
    leaving = sorted(named & history.standing.keys() - {plan.tag})
    has_notes = not await session.formats.has_first_release(kinds.community_key(community))
    store, added = Store(session, community, history, leaving, has_notes), 0
    try:
        if plan.rows:
            before = (await session.tag_status(community, plan.tag))[2]
            await _add(session, community, history, store, plan, plan.rows, progress)
            added = max(0, (await session.tag_status(community, plan.tag))[2] - before)
        # The others are retracted last, so a failure loses no row, and a second run finishes.
        sizes = await in_thread(lambda: {tag: history.size_of(tag) for tag in leaving})
        await store.keep_borrowed_rows()
        for tag in leaving:
            retraction = kinds.Retraction(tag, {"rows": sizes[tag]})
            record, _ = await session.publish(community, retraction, session.next_time_ms())
            store.written.append(record)
    except TrustmeshError as error:
        if store.written:
            error.args = (f"{error}. Part of the import has taken effect; run it again to finish",)
        raise
    if plan.rows and (
        conflicts := await in_thread(recognition.conflicts, history, plan.rows, leaving)
    ):
        plan.warnings.append(
            f"{conflicts:,} of these rows and an earlier import give two scores for one rater, "
            "service and time, and both count. If this file corrects the earlier ones, import it "
            "with --replace"
        )
    return Imported(
        id=plan.tag.hex(),
        rows=table.rows,
        added=added,
        duplicates=max(0, table.rows - added - plan.withheld),
        withheld=plan.withheld,
        retracted=plan.rows is None,
        warnings=[*table.warnings, *plan.warnings],
        replaced=[tag.hex() for tag in leaving],
        token=token_of(store.written[-limits.OWN_WRITES :]),
    )


def _plan(
    history: History,
    table: Table,
    *,
    dated_anew: bool,
    revives_retracted: bool,
    revives_purged: bool,
) -> _Plan:
    given = Rows(table, history.secret)
    rows, alike = given, np.zeros(len(given), bool)
    if table.undated:
        rows, alike = recognition.with_first_times(history, given)
    file_tag, batches = batches_of(rows.table)
    tag, void = recognition.free_tag(history, file_tag)
    if tag in history.standing:
        void = []
    elif not void:
        void = recognition.retracted_without_words(history, rows)
    found = recognition.withdrawn(history, rows, void)
    purged, retracted = found.purged & (not revives_purged), found.retracted
    warnings = []
    if purged.any():
        warnings.append(
            f"left out {count(purged.sum(), 'row')} that a founder has purged; take them out of "
            "the file"
        )
    if void and not revives_retracted:
        if not purged.any():
            warnings.append(
                f"these very rows were imported before and withdrawn ({void[0].hex()}); --revive "
                "or --replace brings them back"
            )
        return _Plan(void[0], None, withheld=len(rows), warnings=warnings)
    if retracted.any():
        warnings.append(
            f"brought back {count(retracted.sum(), 'row')} that you had retracted"
            if revives_retracted
            else f"left out {count(retracted.sum(), 'row')} that you had retracted; --revive "
            "brings them back"
        )
    kept = ~(purged if revives_retracted else purged | retracted)
    if not kept.any():
        return _Plan(void[0] if void else tag, None, withheld=len(rows), warnings=warnings)
    chosen = given if dated_anew else rows
    is_earlier = chosen.table.time_ms != table.time_ms
    if earlier := (is_earlier & ~found.purged & ~retracted).sum():
        warnings.append(
            f"the file has no dates, and repeats {count(earlier, 'row')} of an earlier import. "
            "Such rows count once; to count them as new ratings, give the file a column of dates"
        )
    if alike.any() and not dated_anew and tag not in history.standing:
        warnings.append(
            f"the file has no dates, and repeats {count(alike.sum(), 'row')} of an earlier import. "
            "The two have little else in common, so both count. If this file corrects the earlier "
            "one, import it with --replace"
        )
    if chosen is not rows or not kept.all():
        rows = Rows(subset(chosen.table, kept), history.secret)
        file_tag, batches = batches_of(rows.table)
        tag, _ = recognition.free_tag(history, file_tag)
    return _Plan(tag, rows, batches, int((~kept).sum()), warnings)


async def _add(
    session: Session,
    community: str,
    history: History,
    store: Store,
    plan: _Plan,
    rows: Rows,
    progress: Callable[[int, int], None],
) -> None:
    tag, everything = plan.tag, np.ones(len(rows), bool)
    # An earlier attempt may have reached only the replica that the history was read from.
    earlier = history.standing[tag].records if tag in history.standing else []
    lacking, borrowed = await in_thread(store.to_store, tag, rows, everything)
    batches = plan.batches if lacking.all() else []
    if lacking.any() and not batches:
        _, batches = await in_thread(batches_of, subset(rows.table, lacking))
    batches, warnings = await _supported(session, community, batches)
    plan.warnings += warnings
    done = len(rows) - int(lacking.sum())

    def sent(more: int) -> None:
        nonlocal done
        progress(done := done + more, len(rows))

    await store.write(earlier)
    await store.add_batches(tag, batches, sent)
    if not batches:
        sent(0)
    if borrowed:
        await store.add_note(tag, notes.Loan(borrowed, rows.table.undated))
    is_hidden = rows.table.undated and not await in_thread(history.is_undated, tag)
    if is_hidden and not await session.formats.has_first_release(kinds.community_key(community)):
        await store.add_note(tag, notes.Loan({}, undated=True))


async def _supported(
    session: Session, community: str, batches: list[kinds.Batch]
) -> tuple[list[kinds.Batch], list[str]]:
    """The batches as the replicas can take them, and a warning if that leaves words out."""
    used = {name for batch in batches for name in batch.details}
    key = kinds.community_key(community)
    if used & {"count", "repeat"}:
        await session.formats.require(key, 2)
        return batches, []
    if not used or not await session.formats.has_first_release(key):
        return batches, []
    warning = (
        "comments and references are left out, as some nodes still run the first release. Import "
        "the file again once they are upgraded"
    )
    has_words = "comments" in used or "refs" in used
    return [replace(batch, details={}) for batch in batches], [warning] if has_words else []

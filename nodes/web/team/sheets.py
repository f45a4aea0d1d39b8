"""Uploading a sheet, seeing how it was understood, and then counting it or withdrawing it."""

import asyncio
import re
import secrets
import shutil
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from fastapi import APIRouter, Response
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException, MultiPartParser

from nodes.client.deputy import Deputy
from nodes.community.spelling import in_quotes
from nodes.files import Table, read_table
from nodes.files.remedies import FileError, Remedy
from nodes.files.table import scores_of
from nodes.results import Imported
from nodes.scale import Scale
from nodes.web import bodies
from nodes.web import limits as web_limits
from nodes.web.pages import as_given
from nodes.web.team.links import imported_raters
from nodes.web.team.lists import Lists, lists_of, names_of
from nodes.web.team.sheet_options import OPTIONS, Offer, fields_in, offer_of, options_in
from nodes.web.team.slips import likely_slips
from nodes.web.team.store import Sheet, TeamStore
from nodes.web.team.visit import ByManager, Form, Visit
from overlay import limits
from overlay.errors import BadInput, NotFound, OverLimit, TrustmeshError

router = APIRouter()

_PREVIEW_ROWS = 5
_MOST_FIELDS = 8
_MOST_SLIPS = 5


async def count_sheet(
    store: TeamStore,
    deputy: Deputy,
    community: str,
    name: str,
    table: Table,
    replacing: Collection[str],
    *,
    from_machine: bool,
) -> Imported:
    """Import a sheet in place of the sheets with these ids, and list it for the managers.

    Whoever uploads rows and confirms them wants them to count, even if they were withdrawn. The
    machine reads its file at every start, which says nothing of the kind.
    """
    imported = await deputy.import_sheet(community, table, replacing, revive=not from_machine)
    if not imported.retracted:
        sheet = Sheet(imported.id, name, imported.rows, time.time(), from_machine)
        store.keep_sheet(community, sheet)
    for id_ in imported.replaced:
        store.forget_sheet(community, id_)
    return replace(imported, warnings=[*map(_advice_for_a_gateway, imported.warnings)])


def _advice_for_a_gateway(warning: str) -> str:
    """In place of the flags of `trustmesh import`."""
    warning = re.sub(r"--revive( or --replace)?", "uploading the file in the browser", warning)
    return warning.replace("import it with --replace", "withdraw the earlier sheet under Sheets")


@router.get("/team/sheets")
async def sheets_page(visit: ByManager) -> Response:
    return await _show_sheets(visit)


@router.post("/team/sheets")
async def upload_sheet(visit: ByManager) -> Response:
    try:
        form = await _receive(visit)
    except BadInput as error:
        return await _show_sheets(visit, error)
    return await _show_preview(visit, form)


@router.post("/team/preview")
async def act_on_preview(visit: ByManager) -> Response:
    form = await visit.form()
    if "discard" in form:
        _discard_uploads(visit)
        return visit.go("sheets")
    if not _path_of(visit, form.get("upload", "")).exists():
        gone = "that upload is no longer waiting. If it is not in the list below, upload it again"
        return await _show_sheets(visit, gone)
    if "count" not in form:
        return await _show_preview(visit, form)
    replacing = [s.id for s in visit.store.sheets(visit.community) if s.id == form.get("replace")]

    async def count(deputy: Deputy) -> Imported:
        table, name = await _read(visit, form), form.get("name", "")
        imported = await count_sheet(
            visit.store, deputy, visit.community, name, table, replacing, from_machine=False
        )
        # The preview has shown the others.
        return replace(imported, warnings=[w for w in imported.warnings if w not in table.warnings])

    try:
        imported = await visit.call(count, heavy=True)
    except TrustmeshError as error:
        return await _show_preview(visit, form, error)
    _discard_uploads(visit)
    return await _show_sheets(visit, imported=imported)


@router.post("/team/withdraw-sheet")
async def withdraw_sheet(visit: ByManager) -> Response:
    id_ = (await visit.form()).get("id", "")
    if id_ not in [sheet.id for sheet in visit.store.sheets(visit.community)]:
        raise NotFound("that sheet has been withdrawn already")
    await visit.call(lambda deputy: deputy.retract(visit.community, id_))
    visit.store.forget_sheet(visit.community, id_)
    return visit.go("sheets", done="withdrawn")


async def _receive(visit: Visit) -> Form:
    """Put the uploaded file in the waiting folder, and return the fields for its preview."""
    headers = visit.request.headers
    if not headers.get("content-type", "").startswith("multipart/form-data"):
        raise BadInput("choose a file to upload")
    stream = bodies.chunks(visit.request, limits.FILE_BYTES + web_limits.BODY_BYTES)
    try:
        sent = await MultiPartParser(headers, stream, max_files=1, max_fields=_MOST_FIELDS).parse()
    except (MultiPartException, ValueError):
        raise BadInput("the upload arrived damaged; try again") from None
    except HTTPException as error:
        if error.status_code != 413:
            raise
        size = limits.FILE_BYTES >> 20
        raise OverLimit(f"the file holds more than the limit of {size} MiB; split it") from None
    try:
        visit.require_own_form(sent.get("token"))
        file, id_ = sent.get("file"), secrets.token_hex(8)
        if not (isinstance(file, UploadFile) and file.filename):
            raise BadInput("choose a file to upload")
        _discard_uploads(visit)
        await asyncio.to_thread(_save, file.file, _path_of(visit, id_))
        ends = {end: str(sent.get(end, "")) for end in ("worst", "best")}
        return Form({"upload": id_, "name": file.filename[: limits.NAME_CHARACTERS], **ends})
    finally:
        await sent.close()


def _path_of(visit: Visit, upload: str) -> Path:
    """The file's own name plays no part in this."""
    if not re.fullmatch(r"[0-9a-f]{16}", upload):
        raise BadInput("choose a file to upload")
    return visit.team.uploads / f"{visit.link.id}-{upload}"


def _save(source: BinaryIO, path: Path) -> None:
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with path.open("wb") as target:
        shutil.copyfileobj(source, target)


def _discard_uploads(visit: Visit) -> None:
    for path in visit.team.uploads.glob(f"{visit.link.id}-*"):
        path.unlink(missing_ok=True)


async def _read(visit: Visit, form: Form) -> Table:
    return await asyncio.to_thread(read_table, _path_of(visit, form["upload"]), options_in(form))


async def _show_sheets(
    visit: Visit, error: object = None, imported: Imported | None = None
) -> Response:
    sheets, scale = visit.store.sheets(visit.community), (await lists_of(visit)).usual_scale
    return visit.show("sheets", error, sheets=sheets, scale=scale, imported=imported)


async def _show_preview(visit: Visit, form: Form, error: object = None) -> Response:
    lists, table, offers = await lists_of(visit), None, []
    try:
        table = await visit.call(lambda _: _read(visit, form), heavy=True)
    except FileError as fault:
        error = f"“{OPTIONS[fault.option].label}” {fault.cause}" if fault.option else fault.cause
        offers = [offer_of(remedy, form) for remedy in fault.remedies]
    except BadInput as fault:
        error = str(fault).removeprefix(f"{_path_of(visit, form['upload'])}: ")
    warnings = []
    if table:
        warnings = [*table.warnings, *_other_scales(table, lists), *_near_criteria(table, lists)]
    said = " ".join([str(error), *warnings])
    return visit.show(
        "preview",
        error,
        form=form,
        table=table,
        warnings=warnings,
        first_rows=list(_first_rows(table)) if table else [],
        scales=dict.fromkeys(_scales_of(table)) if table else [],
        known_services=lists.services,
        sheets=visit.store.sheets(visit.community),
        fields=fields_in(form),
        offers=offers,
        slips=await _offers_to_join_names(visit, form, table, lists) if table else [],
        options=OPTIONS.values(),
        prominent=[o for o in OPTIONS.values() if f"“{o.label}”" in said or form.get(o.name)],
    )


def _scales_of(table: Table) -> list[Scale]:
    return [Scale.of(table.scales.get(criterion)) for criterion in table.criteria]


def _other_scales(table: Table, lists: Lists) -> Iterator[str]:
    for key, scale in zip(table.criteria, _scales_of(table), strict=True):
        known = lists.criteria.get(key)
        if known and known.in_network and known.scale != scale:
            yield (
                f"{known.name} is on a scale of {scale} here, and of {known.scale} in the earlier "
                "ratings. If both count, its scores will be shown and asked for from 0 to 1"
            )


def _spelled(table: Table, keys: Iterable[str]) -> dict[str, str]:
    return {key: table.spellings.get(key, key) for key in keys}


def _near_criteria(table: Table, lists: Lists) -> Iterator[str]:
    slips = likely_slips(_spelled(table, table.criteria), names_of(lists.criteria))
    for typed, meant in slips.items():
        yield (
            f"{in_quotes(typed)} is a new criterion here. If it is {in_quotes(meant)}, correct the "
            "heading in the file, and upload it again"
        )


async def _offers_to_join_names(
    visit: Visit, form: Form, table: Table, lists: Lists
) -> list[Offer]:
    """The reader compares a file's names with each other, and this with the community's."""
    raters = {key: each.name for key, each in (await imported_raters(visit)).items()}
    slips = likely_slips(_spelled(table, table.services), names_of(lists.services))
    slips |= likely_slips(_spelled(table, table.raters), raters)
    joined = options_in(form).alias or {}
    remedies = [
        Remedy(f"if {in_quotes(typed)} is {in_quotes(meant)}", alias={**joined, typed: meant})
        for typed, meant in slips.items()
    ]
    # The clause says it all, where the option's value would repeat every earlier pair.
    return [replace(offer_of(remedy, form), changes=[]) for remedy in remedies[:_MOST_SLIPS]]


def _first_rows(table: Table) -> Iterator[dict[str, object]]:
    scales = _scales_of(table)
    for row, scores in enumerate(scores_of(table.steps[:_PREVIEW_ROWS]).tolist()):
        yield {
            "time": int(table.time_ms[row]) / 1000,
            "rater": table.raters[table.rater[row]],
            "service": table.services[table.service[row]],
            "scores": [
                as_given(score, scale) if score == score else "–"
                for scale, score in zip(scales, scores, strict=True)
            ],
            "comment": table.comments[row] if table.comments else "",
        }

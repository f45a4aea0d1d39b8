"""The rating form, and earlier ratings to correct or withdraw."""

import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, replace

from fastapi import APIRouter, Response

from nodes.client.deputy import Rating
from nodes.community.kinds import TAG_BYTES
from nodes.community.values import normal_name
from nodes.web.pages import as_given
from nodes.web.team.links import imported_raters, probably_meant, require_no_link
from nodes.web.team.lists import Item, Lists, lists_of
from nodes.web.team.store import KeptRating, Role
from nodes.web.team.visit import ByColleague, ByManager, Form, Visit, number_in_field
from overlay.errors import BadInput, NotFound, Refused, TrustmeshError, Unconfirmed

router = APIRouter()

_PAGE_ROWS = 20
_GONE = "that rating is no longer there. It has been corrected or withdrawn"


@dataclass(frozen=True)
class Earlier:
    """A page of the ratings that came through links, the latest first."""

    ratings: list[tuple[KeptRating, Rating]]
    total: int
    older: int | None
    """Where the next page starts, if there is one."""


@router.get("/team/rate")
async def rating_page(
    visit: ByColleague, service: str = "", correct: str = "", start: int = 0
) -> Response:
    if not visit.link.name:
        return await _ask_for_name(visit)
    lists, form = (await lists_of(visit)).offered(), Form({"service": service})
    if correct:
        rating = await _standing(visit, _own(visit, correct))
        lists, form = _also_offering(lists, rating), _filled_in(rating, correct)
    return await _show_form(visit, lists, form, start=start)


@router.post("/team/rate")
async def save_rating(visit: ByColleague) -> Response:
    form = await visit.form()
    # The same form with the same answers gets the same id, so sending it twice rates once.
    request = repr((visit.link.id, form.multi_items()))
    lists, old = (await lists_of(visit)).offered(), None
    id_ = await visit.call(lambda deputy: deputy.rating_id(visit.community, request))
    if form.get("correct"):
        if visit.store.rating(id_) and not visit.store.rating(form["correct"]):
            return visit.go("rate", done="corrected")
        old = _own(visit, form["correct"])
        lists = _also_offering(lists, await _standing(visit, old))
    try:
        await _send(visit, _rating_in(form, lists, visit.link.name), id_, old)
        if old:  # Only now, so that a failure loses neither.
            await _withdraw(visit, old)
    except TrustmeshError as error:
        return await _show_form(visit, lists, form, error)
    return visit.go("rate", done="corrected" if old else "rated")


@router.post("/team/withdraw-rating")
async def withdraw_rating(visit: ByColleague) -> Response:
    form = await visit.form()
    if visit.manages and "anyone" in form:
        if (kept := visit.store.rating(form.get("id", ""))) is None:
            raise NotFound(_GONE)
        await _withdraw(visit, kept)
        return visit.go("ratings", done="withdrawn")
    await _withdraw(visit, _own(visit, form.get("id", "")))
    return visit.go("rate", done="withdrawn")


@router.get("/team/ratings")
async def everybodys_ratings(visit: ByManager, start: int = 0) -> Response:
    return visit.show("ratings", earlier=await _earlier(visit, None, start))


@router.get("/team/name")
async def name_page(visit: ByManager) -> Response:
    return await _ask_for_name(visit)


@router.post("/team/name")
async def save_name(visit: ByManager) -> Response:
    """The machine's link is the only one that nobody named, so its holder may mend a mistake."""
    name = (await visit.form()).get("name", "").strip()
    if visit.link.from_machine:
        try:
            require_no_link(visit, Role.MANAGER, name, besides=visit.link)
        except BadInput as error:
            return await _ask_for_name(visit, error)
        visit.store.name_link(visit.link, name)
    return visit.go("rate")


async def _ask_for_name(visit: Visit, error: object = None) -> Response:
    return visit.show("name", error, raters=await imported_raters(visit))


async def _show_form(
    visit: Visit, lists: Lists, form: Form, error: object = None, start: int = 0
) -> Response:
    rater = normal_name(visit.link.name, "rater")
    earlier, in_sheets, meant = Earlier([], 0, None), 0, None
    # Whatever else fails, what the person typed is shown again.
    with suppress(*([TrustmeshError] if error else [])):
        earlier = await _earlier(visit, rater, start)
        raters = await imported_raters(visit)
        if standing := raters.get(rater):
            in_sheets = max(0, standing.feedback - earlier.total)
        elif visit.link.from_machine:
            meant = probably_meant(visit.link.name, raters)
    nonce = form.get("nonce") or secrets.token_hex(TAG_BYTES)
    return visit.show(
        "rate",
        error,
        lists=lists,
        form=form,
        nonce=nonce,
        earlier=earlier,
        in_sheets=in_sheets,
        meant=meant,
    )


def _rating_in(form: Form, lists: Lists, rater: str) -> Rating:
    if (service := lists.services.get(form.get("service", ""))) is None:
        raise BadInput("choose what you are rating from the list")
    scores, scales = {}, {}
    for key, criterion in lists.criteria.items():
        if text := form.get(f"score:{key}", "").strip():
            name, scale = criterion.name, criterion.scale
            value = number_in_field(text, f"the score for {name}")
            scores[name], scales[name] = (value - scale.worst) / (scale.best - scale.worst), scale
            if not 0 <= scores[name] <= 1:
                raise BadInput(f"the score for {name} is {text}, but its scale is {scale}")
    if not scores:
        raise BadInput("give at least one score")
    return Rating(rater, service.name, scores, scales, form.get("comment", ""), form.get("ref", ""))


def _filled_in(rating: Rating, id_: str) -> Form:
    fields = {"correct": id_, "comment": rating.comment, "ref": rating.ref}
    fields["service"] = normal_name(rating.service, "service")
    for name, score in rating.scores.items():
        fields[f"score:{normal_name(name, 'criterion')}"] = as_given(score, rating.scales[name])
    return Form(fields)


def _also_offering(lists: Lists, rating: Rating) -> Lists:
    """A rating can be corrected even if what it rates has since been taken off the lists."""
    service = normal_name(rating.service, "service")
    criteria = [Item(normal_name(n, "criterion"), n, scale) for n, scale in rating.scales.items()]
    return Lists(
        {service: Item(service, rating.service), **lists.services},
        {**lists.criteria, **{criterion.key: criterion for criterion in criteria}},
    )


async def _send(visit: Visit, rating: Rating, id_: str, old: KeptRating | None) -> None:
    """The rating is noted before it is sent, so none can count that its rater cannot find."""
    community, rater = visit.community, normal_name(rating.rater, "rater")
    time_ms = old.time_ms if old else time.time_ns() // 1_000_000
    kept = visit.store.rating(id_) or KeptRating(id_, community, rater, time_ms, b"")
    visit.store.keep_rating(kept)  # Before any wait, so a second click finds the same time.
    try:
        record = await visit.call(lambda d: d.signed(community, rating, id_, kept.time_ms))
        visit.store.keep_rating(replace(kept, record=record.id))
        await visit.call(lambda deputy: deputy.send(community, record))
    except (BadInput, Refused) as error:  # After any other error, it may have been taken.
        if not isinstance(error, Unconfirmed):
            visit.store.forget_rating(id_)
        raise


async def _withdraw(visit: Visit, kept: KeptRating) -> None:
    with suppress(NotFound):
        await visit.call(lambda deputy: deputy.retract(kept.community, kept.id))
    visit.store.forget_rating(kept.id)


def _own(visit: Visit, id_: str) -> KeptRating:
    kept = visit.store.rating(id_)
    holder = visit.community, normal_name(visit.link.name, "rater")
    if kept is None or (kept.community, kept.rater) != holder:
        raise NotFound(_GONE)
    return kept


async def _standing(visit: Visit, kept: KeptRating) -> Rating:
    found = await visit.call(lambda deputy: deputy.ratings(kept.community, [kept.record]))
    if kept.record not in found:
        raise NotFound(_GONE)
    return found[kept.record]


async def _earlier(visit: Visit, rater: str | None, start: int) -> Earlier:
    all_kept = [kept for kept in visit.store.ratings(visit.community, rater) if kept.record]
    start = max(0, start)
    end = start + _PAGE_ROWS
    records = [kept.record for kept in all_kept[start:end]]
    found = await visit.call(lambda deputy: deputy.ratings(visit.community, records))
    ratings = [(kept, found[kept.record]) for kept in all_kept[start:end] if kept.record in found]
    return Earlier(ratings, len(all_kept), end if end < len(all_kept) else None)

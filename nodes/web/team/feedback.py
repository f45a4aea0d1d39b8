"""The feedback on one service: as colleagues read it, and as its supplier reads and answers it.

A supplier's page is made from the service that its link names, and never from the request. It
shows no rater's name, no rank, and not the model's alert or reasons, which may name either.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from fastapi import APIRouter, Response

from nodes.report.wording import Criterion, Sentence, falls, news
from nodes.results import Entry, History, ProviderReply, Trust
from nodes.scale import Scale
from nodes.web.team.visit import ByColleague, ByManagerOrSupplier, BySupplier, Form, Visit
from overlay.errors import BadInput, NotFound, TrustmeshError

router = APIRouter()

_PAGE_ROWS = 25


@dataclass(frozen=True)
class Feedback:
    answer: Trust
    history: History

    @cached_property
    def criteria(self) -> Mapping[str, Criterion]:
        """Only those that this service was rated on."""
        used = {*self.answer.by_criterion, *(c for e in self.history.entries for c in e.scores)}
        return {key: Criterion.of(self.answer, key) for key in sorted(used)}

    @property
    def news(self) -> list[Sentence]:
        """On its falls and then on its rises, where it has any."""
        return news(self.answer, self.answer)

    @property
    def has_fallen(self) -> bool:
        return bool(falls(self.answer))

    @property
    def scale(self) -> Scale:
        return Scale.shared(criterion.scale for criterion in self.criteria.values())

    @property
    def entries(self) -> list[Entry]:
        """The latest first."""
        return self.history.entries[::-1]

    def replies_to(self, entry: Entry) -> list[ProviderReply]:
        return [reply for reply in self.history.replies if reply.to and reply.to == entry.id]

    @property
    def general_replies(self) -> list[ProviderReply]:
        """With those whose rating has since been corrected or withdrawn."""
        ids = {entry.id for entry in self.history.entries if entry.id}
        return [reply for reply in self.history.replies if reply.to not in ids]


@router.get("/team/service")
async def service_page(visit: ByColleague, service: str, start: int = 0) -> Response:
    return await _show(visit, "service", service, start, Form())


@router.get("/team/feedback")
async def supplier_page(visit: BySupplier, start: int = 0) -> Response:
    return await _show(visit, "feedback", visit.link.name, start, Form())


@router.post("/team/feedback")
async def save_reply(visit: BySupplier, start: int = 0) -> Response:
    form, community, service = await visit.form(), visit.community, visit.link.name
    text, to = form.get("text", "").strip(), form.get("to") or None
    try:
        sent = [(reply.text, reply.to) for reply in await _replies_from_here(visit, service)]
        if (text, to) not in sent:
            await visit.call(lambda deputy: deputy.reply_as_supplier(community, service, text, to))
    except TrustmeshError as error:
        if isinstance(error, NotFound):
            # What was typed moves to the form for a general reply.
            error = BadInput("that rating has been corrected or withdrawn. Your reply is below")
            form = Form({"text": text})
        return await _show(visit, "feedback", service, start, form, error)
    return visit.go("feedback", done="replied", start=start)


@router.post("/team/withdraw-reply")
async def withdraw_reply(visit: ByManagerOrSupplier) -> Response:
    form = await visit.form()
    service = form.get("service", "") if visit.manages else visit.link.name
    # The gateway's key signs sheets and ratings too, so the id must be shown to be a reply's.
    if form.get("id") not in [reply.id for reply in await _replies_from_here(visit, service)]:
        raise NotFound("that reply has been withdrawn already")
    await visit.call(lambda deputy: deputy.retract(visit.community, form["id"]))
    if visit.manages:
        return visit.go("service", service=service, done="withdrawn")
    return visit.go("feedback", done="withdrawn")


async def _history(visit: Visit, service: str) -> History:
    """Every model gives the same entries and replies, and this one costs the least."""
    return await visit.call(lambda deputy: deputy.history(visit.community, service, model="mean"))


async def _replies_from_here(visit: Visit, service: str) -> list[ProviderReply]:
    try:
        history = await _history(visit, service)
    except NotFound:  # Its message suggests other services' names.
        return []
    return [reply for reply in history.replies if reply.author == visit.team.deputy.identity.id]


async def _show(
    visit: Visit, page_name: str, service: str, start: int, form: Form, error: object = None
) -> Response:
    try:
        feedback = Feedback(
            await visit.call(lambda deputy: deputy.trust(visit.community, service)),
            await _history(visit, service),
        )
    except NotFound:
        feedback = None
    return visit.show(
        page_name,
        error,
        name=feedback.answer.name if feedback else service,
        feedback=feedback if feedback and feedback.entries else None,
        start=max(0, start),
        end=max(0, start) + _PAGE_ROWS,
        form=form,
    )

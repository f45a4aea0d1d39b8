"""Which rater a name means. Keys and imported raters may share names, and so may two imports."""

import re
from bisect import bisect_left, bisect_right

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Feedback
from overlay.errors import BadInput, NotFound

KEY_ID = re.compile(r"[0-9a-f]{40}")


def importer_of(feedback: Feedback, rater: int) -> str | None:
    importer = feedback.importer[rater]
    return None if importer == OWN_KEY else feedback.raters[importer] or None


def key_index(feedback: Feedback, id_: str) -> int | None:
    """The rater that is this key. Among raters of one name, a key comes first."""
    index = feedback.rater_index(id_)
    return index if index is not None and feedback.importer[index] == OWN_KEY else None


def has_entries(feedback: Feedback) -> Bools:
    """For each rater. A vouch, a profile or a retracted import leaves one that has none."""
    active = np.zeros(len(feedback.raters), bool)
    active[feedback.rater] = True
    return active


def find_rater(feedback: Feedback, active: Bools, name: str, caller: str) -> int | None:
    """The rater that a person means by `name`. None is a key that the community has not seen.

    One that is not `active` is meant only if the name fits none that is.
    """
    if (key := key_index(feedback, name)) is not None:
        return key
    bare, at, importer = name.rpartition("@")
    readings = [_named(feedback, name, ""), _named(feedback, bare, importer) if at else []]
    preferred = [[rater for rater in reading if active[rater]] for reading in readings]
    raters = next(filter(None, preferred + readings), [])
    found = {importer_of(feedback, rater) or "": rater for rater in raters}
    if len(found) == 1:
        return raters[0]
    if caller in found:
        return found[caller]
    if found:
        shared = feedback.raters[raters[0]]
        choices = ", ".join(f"{shared}@{key[:12]}" for key in list(found)[:10])
        raise BadInput(f"several importers have a rater {shared!r}; say which: {choices}")
    if KEY_ID.fullmatch(name):
        return None
    raise NotFound(f"there is no rater {name!r}")


def _named(feedback: Feedback, name: str, importer: str) -> list[int]:
    """The raters of this name whose importer's id starts so."""
    named = range(bisect_left(feedback.raters, name), bisect_right(feedback.raters, name))
    return [rater for rater in named if (importer_of(feedback, rater) or "").startswith(importer)]

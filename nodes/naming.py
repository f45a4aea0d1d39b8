"""Which rater a name means. Keys and imported raters may share names, and so may two imports."""

import re
from bisect import bisect_left, bisect_right

from nodes.trust.feedback import OWN_KEY, Feedback
from overlay.errors import BadInput, NotFound

_KEY_ID = re.compile(r"[0-9a-f]{40}")


def importer_of(feedback: Feedback, rater: int) -> str | None:
    importer = feedback.importer[rater]
    return None if importer == OWN_KEY else feedback.raters[importer] or None


def key_index(feedback: Feedback, id_: str) -> int | None:
    """The rater that is this key. Among raters of one name, a key comes first."""
    index = feedback.rater_index(id_)
    return index if index is not None and feedback.importer[index] == OWN_KEY else None


def find_rater(feedback: Feedback, name: str, caller: str) -> int | None:
    """The rater that a person means by `name`. None is a key that the community has not seen."""
    if (key := key_index(feedback, name)) is not None:
        return key
    bare, importer = name, ""
    if feedback.rater_index(name) is None and "@" in name:
        bare, _, importer = name.rpartition("@")
    named = range(bisect_left(feedback.raters, bare), bisect_right(feedback.raters, bare))
    found = {importer_of(feedback, rater) or "": rater for rater in named}
    found = {key: rater for key, rater in found.items() if key.startswith(importer)}
    if len(found) == 1:
        return found.popitem()[1]
    if caller in found:
        return found[caller]
    if found:
        choices = ", ".join(f"{bare}@{key[:12]}" for key in list(found)[:10])
        raise BadInput(f"several importers have a rater {bare!r}; say which: {choices}")
    if _KEY_ID.fullmatch(name):
        return None
    raise NotFound(f"there is no rater {name!r}")

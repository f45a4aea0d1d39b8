"""Every error that trustmesh raises on purpose. Each has a code, so it survives the wire."""


class TrustmeshError(Exception):
    """The base of all trustmesh errors. Its message names the cause."""

    code = "error"


class BadInput(TrustmeshError, ValueError):
    """The request is wrong as it stands; sending it again will not help."""

    code = "bad-input"


class OverLimit(BadInput):
    """Something is larger than a stated limit, which the message names."""

    code = "over-limit"


class Malformed(BadInput):
    """Bytes or values that are not what the protocol says. Sent on as plain bad input."""


class UnknownOperation(BadInput):
    """The node is of an earlier release, which lacks the operation `op`.

    Released nodes have no code for this. `from_wire` knows it by its words, which cannot change.
    """

    WORDS = "this node has no operation "

    @classmethod
    def named(cls, op: str) -> "UnknownOperation":
        return cls(f"{cls.WORDS}{op!r}")

    @property
    def op(self) -> str:
        return str(self).removeprefix(self.WORDS).strip("'")


class Superseded(BadInput):
    """The record would not take effect, because the shard holds one that replaces it."""

    code = "superseded"


class NotFound(TrustmeshError):
    """No such community, service, rater or entry."""

    code = "not-found"


class Refused(TrustmeshError):
    """The other side will not deal with us: another network, or no admission."""

    code = "refused"


class Mismatch(Refused):
    """The other side has another protocol version, network or replica count."""


class Unavailable(TrustmeshError):
    """It could not be done now: no peer, no quorum, a full disk. Trying again is safe."""

    code = "unavailable"


class Unreachable(Unavailable):
    """A peer did not answer. Never sent by a peer, which proves it is there by sending."""


class Gone(Unreachable):
    """The machine answered, and the node is not running on it."""


class Unconfirmed(Unavailable):
    """Too few replicas acknowledged a write, but one has it or may have it.

    The write may therefore still spread and take effect. Sending the same record again is safe.
    `refusal` is the error of a replica that refused it, if one did.
    """

    def __init__(self, message: str, refusal: TrustmeshError | None = None) -> None:
        super().__init__(message)
        self.refusal = refusal


class UnconfirmedRefused(Refused, Unconfirmed):
    """Replicas refused a write and none acknowledged it, but one did not answer and may have it.

    The refusal is almost certainly the outcome, so a handler for its kind catches this too. The
    next three classes do the same for the other kinds of refusal.
    """


class UnconfirmedBadInput(BadInput, Unconfirmed):
    """As `UnconfirmedRefused`, for a write that is wrong as it stands."""


class UnconfirmedOverLimit(OverLimit, Unconfirmed):
    """As `UnconfirmedRefused`, for a write that is over a limit."""


class UnconfirmedSuperseded(Superseded, Unconfirmed):
    """As `UnconfirmedRefused`, for a write that would not take effect."""


class Busy(Unavailable):
    """A peer is at one of its limits of load, which the message names."""

    code = "busy"


class Throttled(Unavailable):
    """A guest has used up an allowance, which the message names. The client does not try again."""

    code = "throttled"


class Moved(Unavailable):
    """The node that was asked is not among the key's replicas."""

    code = "moved"


class Degraded(Unavailable):
    """The replica is cut off, catching up or unable to store, so another should be asked first."""

    code = "degraded"


class Restarted(Unavailable):
    """The replica has restarted or lost records since it was last asked about a client's writes."""

    code = "restarted"


_BY_CODE = {
    kind.code: kind
    for kind in (
        *(BadInput, OverLimit, Superseded, NotFound, Refused),
        *(Unavailable, Busy, Throttled, Moved, Degraded, Restarted),
    )
}


def from_wire(code: str, message: str) -> TrustmeshError:
    """The error that a peer reported. A code from a later version is still an error."""
    if code == BadInput.code and message.startswith(UnknownOperation.WORDS):
        return UnknownOperation(message)
    return _BY_CODE.get(code, TrustmeshError)(message)

"""A network's roster records, and the questions that others ask of them."""

from collections.abc import Iterable, Mapping, Set

from overlay.errors import BadInput, Refused
from overlay.network import Network
from overlay.records import Record
from overlay.roster import acts
from overlay.roster.acts import Act, GuestPolicy, Role
from overlay.roster.rules import Standing
from overlay.supersession import TAG_BYTES, Lineage, Superseders


class Roster:
    """The roster records that a node or a client holds.

    It holds only what was signed by a first founder, by a key that one of its charters names, or
    by the key of one of its invitations. That set of keys only grows, so a record that is refused
    for coming early is taken once the record that it rests on has come. Holding a record does not
    make it count: `standing` says what does.

    One thread adds records. Any thread may ask.
    """

    def __init__(self, network: Network, records: Iterable[Record] = ()) -> None:
        """Raises unless all these records may be held together."""
        self.network = network
        self.records: dict[bytes, Record] = {}
        """By id, all that are not superseded."""
        self.version = 0
        self.is_upgraded = False
        """Whether it has records of format 3, which earlier releases cannot read."""
        self._acts: dict[bytes, Act] = {}
        self._superseders = Superseders()
        self._authors = _Authors(network)
        self._standing = self.version, Standing(network, ())
        records = list(records)
        for refusal in self.refusals(records).values():
            raise refusal
        for record in records:
            self.add(record)

    @property
    def standing(self) -> Standing:
        version, standing = self._standing
        if version != self.version:
            version = self.version  # Read first, so that a record added meanwhile is not missed.
            standing = Standing(self.network, list(self._acts.values()))
            self._standing = version, standing
        return standing

    @property
    def founders(self) -> Set[bytes]:
        """The founders now. Those in `network` are the first ones."""
        return self.standing.founders

    @property
    def admitted(self) -> Mapping[bytes, Set[Role]]:
        return self.standing.admitted

    @property
    def revoked(self) -> Mapping[bytes, Act]:
        return self.standing.revoked

    @property
    def labels(self) -> dict[str, str]:
        """By key in hex, the latest label that a founder gave it."""
        standing = self.standing
        # Or one founder could hide a member's label for good, by naming its key in an invitation.
        codes = self._authors.invitations - standing.admitted.keys() - standing.founders
        return {key.hex(): text for key, text in standing.labels.items() if key not in codes}

    @staticmethod
    def lineage(record: Record) -> Lineage:
        """Only labels have a tag, the start of their id, so nothing else can be erased."""
        if record.kind == acts.UNLABEL:
            return Lineage(record.id, record.author, erases=tuple(record.body[1]))
        tags = record.id[:TAG_BYTES] if record.kind == acts.LABEL else b""
        return Lineage(record.id, record.author, tags)

    def read(self, record: Record) -> Act:
        """Raises unless the record is well formed, whoever signed it."""
        if not self.network.founders:
            raise BadInput(f"network {self.network} has no founders, and admits every key")
        return Act.read(record, self.network)

    def refusals(self, records: Iterable[Record]) -> dict[bytes, Refused]:
        """By id, those of these records that rest neither on the roster nor on the others."""
        authors, waiting = self._authors.copy(), [self.read(record) for record in records]
        while ready := {act.id: act for act in waiting if authors.may_sign(act)}:
            for act in ready.values():
                authors.learn_from(act)
            waiting = [act for act in waiting if act.id not in ready]
        return {act.id: self.not_a_founder(act.record.author) for act in waiting}

    def is_erased(self, record: Record) -> bool:
        return self._superseders.supersedes(self.lineage(record))

    def add(self, record: Record) -> None:
        """Take in a record that `refusals` has passed."""
        act = self.read(record)
        self._authors.learn_from(act)
        self.is_upgraded |= record.kind not in acts.EARLIER_KINDS
        if record.kind == acts.UNLABEL:
            self._superseders.add(self.lineage(record))
            self.records = {id_: r for id_, r in self.records.items() if not self.is_erased(r)}
            self._acts = {id_: self._acts[id_] for id_ in self.records}
        if not self.is_erased(record):
            self.records[record.id], self._acts[record.id] = record, act
        self.version += 1

    def is_named_as_founder(self, id_: bytes) -> bool:
        """Whether it is a first founder, or any charter names it, complete or not."""
        return id_ in self._authors.founders

    def is_member(self, id_: bytes, role: Role | None = None) -> bool:
        """Whether the key has this role now, or with None, any. A guest has none."""
        if not self.network.founders:
            return True
        standing = self.standing
        if id_ in standing.revoked:
            return False
        # Under a charter, one founder alone must not be able to bring records in through repair.
        if id_ in standing.founders and not (role is Role.NODE and standing.has_charter):
            return True
        roles = standing.admitted.get(id_, ())
        if role is None:
            return bool(roles) or id_ in standing.nominees
        return role in roles or (role is Role.RATER and Role.IMPORTER in roles)

    def is_welcome_as_guest(self, id_: bytes, role: Role | None = None) -> bool:
        """Whether the guests' policy lets this key do what the role does, or with None, read."""
        standing = self.standing
        if role is None:
            return standing.guests != GuestPolicy.NONE and id_ not in standing.revoked
        may_rate = standing.guests == GuestPolicy.RATE and id_ not in standing.revoked
        return may_rate and role is Role.RATER

    def allows(self, id_: bytes, role: Role | None = None) -> bool:
        """Whether what the key did in this role counts.

        That is so for members and guests. It is also so for the feedback of a former founder,
        until it is revoked, though it can add no more.
        """
        if self.is_member(id_, role) or self.is_welcome_as_guest(id_, role):
            return True
        standing = self.standing
        is_former = id_ in standing.former_founders and id_ not in standing.revoked
        return is_former and role in (Role.RATER, Role.IMPORTER)

    def require(self, id_: bytes, role: Role | None = None) -> None:
        """Raises unless the key may act in this role now, as a member or as a guest."""
        if self.is_member(id_, role) or self.is_welcome_as_guest(id_, role):
            return
        key, name, standing = id_.hex(), self.network.name, self.standing
        if id_ in standing.revoked:
            raise Refused(f"key {key} has been revoked in the network {name!r}")
        cause = ""
        if id_ in standing.contested:
            cause = ", because another key has used the same invitation"
        elif standing.guests != GuestPolicy.NONE and role is not Role.NODE:
            cause = f", where guests may only {standing.guests}"
        raise Refused(
            f"key {key} is not admitted{f' as {role}' if role else ''} to the closed network "
            f"{name!r}{cause}; a founder can run "
            f"`trustmesh network admit --role {role or Role.RATER} {key}`"
        )

    def require_founder(self, id_: bytes) -> None:
        if not self.network.founders:
            raise BadInput(f"network {self.network} has no founders, and admits every key")
        if id_ not in self.founders:
            raise self.not_a_founder(id_)

    def not_a_founder(self, id_: bytes) -> Refused:
        return Refused(f"key {id_.hex()} is not a founder of the network {self.network.name!r}")

    def authorises(self, record: Lineage) -> bool:
        """Whether a record of another shard may be stored. Only a purge needs authority."""
        if not record.erases or record.erases_only_its_own:
            return True
        standing = self.standing
        if standing.has_charter:
            return record.id in standing.purges or record.id in standing.kept
        return record.author in standing.founders

    def require_authority(self, record: Lineage) -> None:
        if self.authorises(record):
            return
        if self.standing.has_charter:
            raise Refused(
                f"a majority of the founders has not approved the purge {record.id.hex()}"
            )
        raise Refused(
            f"only a founder can purge, and key {record.author.hex()} is not one in {self.network}"
        )


class _Authors:
    """The keys whose records a roster may hold."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.founders = set(network.founders)
        self.invitations: set[bytes] = set()

    def copy(self) -> "_Authors":
        twin = _Authors(self._network)
        twin.founders, twin.invitations = set(self.founders), set(self.invitations)
        return twin

    def may_sign(self, act: Act) -> bool:
        return act.record.author in (
            self.invitations if act.kind == acts.ACCEPTANCE else self.founders
        )

    def learn_from(self, act: Act) -> None:
        if act.kind == acts.CHARTER:
            self.founders.update(act.ids)
        elif act.kind == acts.INVITATION:
            self.invitations.update(act.ids)

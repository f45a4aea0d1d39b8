"""Founders who complete two rival charters, and two newcomers who use one code.

Each pair of records is handed to two different nodes at the same moment, so that neither node has
heard of the other's. The founders also purge one rating by majority, and one of them tries alone.
"""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress

from nodes.client import administration
from nodes.client.administration.signing import Signer
from nodes.community import kinds
from overlay.errors import Refused, Unavailable
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Role, acts
from overlay.roster.acts import Act
from overlay.runtime import Timing
from simulator.history import History, Tally, Violation
from simulator.users import User, rating
from simulator.world import World

_COMMUNITY = "governed"
_SECONDS_BETWEEN_STEPS = 4.0
_NEVER_MS = 2**60


class Charters:
    """One rival keeps the founders. The other replaces the one who proposed that, and must hold.

    The first two founders are a majority under both, so the nodes that they admit meanwhile stay
    admitted. The last approvals are signed early, and miss the check that `approve` makes of that.
    """

    def __init__(self, world: World, history: History, founder: User) -> None:
        self._world, self._history, self._first = world, history, founder
        others = (User(world, world.identity(), history) for _ in range(5))
        self.second, self._removed, self._added, *self._newcomers = others
        self._code = world.identity()
        self._steps = [self._purge, self._use_code_twice, self._complete_rivals]
        founder.random.shuffle(self._steps)

    async def set_up(self) -> None:
        """All but the last approvals and the acceptances, while the network is still whole."""
        first, second, removed, added = self._first, self.second, self._removed, self._added
        self._ratings = [
            (await first.publish(_COMMUNITY, rating(first), first.next_time_ms()))[0]
            for _ in range(2)
        ]
        named = _ids(first, second, removed)
        try:
            charter = await administration.founders(first, named, disown=False)
        except Unavailable:
            # Nodes that were admitted a moment ago may not meet until their next exploration.
            await asyncio.sleep(2 * Timing().explore)
            charter = await administration.founders(first, named, disown=False)
        await administration.approve(second, charter.id)
        invited = [bytes.fromhex(self._code.id)]
        await _write(first, acts.INVITATION, [Role.RATER, _NEVER_MS], invited)
        renewal = await administration.founders(removed, _ids(first, second, removed), disown=False)
        removal = await administration.founders(first, _ids(first, second, added), disown=False)
        signer = await Signer.founder(second)
        self._approvals = [
            signer.draft(acts.APPROVAL, None, [bytes.fromhex(rival.id)]).record
            for rival in (renewal, removal)
        ]

    async def step(self) -> None:
        await asyncio.sleep(self._first.random.expovariate(1 / _SECONDS_BETWEEN_STEPS))
        if self._steps:
            await self._steps.pop()()

    async def finish(self) -> None:
        pass

    async def check(self) -> list[Violation]:
        found = [Violation("admitted", detail) for detail in self._faults()]
        purged = self._world.hosts[0].peer.roster.standing.purges.values()
        erased = {label for purge in purged for label in kinds.lineage(purge).erases}
        writes = self._history.writes(self._ratings[0].key)
        counted = (await self._first.rank(_COMMUNITY)).counts.total()
        if counted != len(self._ratings) - len(erased) and not any(w.destroyed for w in writes):
            found.append(Violation("miscounted", f"{counted} count after {len(erased)} purges"))
        return found

    def _faults(self) -> Iterator[str]:
        standings = [host.peer.roster.standing for host in self._world.hosts]
        standing = standings[0]
        if any((s.line, s.admitted) != (standing.line, standing.admitted) for s in standings):
            yield "the nodes do not agree on the roster"
        held = {act.id for act in standing.acts}
        self._history.counts[Tally.RIVALS] += all(each.id in held for each in self._approvals)
        if self._approvals[1].id in held and self._removed.id in standing.founders:
            yield "a founder whom a majority has removed is still one"
        users = standing.newcomers.get(bytes.fromhex(self._code.id), set())
        self._history.counts[Tally.CONTESTED] += len(users) > 1
        if len(users & standing.admitted.keys()) != (len(users) == 1):
            yield f"{len(users)} keys used one code, and the wrong number of them are admitted"
        if any(purge.author == self._removed.id for purge in standing.purges.values()):
            yield "one founder alone has purged"

    async def _complete_rivals(self) -> None:
        await self._hand_in_apart([(self.second, record) for record in self._approvals])

    async def _use_code_twice(self) -> None:
        def acceptance(user: User) -> Record:
            network, body = self._world.wires.network, [None, [user.id]]
            return Record.sign(self._code, network, ROSTER_KEY, acts.ACCEPTANCE, 0, body)

        await self._hand_in_apart([(user, acceptance(user)) for user in self._newcomers])

    async def _purge(self) -> None:
        agreed, alone = (
            user.sign_for(self._world.wires.network, _COMMUNITY, kinds.Purge([record.id]), 0)
            for user, record in zip((self._first, self._removed), self._ratings, strict=True)
        )
        self._history.attempt(agreed).attempts += 1  # The nodes store it by themselves.
        proposal = await _write(self._first, acts.PURGE, agreed.data)
        await administration.approve(self.second, proposal.id.hex())
        await _write(self._removed, acts.PURGE, alone.data)
        with suppress(Refused):
            await self._removed.overlay.put(alone)

    async def _hand_in_apart(self, pairs: Sequence[tuple[User, Record]]) -> None:
        calls = []
        for host, (user, record) in zip(self._world.some_live(), pairs, strict=False):
            self._history.attempt(record).attempts += 1
            calls.append(user.overlay.ask_node(host.contact, "put", record.data))
        await asyncio.gather(*calls, return_exceptions=True)


async def _write(founder: User, kind: str, value: object, ids: Sequence[bytes] = ()) -> Act:
    signer = await Signer.founder(founder)
    return await signer.write(signer.draft(kind, value, ids))


def _ids(*users: User) -> list[str]:
    return [user.identity.id for user in users]

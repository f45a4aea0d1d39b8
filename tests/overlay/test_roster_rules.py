"""What a set of roster records adds up to, in whatever order they come."""

from collections import Counter
from functools import cache
from random import Random

import pytest

from nodes import BadInput, Refused
from overlay.network import Network
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Role, Roster, acts
from overlay.roster.acts import NO_CHARTER
from overlay.supersession import Lineage
from tests.harness import identity

identity = cache(identity)


def key(name):
    return bytes.fromhex(identity(name).id)


def keys(names):
    return {key(name) for name in names}


NETWORK = Network("club", founders=frozenset(keys("abc")))


def sign(author, kind, value=None, ids=(), time=0):
    return Record.sign(identity(author), NETWORK, ROSTER_KEY, kind, time, [value, sorted(ids)])


def proposal(signers, under, kind, value=None, ids=(), time=0):
    """The proposal by the first of the signers, and the others' approvals."""
    record = sign(signers[0], acts.PROPOSAL, [under, kind, value], ids, time)
    return [record, *(approval(name, record) for name in signers[1:])]


def approval(author, record):
    return sign(author, acts.APPROVAL, None, [record.id])


def charter(signers, under, founders, keeps=(), time=0):
    return proposal(signers, under, acts.CHARTER, [r.id for r in keeps], keys(founders), time)


def tombstone(author, time=0):
    return Record.sign(identity(author), NETWORK, bytes(20), "purge", time, ["c", [key("x")]])


def authorised(roster, purge):
    return roster.authorises(Lineage(purge.id, purge.author, erases=(key("x"),)))


def facts(roster):
    s = roster.standing
    held = s.charter, s.founders, s.former_founders, s.admitted, set(s.revoked), s.contested
    return *held, s.guests, set(s.purges), s.labels, set(s.pending), set(roster.records)


def story(random):
    """Records that any keys might sign, with little regard for the rules."""
    records, charters, proposals, codes = [], [NO_CHARTER], [], []
    for _ in range(random.randint(10, 30)):
        author, time = random.choice("abcde"), random.randrange(100)
        signers = author + "".join(random.sample("abcde", random.randint(0, 4)))
        member, role = keys(random.sample("abpqr", 1)), random.choice(list(Role))
        kind = random.choice(["charter"] * 2 + ["grave", "plain", "label", "code", "use", "late"])
        if kind == "charter":
            founders = random.sample("abcde", random.randint(1, 4))
            keeps = random.sample(records, min(len(records), random.randint(0, 3)))
            records += (new := charter(signers, random.choice(charters), founders, keeps, time))
            charters.append(new[0].id)
            proposals.append(new[0])
        elif kind == "grave" and len(charters) > 1:
            act = random.choice(
                [
                    (acts.REVOCATION, None, member),
                    (acts.ADMISSION, "node", member),
                    (acts.GUESTS, random.choice(["none", "read", "rate"]), ()),
                    (acts.PURGE, tombstone(author, time).data, ()),
                ]
            )
            records += (new := proposal(signers, random.choice(charters[1:]), *act, time))
            proposals.append(new[0])
        elif kind == "plain":
            act = random.choice([(acts.ADMISSION, role), (acts.REVOCATION, None)])
            records.append(sign(author, *act, keys(random.sample("pqr", 1)), time))
        elif kind == "label":
            records.append(label := sign(author, acts.LABEL, str(time), member, time))
            if random.random() < 0.3:
                records.append(sign(author, acts.UNLABEL, None, [label.author + label.id[:8]]))
        elif kind in ("code", "use"):
            codes.append(code := f"code {len(codes)}")
            records.append(sign(author, acts.INVITATION, [role, time], [key(code)], time))
            for newcomer in random.sample("pqrs", random.randint(0, 2)):
                records.append(sign(code, acts.ACCEPTANCE, None, [key(newcomer)]))
        elif proposals:
            late = random.choice([acts.APPROVAL, acts.WITHDRAWAL])
            records.append(sign(author, late, None, [random.choice(proposals).id], time))
    return records


def as_a_node_takes(records):
    """One at a time, asking questions in between, and offered again what it has refused."""
    roster, taken = Roster(NETWORK), True
    while taken:
        refused = []
        for record in records:
            if roster.refusals([record]):
                refused.append(record)
            else:
                roster.add(record)
                roster.allows(record.author)
        taken, records = len(refused) < len(records), refused
    return roster


def test_any_order_of_arrival_gives_the_same_roster():
    met = Counter()
    for seed in range(60):
        records = story(random := Random(seed))
        refused = Roster(NETWORK).refusals(records)
        whole = Roster(NETWORK, [record for record in records if record.id not in refused])
        for _ in range(5):
            order = random.sample(records, len(records)) + random.sample(records, 3)
            assert facts(as_a_node_takes(order)) == facts(whole), seed
        standing = whole.standing
        parents = Counter(standing.proposals[id_].under for id_ in standing._complete if id_)
        met["rivals"] += max(parents.values(), default=0) > 1
        met["a code used twice"] += bool(standing.contested)
        met["a long line"] += len(standing.line) > 2
        met["a refusal"] += bool(refused)
    assert min(met.values()) >= 5, met


FIRST = charter("ab", NO_CHARTER, "abc")


def alone(author, under, time):
    """Every grave act that one key can sign, with and without a proposal."""
    wishes = [
        (acts.REVOCATION, None, keys("p")),
        (acts.ADMISSION, "node", keys("t")),
        (acts.INVITATION, ["node", 2**62], keys(["code"])),
        (acts.GUESTS, "rate", ()),
    ]
    records = [sign(author, *wish, time) for wish in wishes]
    wishes.append((acts.PURGE, tombstone(author).data, ()))
    records += [proposal(author, under, *wish, time)[0] for wish in wishes]
    for parent in NO_CHARTER, under:
        records += charter(author + "tu", parent, author + "tu", keeps=records[:], time=time)
    return [*records, sign("code", acts.ACCEPTANCE, None, keys("t"))]


@pytest.mark.parametrize("time", [0, 2**50])
def test_under_a_charter_one_founder_does_nothing_grave_whatever_the_date(time):
    roster = Roster(NETWORK, [*FIRST, *alone("c", FIRST[0].id, time)])
    assert roster.founders == keys("abc")
    assert not (roster.revoked or roster.admitted or roster.allows(key("x"), Role.RATER))
    assert not (authorised(roster, tombstone("c")) or roster.allows(key("c"), Role.NODE))


def test_without_a_charter_each_founder_acts_alone():
    records = [sign("c", acts.REVOCATION, None, keys("p")), sign("c", acts.GUESTS, "rate")]
    roster = Roster(NETWORK, records)
    assert not roster.allows(key("p")) and roster.allows(key("q"), Role.RATER)
    assert authorised(roster, tombstone("c")) and roster.allows(key("c"), Role.NODE)


@pytest.mark.parametrize(
    ("signers", "holds"), [("ab", False), ("ad", False), ("ade", False), ("abd", True)]
)
def test_a_charter_needs_a_majority_of_the_old_and_of_the_new(signers, holds):
    roster = Roster(NETWORK, charter(signers, NO_CHARTER, "ade"))
    assert roster.founders == keys("ade" if holds else "abc")


def test_what_a_removed_founder_did_stays_and_what_it_signs_later_does_not():
    admitted = sign("c", acts.ADMISSION, "rater", keys("p"), 50)
    decided = proposal("ac", FIRST[0].id, acts.ADMISSION, "node", keys("n"))
    forgotten = proposal("a", FIRST[0].id, acts.REVOCATION, None, keys("p"))
    before = Roster(NETWORK, [*FIRST, admitted, *decided, *forgotten])
    keeps = [act.record for act in before.standing.would_lapse(keys("abd"))]
    assert {record.id for record in keeps} == {admitted.id, decided[0].id}
    later = [
        *charter("ab", FIRST[0].id, "abd", keeps),
        sign("c", acts.ADMISSION, "rater", keys("q"), 1),
        sign("c", acts.LABEL, "Liar", keys("p"), 1),
        approval("c", forgotten[0]),
    ]
    after = Roster(NETWORK, [*before.records.values(), *later])
    assert after.admitted == {key("p"): {Role.RATER}, key("n"): {Role.NODE}}
    assert not (after.revoked or after.labels or after.is_member(key("c")))
    assert after.allows(key("c"), Role.IMPORTER)


@pytest.mark.parametrize("time", range(8))
def test_a_removed_founder_cannot_return_by_approving_a_forgotten_rival(time):
    """The time only varies the ids, so that each of the two is sometimes the lower."""
    rival = charter("bcd", FIRST[0].id, "abcd", time=time)
    removal = charter("ab", FIRST[0].id, "abd", time=time)
    assert Roster(NETWORK, [*FIRST, *rival]).founders == keys("abcd")
    assert Roster(NETWORK, [*FIRST, *rival, *removal]).founders == keys("abd")


def test_of_rivals_that_remove_nobody_the_lowest_id_holds_and_decisions_outlive_the_other():
    rivals = [charter("abcd", FIRST[0].id, "abcd"), charter("abce", FIRST[0].id, "abce")]
    winner, loser = sorted(rivals, key=lambda records: records[0].id)
    decided = proposal("abc", loser[0].id, acts.REVOCATION, None, keys("p"))
    roster = Roster(NETWORK, [*FIRST, *loser, *decided, *winner])
    assert (roster.standing.charter, set(roster.revoked)) == (winner[0].id, keys("p"))


def test_a_sole_founder_of_the_past_has_only_one_vote_now():
    sole = charter("ab", NO_CHARTER, "a")
    three = charter("ab", sole[0].id, "abc")
    lone = proposal("a", sole[0].id, acts.REVOCATION, None, keys("p"))
    assert Roster(NETWORK, [*sole, *lone]).revoked
    assert not Roster(NETWORK, [*sole, *lone, *three]).revoked


def test_a_code_that_is_used_twice_admits_neither_until_a_founder_decides():
    records = [
        sign("a", acts.INVITATION, ["rater", 0], keys(["code"])),
        sign("a", acts.LABEL, "Pat", keys(["code"])),
        sign("code", acts.ACCEPTANCE, None, keys("p")),
    ]
    once = Roster(NETWORK, records)
    assert once.allows(key("p"), Role.RATER) and once.labels == {key("p").hex(): "Pat"}
    records.append(sign("code", acts.ACCEPTANCE, None, keys("q")))
    twice = Roster(NETWORK, records)
    assert not (twice.admitted or twice.labels)
    with pytest.raises(Refused, match="another key has used the same invitation"):
        twice.require(key("p"))
    decided = Roster(NETWORK, [*records, sign("b", acts.ADMISSION, "rater", keys("p"))])
    assert set(decided.admitted) == keys("p")


def test_a_withdrawal_neither_undoes_a_use_nor_blocks_another_founders_proposal():
    invitation = sign("a", acts.INVITATION, ["rater", 0], keys(["code"]))
    removal = charter("a", NO_CHARTER, "abd")[0]
    records = [invitation, removal, sign("code", acts.ACCEPTANCE, None, keys("p"))]
    records += [sign("c", acts.WITHDRAWAL, None, [target.id]) for target in (invitation, removal)]
    roster = Roster(NETWORK, records)
    assert roster.allows(key("p")) and removal.id in roster.standing.pending


@pytest.mark.parametrize(
    ("kind", "value", "ids"),
    [
        (acts.CHARTER, [], [bytes(20)]),
        (acts.PROPOSAL, [NO_CHARTER, acts.CHARTER, []], []),
        (acts.PROPOSAL, [NO_CHARTER, acts.REVOCATION, None], [bytes(20)]),
        (acts.PROPOSAL, [bytes(32), acts.PROPOSAL, None], []),
        (acts.PROPOSAL, [bytes(32), acts.ADMISSION, "rater"], [bytes(20)]),
        (acts.PROPOSAL, [bytes(32), acts.PURGE, b"no record"], []),
        (acts.PROPOSAL, [[], [], []], []),
        (acts.INVITATION, [["rater"], 0], [bytes(20)]),
        (acts.INVITATION, ["rater", 0], []),
        (acts.APPROVAL, None, [bytes(20)]),
        (acts.GUESTS, {}, []),
        (acts.UPGRADE, 4, []),
        ("coup", None, []),
    ],
)
def test_a_malformed_record_is_refused(kind, value, ids):
    with pytest.raises(BadInput):
        Roster(NETWORK, [sign("a", kind, value, ids)])

"""What users of other reputation systems reported, and attacks of the same kinds."""

import numpy as np
import pytest

from tests.nodes.trust.models.adaptive_communities import (
    DAY,
    END,
    QUALITY,
    START,
    Community,
    crowd,
    fakes,
    inverted,
)

TIMINGS = {
    "burst": (END, END + DAY),
    "years later": (END + 3000 * DAY, END + 3001 * DAY),
    "spread": (START, END),
    "back-dated": (0, 0),
}


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("count", [10, 10_000])
@pytest.mark.parametrize(("service", "score"), [("dud", 1), ("acme", 0)])
def test_fresh_keys_do_not_move_an_established_service(service, score, count, timing):
    attacked = Community(crowd() + fakes(count, service, score, *TIMINGS[timing]))
    assert attacked.trust(service) == pytest.approx(Community(crowd()).trust(service), abs=0.05)
    assert sorted(QUALITY, key=attacked.trust, reverse=True) == list(QUALITY)


def test_fresh_keys_earn_no_record_by_praising_one_service_and_smearing_another():
    attacked = Community(crowd() + fakes(2_000, "dud", 1, START) + fakes(2_000, "acme", 0, START))
    assert attacked.trust("acme") > 0.85
    assert attacked.trust("dud") < 0.15


def sitting(count, scores, start=END):
    """Raters who each give all their scores within a minute, one rater after another."""
    return [
        (f"fake-{i}", service, score, start + 60 * i + j)
        for i in range(count)
        for j, (service, score) in enumerate(scores.items())
    ]


@pytest.mark.parametrize("count", [3, 6, 10, 30, 200])
@pytest.mark.parametrize(
    "scores",
    [{"dud": 1, "acme": 0}, {"dud": 1, "acme": 0.9}, {**QUALITY, "dud": 1}],
    ids=["two lies", "a lie and a copy", "a lie and three copies"],
)
def test_fresh_keys_earn_no_record_in_one_sitting(scores, count):
    attacked, before = Community(crowd() + sitting(count, scores)), Community(crowd())
    for service in QUALITY:
        assert attacked.trust(service) == pytest.approx(before.trust(service), abs=0.05)


@pytest.mark.parametrize("count", [10, 30, 60])
def test_a_rush_of_fresh_keys_on_most_services_does_not_become_the_usual(count):
    rush = [(f"{s}-{i}", s, 1 - QUALITY[s], END + i) for s in QUALITY for i in range(count)]
    assert Community(crowd(size=40) + rush).trust("acme") > 0.85


@pytest.mark.parametrize("count", [3, 10])
def test_latecomers_who_contradict_everything_lose_where_all_rate_in_one_sitting(count):
    survey = [(r, s, x, START + int(r.split("-")[1]) * DAY) for r, s, x, _ in crowd(size=40)]
    assert Community(survey + sitting(count, {"dud": 1, "acme": 0})).trust("acme") > 0.85


def test_a_file_without_times_keeps_its_standing_when_live_ratings_follow():
    rows = crowd(size=40, days=(0, 0)) + fakes(3, "acme", 0)
    assert Community(rows).trust("acme") > 0.85


def test_a_burst_does_not_move_a_service_that_only_newcomers_have_rated():
    rows = crowd(size=30, quality={"acme": 0.9})
    assert Community(rows + fakes(10_000, "acme", 0)).trust("acme") > 0.85


@pytest.mark.parametrize("timing", ["burst", "spread"])
def test_a_thousand_entries_are_one_voice(timing):
    lies = [("stuffer", *row[1:]) for row in fakes(1_000, "acme", 0, *TIMINGS[timing])]
    rows = crowd() + [("stuffer", service, QUALITY[service], START) for service in ("bolt", "dud")]
    once, stuffed = (Community(rows + some).ask("acme") for some in (lies[-1:], lies))
    assert 0.85 < once.trust <= stuffed.trust + 0.005


def test_repeating_oneself_buys_no_confidence():
    once, often = ([("a", "acme", 0.9, START + i) for i in range(n)] for n in (1, 1_000))
    assert Community(often).ask("acme").confidence == pytest.approx(
        Community(once).ask("acme").confidence, abs=0.02
    )


@pytest.mark.parametrize("timing", ["burst", "spread"])
@pytest.mark.parametrize("size", [3, 100, 10_000])
def test_vouches_into_a_ring_give_it_no_place_in_the_circle(size, timing):
    mine = [("me", f"honest-{i}", 1) for i in range(5)]
    ring = [(f"fake-{i}", f"fake-{(i + 1) % size}", 1) for i in range(size)]
    ring += [("honest-0", "fake-0", 1), ("honest-1", "fake-1", 1)]
    copies = crowd("fake", size, {s: QUALITY[s] for s in ("bolt", "crux", "dud")})
    attacked = Community(crowd() + copies + fakes(size, "acme", 0, *TIMINGS[timing]), mine + ring)
    before = Community(crowd(), mine).trust("acme", "me")
    assert attacked.trust("acme", "me") >= before * 5 / 6 - 0.005


def test_a_liar_gains_nothing_over_a_newcomer_by_taking_a_new_key():
    past = crowd() + crowd("liar", 1, inverted(), seed=1)
    renamed = Community([*past, ("renamed", "acme", 0.1, END), ("newcomer", "acme", 0.1, END)])
    assert renamed.standing("renamed")[0] == pytest.approx(renamed.standing("newcomer")[0])
    assert renamed.standing("renamed")[0] < 0.6 * renamed.standing("honest-0")[0]
    assert renamed.trust("acme") > 0.85


def test_a_drop_is_traced_to_raters_records_and_age():
    rows = crowd(days=(0, 59)) + crowd(size=8, quality={"acme": 0.2}, days=(59.01, 59.9), seed=1)
    rows += [*crowd("liar", 1, inverted(), days=(0, 50)), ("liar-0", "acme", 1, START + 59.5 * DAY)]
    community = Community(rows + fakes(500, "acme", 1, END, END + 3_600))
    told = community.explain("acme")
    assert community.trust("acme") < 0.3
    assert "got worse around 2025-03-01" in told
    assert "from 0.9" in told
    assert "according to 8 raters" in told
    assert "(liar-0), averaging 1.00. These raters often differ" in told
    assert "500 entries from 500 raters (fake-0, fake-1, fake-10 and others)" in told


@pytest.mark.parametrize("when", [START, START + 50 * DAY, END])
def test_own_feedback_counts_at_once(when):
    community = Community([*crowd(), ("me", "acme", 0.1, when)])
    told = community.ask("acme", "me")
    assert told.direct == pytest.approx(0.1)
    assert told.indirect == pytest.approx(0.9, abs=0.03)
    assert told.trust < 0.65 < 0.85 < community.trust("acme")
    assert community.trust("acme", "me", direct_weight=1) == told.direct
    assert community.trust("acme", "me", direct_weight=0) == told.indirect


def test_a_vouch_of_minus_one_silences_at_once():
    rows = [*crowd(), ("honest-0", "pet", 1, END), ("honest-1", "pet", 0.2, END)]
    community = Community(rows, [("me", "honest-0", -1)])
    without = Community([row for row in rows if row[0] != "honest-0"])
    assert community.trust("pet", "me") == pytest.approx(without.trust("pet"))
    assert community.trust("pet", "me") < community.trust("pet") - 0.1
    assert community.standing("honest-0", "me")[0] == 0
    assert "(honest-0), averaging 1.00. A vouch against them" in community.explain("pet", "me")


def test_users_who_trust_different_raters_get_different_explained_rankings():
    rows = crowd("red", 12) + crowd("blue", 5, inverted(), seed=1)
    community = Community(rows, [("ann", "red-0", 1), ("bob", "blue-0", 1)])
    assert community.trust("acme", "ann") > 0.7 > 0.3 > community.trust("dud", "ann")
    assert community.trust("dud", "bob") > 0.7 > 0.3 > community.trust("acme", "bob")
    assert "circle of vouches (blue-0)" in community.explain("acme", "bob")


def test_weight_flows_on_to_a_friend_of_a_friend():
    rows = [("far", "pet", 0.9, END), *fakes(5, "pet", 0.1, END, END)]
    community = Community(rows, [("me", "near", 1), ("near", "far", 1)])
    assert community.trust("pet", "me") > 0.55 > 0.3 > community.trust("pet")


def test_a_second_importer_cannot_bury_the_first_in_its_own_eyes():
    rows = crowd() + crowd("fake", 10_000, {**QUALITY, "acme": 0})
    community = Community(rows, imports={"key-1": "honest", "key-2": "fake"})
    assert community.trust("acme", "key-1") > 0.85


def test_vouches_on_an_importer_reach_its_raters():
    rows = crowd("red") + crowd("blue", 20, inverted(), seed=1)
    vouches = [("ann", "key-1", 1), ("bob", "key-1", -1)]
    community = Community(rows, vouches, imports={"key-1": "red", "key-2": "blue"})
    assert community.trust("acme", "ann") > 0.85 > 0.15 > community.trust("acme", "bob")


def test_an_importer_who_picks_raters_out_has_not_adopted_the_rest():
    rows = crowd("row") + crowd("row-fake", 200, {**QUALITY, "acme": 0}, seed=1)
    vouches = [("key", f"row-{i}", 1) for i in range(5)]
    trust = Community(rows, vouches, imports={"key": "row"}).trust("acme", "key")
    assert trust == pytest.approx(0.9 * 5 / 6, abs=0.01)


@pytest.mark.parametrize("key", ["0", "zz"])
def test_a_single_importer_changes_nothing(key):
    rows = crowd() + crowd("honest-liar", 5, inverted(), seed=1)
    own, imported = Community(rows), Community(rows, imports={key: "honest"}, listed=["aaa"])
    for viewer in (None, key):
        assert np.array_equal(
            [imported.trust(service, viewer) for service in QUALITY], [*map(own.trust, QUALITY)]
        )


def test_liars_who_arrive_together_and_last_are_not_taken_for_a_change():
    rows = crowd(size=8, days=(0, 50)) + crowd("liar", 5, inverted(), days=(50, 100), seed=1)
    assert Community(rows).trust("acme") > 0.85


def test_a_later_wave_is_believed_about_the_one_service_that_it_finds_changed():
    later = crowd("later", 5, {**QUALITY, "acme": 0.2}, days=(50, 100), seed=1)
    assert Community(crowd(size=8, days=(0, 50)) + later).trust("acme") < 0.3


def test_the_last_of_ten_newcomers_cannot_overturn_nine():
    community = Community(crowd(size=9, quality={"acme": 0.9}) + fakes(1, "acme", 0.1))
    assert community.trust("acme") == pytest.approx(0.82, abs=0.03)


def test_a_viewers_latest_experience_says_the_most():
    rows = [("me", "acme", 0.9, START), ("me", "acme", 0.1, END)]
    assert Community(rows).ask("acme", "me").direct < 0.4
    assert Community([*rows, ("me", "acme", 0.1, END + DAY)]).ask("acme", "me").direct < 0.25

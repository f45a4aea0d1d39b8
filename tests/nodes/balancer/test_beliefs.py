"""The rule that chooses, on a virtual clock. The workloads are those of the benchmark."""

from collections import Counter
from dataclasses import replace
from random import Random
from statistics import mean

import pytest

from benchmarks import picking as bench
from nodes.balancer.beliefs import Chooser
from nodes.balancer.experience import Experience
from nodes.results import Answer, Ranking
from overlay.runtime import CLOCK

OK, FAILED = {"success": 1, "latency": 1}, {"success": 0, "latency": 0}


@pytest.fixture
def chooser():
    return Chooser(Experience(), {})


@pytest.fixture
def clock():
    time = [0.0]
    token = CLOCK.set(lambda: time[0])
    yield time
    CLOCK.reset(token)


def ranking(feedback=1_000, alert=None, **trusts):
    absent = dict.fromkeys(["direct", "indirect", "confidence", "risk"])
    answers = [
        Answer(service=s, trust=t, raters=9, feedback=feedback, alert=alert, **absent)
        for s, t in trusts.items()
    ]
    return Ranking(community="c", model="m", at=0, services=answers, criteria=[*OK], total=0)


def picks(chooser, count=200):
    random = Random(1)
    return Counter(chooser.choose("ab", random) for _ in range(count))


def calls(chooser, count, **scores):
    random, made = Random(1), []
    for _ in range(count):
        made.append(chooser.choose([*scores], random))
        chooser.experience.rate(made[-1], scores[made[-1]])
    return made


def test_it_settles_on_the_best():
    assert bench.settling(bench.trustmesh(overlay=False), seed=0) <= 2


@pytest.mark.parametrize(
    ("end", "rate"), [("error", 0.0001), ("refusal", 100), ("timeout", 0.5), ("timeout", 1_000)]
)
def test_it_leaves_the_best_while_that_is_broken_at_any_call_rate(end, rate):
    wasted, until_back = bench.outage(bench.trustmesh(overlay=False), 0, end, rate)
    assert wasted <= 12
    assert until_back <= 500


@pytest.mark.parametrize(("at_once", "seeds", "share"), [(20, 1, 0.5), (1, 2, 0.6)])
def test_sharing_pays_and_without_the_overlay_it_is_no_worse(at_once, seeds, share):
    def failures(make):
        return mean(bench.sharing(make(), seed, at_once=at_once) for seed in range(seeds))

    rival = failures(lambda: bench.RIVALS["Thompson"][3])
    assert failures(bench.trustmesh) <= share * rival
    assert failures(lambda: bench.trustmesh(overlay=False)) <= rival


def test_the_best_of_thousands_keeps_its_traffic(chooser):
    chooser.hear(ranking(best=0.95, **{f"poor {i}": 0.4 for i in range(5_000)}))
    random = Random(1)
    assert [chooser.choose(chooser.listed(random), random) for _ in range(100)].count("best") > 85


def test_equal_endpoints_share_the_load(chooser):
    made = Counter(calls(chooser, 900, a=OK, b=OK, c=OK))
    assert min(made.values()) > 240


def test_the_first_success_in_a_community_does_not_draw_every_client():
    assert bench.busiest(bench.trustmesh(), seed=0, clients=20) < 42


def test_speed_decides_only_between_the_reliable(chooser):
    slower = {"success": 1, "latency": 0.6}
    assert calls(chooser, 400, a=slower, b=OK).count("a") < 20
    assert calls(chooser, 100, a=slower, b=FAILED).count("b") < 8


def test_weights_apply_to_its_own_outcomes():
    chooser = Chooser(Experience(), {"latency": 0})
    assert calls(chooser, 400, a={"success": 1, "latency": 0.1}, b=OK).count("a") > 150


def test_a_slow_endpoint_that_becomes_fast_is_found(chooser):
    middling = {"success": 1, "latency": 0.8}
    calls(chooser, 300, a={"success": 1, "latency": 0.3}, b=middling)
    assert calls(chooser, 500, a=OK, b=middling)[400:].count("a") > 90


def test_a_lie_of_any_size_is_overcome(chooser):
    chooser.hear(ranking(feedback=10**15, a=1, b=0))
    made = calls(chooser, 200, a=FAILED, b=OK)
    assert made[0] == "a"
    assert made.count("a") <= 12


def test_a_slandered_endpoint_is_found_although_another_works(chooser):
    chooser.hear(ranking(a=0.8, b=0))
    assert calls(chooser, 500, a={"success": 0.8}, b=OK)[400:].count("b") > 80


def test_an_alert_turns_newcomers_away():
    chooser, answers = Chooser(Experience(), {}), ranking(a=0.99, b=0.9)
    answers.services[0] = ranking(alert="The latest raters disagree.", a=0.99).services[0]
    chooser.hear(answers)
    assert picks(chooser)["a"] < 40


@pytest.mark.parametrize(
    ("trust", "recent", "alert", "is_used"),
    [(0.99, 0.1, None, False), (0.6, 0.99, "Better", True), (0.1, 0.99, None, True)],
)
def test_recent_says_which_way_a_service_has_gone(chooser, trust, recent, alert, is_used):
    answers = ranking(a=trust, b=0.8)
    answers.services[0] = replace(answers.services[0], recent=recent, alert=alert)
    chooser.hear(answers)
    assert (picks(chooser)["a"] > 100) == is_used


def test_its_own_outcomes_do_not_count_again_in_an_answer(chooser):
    made = Counter(calls(chooser, 40, a=OK, b=OK))
    before = picks(chooser)
    chooser.hear(ranking(feedback=made["a"], a=0))
    assert picks(chooser) == before
    chooser.hear(ranking(feedback=made["a"] + 100, a=0))
    assert picks(chooser)["a"] < 10 < before["a"]


def test_an_answer_that_stays_wrong_does_not_undo_what_was_seen(chooser):
    made = []
    for round_ in range(1, 6):
        chooser.hear(ranking(feedback=1_000 * round_, a=1, b=0.9))
        made += calls(chooser, 60, a=FAILED, b={"success": 0.9})
    assert made.count("a") <= 12


def test_calls_that_never_end_count_once_overdue_and_are_forgiven_in_time(chooser, clock):
    experience = chooser.experience
    calls(chooser, 100, a=OK, b={"success": 0.9})
    experience.answered("a", experience.begin("a", slow=1), 0.01)
    for _ in range(20):
        experience.begin("a", slow=1)
    assert picks(chooser)["a"] > 150
    clock[0] += 0.1
    assert picks(chooser)["a"] < 3
    for _ in range(2_000):
        experience.rate("b", {"success": 0.9})
    assert picks(chooser)["a"] > 20


def test_a_long_call_is_no_hang_if_a_later_one_is_answered(chooser, clock):
    experience = chooser.experience
    calls(chooser, 100, a=OK, b={"success": 0.9})
    for _ in range(5):
        experience.begin("a", slow=1)
    clock[0] += 60
    experience.answered("a", experience.begin("a", slow=1), 0.01)
    assert picks(chooser)["a"] > 150


def test_one_useless_call_is_free_unless_it_was_overdue(clock):
    experience = Experience()
    for name, seconds, count in ("once", 0, 1), ("twice", 0, 2), ("late", 2, 1):
        for _ in range(count):
            call = experience.begin(name, slow=1)
            clock[0] += seconds
            experience.abandon(name, call)
    failures = {name: track.total for name, track in experience.tracks.items()}
    assert failures == {"once": 0, "twice": 1, "late": 1}


@pytest.mark.parametrize(("hung", "counted"), [(1, 1), (5, 0)])
def test_timeouts_from_an_outage_that_has_ended_are_no_news(clock, hung, counted):
    experience = Experience()
    old = [experience.begin("a", slow=1) for _ in range(hung)]
    clock[0] += 5
    experience.answered("a", experience.begin("a", slow=1), 0.01)
    for call in old:
        experience.rate("a", FAILED, call)
    assert (experience.tracks["a"].total, experience.tracks["a"].rated) == (counted, hung)

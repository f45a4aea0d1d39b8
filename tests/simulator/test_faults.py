"""Whole runs of the simulator: they pass, they replay, and they fail when the product is broken."""

import os
import subprocess
import sys

import pytest

from simulator import faults
from simulator.faults import Plan
from simulator.history import Tally
from simulator.nemesis import FAULTS, GENTLE


def kinds_of(report):
    return {violation.kind for violation in report.violations}


@pytest.mark.parametrize(
    "plan",
    [
        Plan(5, ("retractions", "roll-ups", "closed network"), FAULTS),
        Plan(4, ("retractions", "roll-ups", "small shards"), ("partition", "flip_bits")),
        Plan(5, ("retractions", "roll-ups", "gentle"), GENTLE),
        Plan(
            5,
            ("closed network", "revocations", "imports", "cloned homes"),
            ("retire", "join_undialable", "crash"),
            round_trip=0.6,
        ),
    ],
    ids=["every fault", "full shards", "gentle", "long links"],
)
def test_the_promises_hold(plan):
    report = faults.run(0, plan)
    assert not report.violations
    assert report.counts[Tally.ACKNOWLEDGED] > 20 and report.counts[Tally.TOKENS] > 10


@pytest.mark.parametrize(
    ("mechanism", "plan", "kind"),
    [
        ("repair-by-record", Plan(4, (), ("skew_clocks", "skew_clocks", "destroy")), "lost"),
        ("quarantine", Plan(4, (), ("flip_bits", "blackout")), "lost"),
        ("tokens", Plan(4, (), ("partition",)), "stale"),
        ("repair", Plan(4, (), ("join", "destroy")), "stray"),
        ("claims", Plan(4, ("cloned homes",), ("pause",)), "miscounted"),
        ("strangers", Plan(4, (), ("join_undialable",)), "misreported"),
    ],
)
def test_a_run_fails_without(mechanism, plan, kind):
    """Any change to the product changes what a seed does, so no one seed is relied on."""
    failing = (s for s in range(20) if kind in kinds_of(faults.run(s, plan, without=[mechanism])))
    assert not faults.run(next(failing), plan).violations


def test_a_seed_replays_in_another_process():
    def output(hash_seed):
        command = [sys.executable, "-m", "simulator", "faults", "--first", "32", "--seeds", "1"]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    first = output("1")
    assert b"| Runs that passed | 1 |" in first
    assert output("2") == first


@pytest.mark.parametrize("seed", [52, 458], ids=["many shards handed over", "a network forms"])
def test_runs_on_long_links_that_once_failed(seed):
    assert not faults.run(seed).violations

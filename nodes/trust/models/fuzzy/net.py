"""The Petri net of one evaluation. The paper names its places and transitions; the arcs are ours.

P1 trustor, P2 direct, P3 recommendation, P4 trustee, P5 direct trust, P6 recommender,
P7 recommendation trust, P8 indirect trust, P9 total trust.
"""

from dataclasses import dataclass

START = frozenset({"P1", "P4"})


@dataclass(frozen=True)
class Transition:
    """It takes a token from each of some places, and gives one to each of others."""

    name: str
    takes: frozenset[str]
    gives: frozenset[str]


def net(direct: bool, recommenders: int) -> list[Transition]:
    """The net for a trustor with or without own dealings, and a chain of so many recommenders.

    The paper counts recommenders in a variable. Here P6.i and P7.i stand for P6 and P7 while it
    is i, which makes an ordinary net. With no evidence at all, the direct branch yields 0.5.
    """
    direct = direct or not recommenders
    branches = [("P2", "P5")] * direct + [("P3", "P8")] * bool(recommenders)
    arcs = [("T1", ["P1"], [first for first, _ in branches])]
    if direct:
        arcs.append(("T2", ["P2", "P4"], ["P5", "P4"]))
    for i in range(1, recommenders + 1):
        arcs.append(("T4", ["P3"], ["P6.1"]) if i == 1 else ("T6", [f"P7.{i - 1}"], [f"P6.{i}"]))
        arcs.append(("T3", [f"P6.{i}"], [f"P7.{i}"]))
    if recommenders:
        arcs.append(("T5", [f"P7.{recommenders}", "P4"], ["P8", "P4"]))
    arcs.append(("T7", ["P4", *(last for _, last in branches)], ["P9"]))
    return [Transition(name, frozenset(takes), frozenset(gives)) for name, takes, gives in arcs]


def firing_sequence(transitions: list[Transition]) -> list[str]:
    """Fire the first enabled transition until none is. No place ever holds two tokens."""
    marking, fired = START, []
    while enabled := next((t for t in transitions if t.takes <= marking), None):
        marking = (marking - enabled.takes) | enabled.gives
        fired.append(enabled.name)
    return fired

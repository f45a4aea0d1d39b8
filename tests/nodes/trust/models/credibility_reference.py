"""The `credibility` model in plain Python, loop by loop as docs/models/credibility.md states it."""

import math
from collections import defaultdict
from statistics import fmean, pstdev

SLACK = 1e-9
DEFAULTS = {
    "period": 30 * 86_400,
    "window": 0,
    "rounds": 5,
    "spread": 0.15,
    "tolerance": 0.2,
    "enough_raters": 5,
    "enough_feedback": 10,
    "threshold": 5,
}


def scored(rows, weights):
    """(time, service, rater, score) in order, from rows with scores by criterion."""
    return sorted(
        (time, service, rater, round(fmean(scores.values(), [weights[c] for c in scores]), 12))
        for rater, service, scores, time in rows
    )


def opinion(values, cr, p):
    used = values
    if pstdev(values.values()) > p["spread"] + SLACK:
        half, running = sum(cr[r] for r in values) / 2, 0
        for rater in sorted(values, key=values.get):
            running += cr[rater]
            if running >= half - SLACK:
                break
        used = {r: v for r, v in values.items() if abs(v - values[rater]) <= p["tolerance"] + SLACK}
    return fmean(used.values(), [cr[r] for r in used])


def persistence(judged, p):
    good, bad, before = 0, 0, None
    for d, w in judged:
        right = abs(d) <= p["tolerance"] + SLACK
        if right:
            good += w * (0.2 if before is True else 0.1)
        else:
            bad += w * (0.3 if before is False else 0.2)
        before = right
    return (good - bad) / (good + bad)


def raters(entries, p):
    """Each rater's (credibility, distance, persistence)."""
    cells = defaultdict(lambda: defaultdict(list))
    for time, service, rater, x in entries:
        cells[service, math.floor(time / p["period"])][rater].append(x)
    result = {rater: (0.5, None, None) for _, _, rater, _ in entries}
    for _ in range(p["rounds"]):
        cr = {rater: standing[0] for rater, standing in result.items()}
        opinions = {
            key: opinion({r: fmean(xs) for r, xs in cell.items()}, cr, p)
            for key, cell in cells.items()
            if len(cell) > 1
        }
        judged = defaultdict(list)
        for time, service, rater, x in entries:
            key = service, math.floor(time / p["period"])
            if key in opinions:
                judged[rater].append((x - opinions[key], len(cells[key]) - 1))
        for rater, own in judged.items():
            distance = 1 - math.sqrt(sum(w * d * d for d, w in own) / sum(w for _, w in own))
            steady = persistence(own, p)
            alpha = 0.6 if p["threshold"] < sum(e[2] == rater for e in entries) / 2 else 0.4
            result[rater] = max(0.01, alpha * steady + (1 - alpha) * distance), distance, steady
    return result


def worth(own):
    earned, before = [], None
    for _, x in own:
        if x >= 0.5:
            earned.append(0.3 if before is True else 0.1)
        else:
            earned.append(0.4 if before is False else 0.2)
        before = x >= 0.5
    return fmean(earned)


def service(entries, name, standings, p, at, viewer, direct_weight):
    """(trust, direct, indirect, confidence)."""

    def decay(age):
        return math.exp(-age / p["period"])

    given = defaultdict(list)
    for time, what, rater, x in entries:
        if what == name and (not p["window"] or time >= at - p["window"]):
            given[rater].append((time, x))
    last = {r: own[-1][0] for r, own in given.items()}
    merged = {
        r: fmean([x for _, x in own], [decay(last[r] - t) for t, _ in own])
        for r, own in given.items()
    }
    cr = {r: standings[r][0] for r in given if r != viewer}
    indirect, priority = 0.5, 0
    if cr:
        newest = max(last[r] for r in cr)
        weights = [worth(given[r]) * cr[r] * decay(newest - last[r]) for r in cr]
        current = fmean([merged[r] for r in cr], weights)
        priority = (
            0.4 * decay(at - newest)
            + 0.3 * min(1, len(cr) / p["enough_raters"])
            + 0.3 * min(1, sum(len(given[r]) for r in cr) / p["enough_feedback"])
        )
        reputation = (0.5 + sum(cr[r] * merged[r] for r in cr)) / (1 + sum(cr.values()))
        indirect = current * priority + reputation * (1 - priority)
    if viewer not in given:
        return indirect, None, indirect, priority
    direct = trust = merged[viewer]
    if direct_weight < 1:
        weights = [direct_weight * decay(at - last[viewer]), 1 - direct_weight]
        trust = fmean([direct, indirect], weights)
    return trust, direct, indirect, priority

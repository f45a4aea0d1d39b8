"""Every tuned number of the model, with its reason. Scores are in 0..1."""

import math
from typing import Final

# Scores

CLOSE: Final = 0.15
"""Scores this near say the same, for whole stars round by up to an eighth of the scale.

No smaller step is a change, and a rater who is usually this near the others counts in full.
"""

FAR: Final = 0.3
"""The most that taste explains: a little over one point of five.

It limits a rater's offset and the gap between honest camps. A score further off is dissent.
"""

USUAL_NOISE: Final = 0.04
"""The variance among raters, and among services, until a community shows its own."""

PRIOR_VOTES: Final = 2.0
"""How many votes a default is worth beside what has been measured."""

# Voices

FLOOD_SHARE: Final = 0.04
"""A flood's weight beside everyone else's, which is about the most that it can move a service."""

FLOOD_FACTOR: Final = 3.0
"""Newcomers are a flood when they are this many times their usual number."""

ENOUGH_RATERS: Final = 10
"""A sample worth the name. Half as many raters can tell that a crowd of any size is unusual."""

SHARP: Final = 20.0
"""So many observations always make a full vote, even where raters have thousands."""

THIN_PRIOR: Final = 2.0
"""The votes that hold a service at the centre when it has none of the usual support."""

# Changes

LEAST_QUORUM: Final = 3
"""Two keys never make a change."""

QUORUM_RELIEF: Final = 3
"""Earlier changes lower the quorum of √n by this much at most.

A small service can then change often, while a large one always needs far more than √n/2 raters.
"""

EVIDENCE: Final = (3.0, 9.0)
"""A change among n scores needs a log likelihood ratio of the first plus ln n, up to the second.

Chance then passes for a change about once in a hundred histories.
"""

CLEAR: Final = 1.5
"""The standard errors by which a change's less keen supporters must differ from the old level."""

RAREST: Final = 0.001
"""No outcome is taken to be rarer, so that two failures never end a long good run."""

LEAST_DISPERSION: Final = 0.25
"""One rater's scores are taken to vary at least this part as much as passes and failures do."""

MOST_SPLITS: Final = 12
"""How deep a history is searched for changes. It keeps the cost linear."""

# Credibility

ROUNDS: Final = 4
"""Services and raters are estimated from each other this often. More rounds change little."""

DOUBT: Final = 0.5
"""The standard errors that are read in a rater's favour before it is discounted."""

STEEPNESS: Final = 3.0
"""A rater half as informative as the median one counts for a half to this power."""

CAMP_SHARE: Final = 0.15
"""Raters form camps if that predicts this share of their disagreement on held-out votes."""

CAMP_WIDTH: Final = 0.5
"""A viewer's camp is the raters within about so many standard deviations of it."""

# Viewers

SMALLEST_CAMP: Final = 0.15
"""The share of voices that counts in full when a viewer's experience says who is right."""

CAMP_GAIN: Final = 2 / 3
"""A viewer gets its own camp if that leaves under this share of its disagreement with others."""

BAND: Final = 0.045
"""How far trust may be from the word of a viewer's circle. From side to side it is under 0.1."""

PASSED_ON: Final = 1 / 7
"""The part of its voice that a vouched rater passes on. All behind it hold 1/6 at most."""

# Risk

TALLIES: Final = (
    (math.inf, math.inf, 2.0, 0),
    (1 / 8, 1 / 8, 1.0, 0),
    (1 / 3, 1 / 16, 0.57, 0.125),
)
"""For each tally: the half-lives of a bad and of a good score, as parts of the community's history;
the scores that its prior is worth; and the prior's share of bad ones, or 0 for the community's."""

TRIALS: Final = (0.6, 0.4, 0.2, 0.0)
"""Forecasts are tried on the stretches of history between these ages."""

SEASONING: Final = 0.2
"""A rater who has tried n services foretells a little better: n to this power."""

"""Logs of face-to-face contact in a workplace, as rows ``t i j`` in seconds, in order of time."""

from pathlib import Path

import numpy as np

# SocioPatterns' InVS15 log is not ours to bundle. It is measured too if it lies here.
REAL_LOG = Path(__file__).parents[2] / "shared/data/contacts/workplace_InVS15_tij.dat.gz"

PEOPLE = 217
PAIRS = 4274
ROWS = 79_500  # of which about 78,000 are distinct
WINDOW = 20
HOUR = 3600
WORKDAYS = (0, 1, 2, 3, 4, 7, 8, 9, 10, 11)
TEAMS = 12


def real_log() -> np.ndarray:
    return np.loadtxt(REAL_LOG, dtype=int)


def synthetic_log() -> np.ndarray:
    """Of the real log's size and shape, so that its outbreaks take about as much work."""
    random = np.random.default_rng(1)
    pairs = _pairs(random)
    # Most pairs meet once or twice, and a few for hours.
    weights = random.lognormal(0, 2, PAIRS)
    windows = 1 + random.multinomial(ROWS - PAIRS, weights / weights.sum())
    pair = np.repeat(np.arange(PAIRS), windows)
    rows = np.column_stack([_times(random, pair), pairs[pair]])
    # Sorts by time, and drops the rows in which two meetings of a pair overlap.
    return np.unique(rows, axis=0)


def _pairs(random: np.random.Generator) -> np.ndarray:
    """Sociable people have more partners, and most of them in their own team."""
    one, other = np.triu_indices(PEOPLE, 1)
    sociability = random.gamma(4, size=PEOPLE)
    same_team = one % TEAMS == other % TEAMS
    odds = sociability[one] * sociability[other] * np.where(same_team, 15, 1)
    chosen = random.choice(len(odds), PAIRS, replace=False, p=odds / odds.sum())
    return np.column_stack([one[chosen], other[chosen]])


def _times(random: np.random.Generator, pair: np.ndarray) -> np.ndarray:
    """Cuts each pair's rows into meetings of 2.3 windows on average, between 8:00 and 20:00."""
    new_pair = np.diff(pair, prepend=-1) > 0
    begins = new_pair | (random.random(len(pair)) < 0.4)
    meeting = np.cumsum(begins) - 1
    within = np.arange(len(pair)) - np.flatnonzero(begins)[meeting]
    day = random.choice(WORKDAYS, begins.sum())
    hour = random.triangular(8, 11, 20, begins.sum())
    first_window = ((24 * day + hour) * HOUR // WINDOW).astype(int)
    return WINDOW * (first_window[meeting] + within)

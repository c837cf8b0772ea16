import numpy as np
import pytest
from scipy import stats

from epispace.city.places.choice import closeness, offer_of, taken, visited

DISTRICT = np.array([2, 0, 0, 3, 2])  # district 1 has no place
CAPACITY = np.array([4.0, 1, 3, 9, 2]) * 1e6
NEAR = closeness(np.random.default_rng(0).uniform(1, 12, (4, 4)), 5)
OFFER = offer_of(np.arange(5), DISTRICT, CAPACITY)


@pytest.mark.parametrize("origin", range(4))
def test_the_chance_is_capacity_times_closeness(origin):
    random = np.random.default_rng(origin)
    chance = CAPACITY * NEAR[origin, DISTRICT]
    origins = np.full(20_000, origin)
    for chosen in (
        visited(OFFER, origins, NEAR, random),
        taken(OFFER, OFFER.capacity, origins, NEAR, random),
    ):
        assert stats.chisquare(np.bincount(chosen), 20_000 * chance / chance.sum()).pvalue > 1e-4


def test_room_is_used_up_however_far_the_last_must_go():
    random = np.random.default_rng(0)
    room = (OFFER.capacity / 1e5).astype(int)
    near = closeness(1e4 * (1 - np.eye(4)), 0.1)
    chosen = taken(OFFER, room, random.integers(2, size=room.sum()), near, random)
    assert np.array_equal(np.bincount(chosen), CAPACITY / 1e5)

import numpy as np
import pytest

import epispace as es
from support import KENDALL, shared, sir

EDGE = {"I": {"fraction": 0.1, "where": "x < 5"}}
COLUMN = {"I": {"fraction": 1, "where": "x = 0"}}
WAVES = {15: (1.43178, 1.3009e-5, 0.6960, 0.04656), 3: (1.11803, 0.14658, 0.1948, 0.19604)}

# Speeds on 1000 × 1 patches from a program written apart from this one: r, speed, its error.
SPEEDS = {
    "saturating": (
        0.811,
        [
            (20, 0.45, 0.01),
            (200, 0.649, 0.003),
            (2000, 0.718, 0.002),
            (2e4, 0.758, 0.002),
            (2e6, 0.786, 0.001),
            (2e9, 0.799, 0.001),
        ],
    ),
    "frequency": (
        0.724,
        [
            (20, 0.42, 0.01),
            (200, 0.582, 0.003),
            (2000, 0.649, 0.002),
            (2e4, 0.677, 0.002),
            (2e6, 0.705, 0.001),
            (2e9, 0.714, 0.001),
        ],
    ),
}


@pytest.mark.parametrize("tau", WAVES)
def test_the_travelling_wave_in_theory_and_in_the_fields(tau):
    model, space = sir(0.75, 1 / tau), es.Continuum(700, 2800, periodic=False, contact=KENDALL)
    wave = es.wave(model, space)
    assert (wave.speed, wave.spared, wave.peak, wave.wake_rate) == pytest.approx(
        WAVES[tau], rel=3e-4
    )
    assert wave.misfit["eq28" if tau == 15 else "eq26"] < 0.03
    assert es.front(model, space, initial=EDGE, until=400).speed == pytest.approx(
        WAVES[tau][0], rel=0.003
    )
    s, i, r = es.simulate(
        model, space, initial=EDGE, until=400, every=400, record="fields"
    ).fields.values[0, -1]
    assert (s[400], i.max()) == pytest.approx(WAVES[tau][1:3], rel=2e-3)
    invariant = np.log(s[1:-1]) + 0.75 * tau * (r[1:-1] + np.diff(r, 2) / 0.25**2)
    assert abs(invariant[80:]).max() < 1e-3


@pytest.mark.parametrize(
    ("incidence", "row"),
    [
        pytest.param(how, row, marks=[] if row in (1, 4) else [pytest.mark.slow])
        for how in SPEEDS
        for row in range(6)
    ],
)
def test_speeds_among_patches(incidence, row):
    limit, (r, speed, error) = SPEEDS[incidence][0], SPEEDS[incidence][1][row]
    space = es.Patches((1000, 1), per_patch=r, periodic=(False, True))
    answer = es.front(
        sir(0.75, 0.15, incidence=incidence),
        space,
        initial=COLUMN,
        until=1000,
        step=1 / 30,
        runs=12,
        seed=1,
    )
    assert abs(answer.speed - speed) < 3 * np.hypot(error, answer.error)
    assert answer.predicted == pytest.approx(limit, abs=1e-3)
    assert r < 1e6 or answer.corrected == pytest.approx(speed, abs=0.01)


SEIR = es.Model(
    ["S + I -> E + I : 2", "E -> I : 0.5", "I -> R : 0.4"], diffusion={"E": 1, "I": 0.2}
)


@pytest.mark.parametrize(
    ("model", "space", "options"),
    [
        (SEIR, es.Continuum(300, 900), {}),
        (sir(), es.Continuum(400, 800, contact={"kernel": "exponential", "range": 1}), {}),
        (
            sir(0.3, incidence="density"),
            es.Continuum(
                300, 600, density=2, contact={"kernel": "gaussian", "range": 1.5, "own": 0.3}
            ),
            {},
        ),
        (
            SEIR,
            es.Patches(400, per_patch=9, contact={"kernel": "gaussian", "range": 1}),
            {"method": "deterministic"},
        ),
    ],
)
def test_any_model_and_kernel_moves_at_its_marginal_speed(model, space, options):
    answer = es.front(model, space, initial=EDGE, until=300, **options)
    assert answer.speed == pytest.approx(answer.predicted, rel=0.005)
    assert answer.reached_edge == 1
    assert "met itself" in answer.notices[0]


def test_a_round_front_of_fkpp():
    start = {"I": {"fraction": 0.5, "where": "x < 2 AND y < 2"}}
    model = sir(1, 0.2, diffusion={"S": 1, "I": 1})
    answer = es.front(model, es.Continuum([130, 130], 160), initial=start, until=30)
    assert answer.predicted == pytest.approx(2 * 0.8**0.5)
    assert answer.speed == pytest.approx(answer.predicted, rel=0.02)


def test_a_rough_front_is_lower_when_averaged_globally():
    answer = es.front(
        sir(1, 0.1),
        es.Lattice((300, 80), periodic=(False, True)),
        initial=COLUMN,
        until=300,
        runs=4,
        seed=1,
    )
    assert 0 < answer.speed < answer.predicted
    assert answer.roughness > 1
    assert (
        answer.data.profile.sel(averaging="global").max()
        < answer.data.profile.sel(averaging="local").max()
    )


def test_a_front_that_dies_or_has_no_one_start_says_so():
    space = es.Continuum(200, 400, contact=KENDALL)
    answer = es.front(sir(0.2, 0.3), space, initial=EDGE, until=100)
    assert (answer.speed, answer.verdict) == (None, "The front dies out.")
    with pytest.raises(es.EpispaceError, match="scattered"):
        es.front(sir(), space, initial={"I": 1}, until=9)


def test_compare_walks_from_patches_to_a_continuum_by_the_fronts_speed():
    space = es.Patches((200, 1), per_patch=30, periodic=(False, True))
    answer = es.compare(sir(0.75, 0.15), space, initial=COLUMN, until=600, runs=40, seed=1)
    levels = {level["name"]: level for level in answer.levels}
    assert list(levels) == [
        "patches",
        "patches deterministic",
        "continuum",
        "well-mixed",
        "deterministic",
    ]
    assert levels["continuum"]["speed"]["mean"] == pytest.approx(0.671, abs=0.005)
    assert (
        levels["continuum"]["difference"]["speed"]["agrees"]
        is levels["continuum"]["agrees"]
        is False
    )
    assert "overstates the front's speed" in answer.verdict


def test_rabies_crossed_connecticut_at_47_km_a_year():
    answer = es.arrivals(shared("fronts/connecticut_rabies.csv"))
    assert (answer.speed_per_year, answer.r_squared) == pytest.approx((47.1, 0.76), rel=2e-3)


def test_arrivals_from_dates_and_degrees_and_from_a_point():
    random = np.random.default_rng(1)
    east, north = random.uniform(-50, 50, (2, 200))
    days = (east * np.sin(4) + north * np.cos(4)) / 0.5 + random.normal(0, 5, 200)
    dates = [str(np.datetime64("2020-06-01") + round(day)) for day in days]
    table = {
        "Latitude": 50 + north / 111.2,
        "Longitude": east / 111.2 / np.cos(np.radians(50)),
        "date": [None, *dates[1:]],
    }
    answer = es.arrivals(table)
    assert abs(answer.speed - 0.5) < 4 * answer.error < 0.05
    assert abs(answer.direction - np.degrees(4)) < 4 * answer.direction_error < 6
    assert (answer.places, "south-west" in answer.verdict) == (199, True)
    spreading = es.arrivals(
        {"x": east, "y": north, "week": np.hypot(east - 9, north) / 3 + random.normal(0, 0.5, 200)}
    )
    assert abs(spreading.speed - 3) < 4 * spreading.error < 0.3
    assert spreading.origin == pytest.approx([9, 0], abs=1)

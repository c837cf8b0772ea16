"""Stability in a continuum, and pulses."""

import numpy as np
import pytest

import epispace as es
from epispace.analysis.patterns.pulse_shapes import KINDS, classify
from support import SCATTERED, sirs, szr

RING = es.Continuum(10, 256)


def test_the_instability_of_equation_32():
    answer = es.stability(szr(0.2, 0.3), es.Continuum(10, 256, density=7))
    endemic = answer.states[-1]
    assert list(endemic["values"].values()) == pytest.approx([2, 5 / 3, 10 / 3])
    assert (endemic["instability"], endemic["mode"]) == ("oscillatory", 2)
    assert (endemic["growth_rate"], endemic["frequency"]) == pytest.approx(
        (0.30781, 0.29835), abs=1e-5
    )
    assert np.flatnonzero(answer.data.mode_growth_rate.sel(state="endemic") > 0).tolist() == [
        1,
        2,
        3,
        4,
    ]
    assert answer.states[0]["instability"] == "uniform"


def test_conserved_totals_are_no_instability_and_attraction_is_a_stationary_one():
    doomsday = es.stability(szr(c=0), es.Continuum(10, 64, density=7)).states[-1]
    assert (doomsday["name"], doomsday["stable"]) == ("all-Z", True)
    assert es.stability(sirs(diffusion={"I": 1}), RING).states[-1]["stable"]
    herd = es.Model(
        ["A -> B : 1", "B -> A : 1"],
        diffusion={"A": 0.1},
        forces=[{"on": "A", "by": "A", "strength": -1, "range": 1}],
    )
    assert es.stability(herd, RING).states[0]["instability"] == "stationary"


@pytest.mark.parametrize(
    "contact",
    [
        "local",
        {"kernel": "exponential", "range": 0.4},
        {"kernel": "power", "range": 0.5, "exponent": 6, "own": 0.2},
    ],
)
@pytest.mark.parametrize(("cells", "mode"), [([128], [2]), ([48, 48], [2, 1])])
def test_a_ripple_grows_at_the_rate_of_the_analysis(contact, cells, mode):
    model, space = szr(0.2, 0.3), es.Continuum([10] * len(cells), cells, density=7, contact=contact)
    answer, k = es.stability(model, space), 2 * np.pi * np.array(mode) / 10
    predicted = answer.data.sel(state="endemic").sel(k=np.linalg.norm(k), method="nearest")
    wave = np.cos(np.tensordot(k, (np.indices(cells) + 0.5) * 10 / cells[0], axes=1))
    start = {
        name: value + 1e-6 * wave * {"S": 1, "Z": 0, "R": -1}[name]
        for name, value in answer.states[-1]["values"].items()
    }
    fields = es.simulate(
        model, space, initial=start, until=3, every=0.25, step=0.02, record="fields"
    ).fields.values[0]
    amplitudes = np.tensordot(fields, wave, axes=len(cells))
    rates = (
        np.log(
            np.linalg.eigvals(np.linalg.lstsq(amplitudes[:-1], amplitudes[1:])[0]).astype(complex)
        )
        / 0.25
    )
    fastest = rates[rates.real.argmax()]
    assert (fastest.real, abs(fastest.imag)) == pytest.approx(
        (predicted.mode_growth_rate.item(), predicted.mode_frequency.item()), abs=2e-3
    )


def pattern(kind, random):
    """A field of known kind, with its sizes, speeds and shapes drawn at random."""
    length, until = random.uniform(5, 50), random.uniform(50, 500)
    t, x = np.linspace(0, until, 601)[:, None], (np.arange(200) + 0.5) * length / 200
    count, velocity = (
        random.integers(1, 4),
        random.choice([-1, 1]) * random.uniform(1, 6) * length / until,
    )
    width, beat = (
        random.uniform(0.015, 0.035) * length,
        2 * np.pi * random.uniform(6, 14) / until * t,
    )
    places = (np.arange(count) + random.uniform(0, 0.3, count)) * length / count

    def bumps(shift, height=1.0):
        apart = [(x - place - shift + length / 2) % length - length / 2 for place in places]
        return height * sum(1 / np.cosh(each / width * (1 + (each > 0))) for each in apart)

    fields = {
        "uniform": lambda: bumps(0) * np.exp(-30 * t / until),
        "transient": lambda: bumps(velocity * t, 9 * np.exp(-(((t / until - 0.2) / 0.07) ** 2))),
        "steady pulse": lambda: bumps(velocity * t, 9),
        "oscillating pulse": lambda: bumps(
            velocity * (t + random.uniform(0.4, 0.9) * np.sin(beat) * t[1] / beat[1]), 9
        ),
        "splitting and merging": lambda: sum(
            bumps(sign * length / count / 4 * np.sin(beat), 9) for sign in (1, -1)
        ),
    }
    field = random.uniform(0.1, 1) + fields[kind]()
    return t[:, 0], np.stack([field, np.ones_like(field)], axis=1), length, velocity, count


@pytest.mark.parametrize("kind", KINDS)
def test_the_classifier_is_right_on_patterns_of_known_kind(kind):
    random = np.random.default_rng(KINDS.index(kind))
    for _ in range(20):
        times, fields, length, velocity, count = pattern(kind, random)
        found = classify(times, fields, length)
        assert KINDS[found.kind] == kind
        if kind.endswith("pulse"):
            assert (found.velocity, found.pulses) == (
                pytest.approx(velocity, rel=0.1 if "osc" in kind else 1e-3),
                count,
            )


def test_the_reference_pulse_from_ten_seeds():
    answer = es.pulses(szr(), RING, initial=SCATTERED, until=120, vary={"run.seed": range(1, 11)})
    moving = [point for point in answer.points if point["kind"].endswith("pulse")]
    assert len(moving) >= 8
    assert np.median([abs(point["velocity"]) for point in moving]) == pytest.approx(0.32, rel=0.03)
    assert np.median([point["mass"]["S"] for point in moving]) == pytest.approx(85.4, rel=0.03)
    assert answer.coexisting


@pytest.mark.parametrize(("model", "kind"), [(szr(0.2, 0, 0), "uniform"), (szr(0.01), "transient")])
def test_runs_without_lasting_pulses(model, kind):
    answer = es.pulses(model, RING, initial=SCATTERED, until=120, seed=1)
    assert (answer.kind, answer.velocity) == (kind, None)


def test_compare_sets_forces_beside_diffusion_alone_and_mixing_at_equal_density():
    full, diffusing, mixed = es.compare(
        szr(0.2, 0.03), RING, initial=SCATTERED, until=200, seed=1
    ).levels
    assert (diffusing["name"], mixed["space"]) == ("diffusion only", "well-mixed")
    assert [level["final"]["S"]["mean"] for level in (diffusing, mixed)] == pytest.approx(
        [20, 20], rel=1e-3
    )
    assert full["final"]["S"]["mean"] > 60

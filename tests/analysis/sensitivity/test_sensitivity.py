import json
import math

import numpy as np
import pytest

import epispace as es
from support import in_process, sir

ISHIGAMI = "sin(x) + 7 * sin(y)**2 + 0.1 * z**4 * sin(x)"
FIRST, TOTAL = (0.3139, 0.4424, 0), (0.5576, 0.4424, 0.2437)


def ishigami(method, scale, **options):
    """Its mean cases are the function's value, shifted and scaled."""
    parameters = dict.fromkeys("xyz", 0)
    model = es.Model([f"-> I : {scale} * (12 + {ISHIGAMI})"], parameters=parameters, infected=["I"])
    given = {"initial": {"I": 1}, "until": 1, "method": method, "seed": 1}
    vary = dict.fromkeys("xyz", (-math.pi, math.pi))
    return es.sensitivity(model, es.WellMixed(1), vary=vary, **given, **options)


def assert_indices(found, slack):
    for name, *exact in zip("xyz", FIRST, TOTAL, strict=True):
        for key, value in zip(("first", "total"), exact, strict=True):
            own = found.indices[name]
            assert own[key] == pytest.approx(value, abs=slack)
            assert own[f"{key}_low"] < value < own[f"{key}_high"]


def test_the_indices_of_the_ishigami_function():
    found = ishigami("deterministic", 1)
    print(found.indices)
    assert_indices(found, 0.02)
    assert found.noise == 0 and found.variance == pytest.approx(13.845, rel=0.02)


def test_chance_is_kept_apart():
    """Poisson arrivals add their mean, 15.5, to the function's variance of 13.8."""
    found = ishigami("exact", 1, runs=4)
    print(found.indices, found.noise)
    assert_indices(found, 0.08)
    assert found.noise_low < 15.5 / (15.5 + 13.845) < found.noise_high


def test_the_command_varies_any_key_and_the_uncertain_parameters(scenario, tmp_path):
    options = "--vary", "initial.I=1:20", "--set", "beta={uniform=[0.1, 0.6]}", "--samples", "32"
    options += "--set", "run.runs=3", "--json"
    found = json.loads(
        in_process("analyze", "sensitivity", scenario, *options, "--out", tmp_path / "o")
    )
    assert list(found["indices"]) == ["initial.I", "beta"] and found["runs"] == 4
    assert found["verdict"].startswith("beta matters most")
    again = in_process("analyze", "sensitivity", scenario, *options, "--set", "run.threads=1")
    assert json.loads(again) == found
    assert np.isfinite(es.load(tmp_path / "o")["total"]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": None}, "nothing varies"),
        ({"vary": {"beta": (2, 1)}}, "bounds of `beta`"),
        ({"vary": {"bta": (1, 2)}}, 'Did you mean "beta"'),
        ({"vary": {"run.until": (1, 2)}}, "cannot be varied"),
        ({"vary": {"beta": (-1, 1)}}, "at beta = -"),
        ({"samples": 100}, "power of two, such as 128"),
        ({"model": sir(gamma={"posterior": [0.1, 0.2]})}, "gamma comes from a posterior"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(options, words):
    given = {"model": sir(), "space": es.WellMixed(50), "initial": {"I": 1}, "until": 5}
    with pytest.raises(es.EpispaceError, match=words):
        es.sensitivity(**given | {"vary": {"beta": (0.1, 1)}, "samples": 16} | options)

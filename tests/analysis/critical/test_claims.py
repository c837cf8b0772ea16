"""The sentences on thresholds and exponents rest on their errors."""

import math

import numpy as np
import pytest

from epispace.analysis.critical.threshold_summary import Finding, phase_diagram
from epispace.analysis.critical.universality import CLASSES, match_class

DIRECTED, DYNAMIC = (np.array(each[:3]) for each in CLASSES[2].values())


def verdict(values, error):
    noise = np.random.default_rng(1).normal(size=(3, 301))
    noise[:, 0] = 0
    noise[:, 1:] /= noise[:, 1:].std(axis=1, keepdims=True)
    return match_class(list(values[:, None] + error * noise), CLASSES[2]).verdict


def test_the_distance_from_a_class_allows_for_the_errors():
    assert verdict(DIRECTED + 0.01, 0.02) == (
        "The exponents are nearest to directed percolation, and at most 0.05 from it."
    )


def test_a_class_is_named_or_ruled_out_only_beyond_the_errors():
    between = 0.55 * DIRECTED + 0.45 * DYNAMIC
    assert verdict(between, 0.1).startswith("These runs cannot tell directed percolation from")
    assert verdict(between, 0.01).startswith("The exponents fit no known class")


@pytest.mark.parametrize(
    ("criticals", "ending"),
    [
        ([0.5, 0.7], "to 0.700 ± 0.010, depending on a."),
        ([0.5, 0.51], "these runs do not show that it depends on a."),
        ([0.5, math.nan], "above 0.500 ± 0.010; at 1 none was found."),
    ],
)
def test_a_phase_diagram_claims_a_dependence_only_beyond_the_errors(criticals, ending):
    findings = [Finding(Finding().numbers | {"critical": c, "error": 0.01}) for c in criticals]
    assert phase_diagram("b", [0, 1], "a", [1, 2], findings, {}).verdict.endswith(ending)

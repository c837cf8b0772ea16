"""A formula that is spelt from its steps has the values that the steps have."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from epispace.model.formulas.expression import Attribute
from epispace.model.formulas.grammar import parse_expression
from epispace.model.formulas.rewriting import averaged
from epispace.running.writing.formulas import spelt

AGES = {Attribute("age"): np.array([1.0, 2, 2, 5, 9])}
FORMS = [f"({{}}) {sign} ({{}})" for sign in (*"+-*/%^<", ">=", "and", "or")]
FORMS += ["-({})", "log({})", "min({}, {})", "if({}, {}, {})", "if({} and {}, 2, {})"]


def nested(inner):
    return st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner)


FORMULAS = st.recursive(
    st.sampled_from(["t", "age", "2", "0.3", "pi", "age > 1", "age > 9", "t > 1", "age < 4"]),
    nested,
    max_leaves=20,
)


@given(FORMULAS)
def test_means_and_shares_are_spelt_with_the_same_values(text):
    formula = parse_expression(text).replaced(lambda s: [Attribute(s) if s == "age" else s])
    formula = averaged(formula, AGES, np.ones(5), {})
    times = {"t": np.array([0.0, 0.7, 1.0, 3.1])}
    wanted, found = np.broadcast_arrays(
        formula(times), parse_expression(spelt(formula, None, ()))(times)
    )
    is_defined = np.isfinite(wanted)
    np.testing.assert_allclose(found[is_defined], wanted[is_defined], 1e-9, 1e-12)

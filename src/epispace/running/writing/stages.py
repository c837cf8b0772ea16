"""Durations as a method runs them that has room for only so many hidden stages."""

import numpy as np

from epispace._arrays import Floats
from epispace.model.formulas.expression import Attribute
from epispace.model.formulas.grammar import split_outside_brackets
from epispace.model.spec import ModelSpec
from epispace.model.unfolding import chain_for
from epispace.running.writing.formulas import spelt


def with_most_stages(model: ModelSpec, most: int) -> ModelSpec:
    """One that needs more becomes the gamma distribution that so many give. Else it is the same."""
    typical = model.tables.typical if model.tables.has_durations else {}
    lines = []
    for each in (each for each in model.resolved if not each.branch):
        line = each.text
        if each.duration and most < model.tables.most_stages:
            spread = each.duration.spread(typical) if each.duration.is_usable(typical) else 1.0
            if len(chain_for(spread, model.tables.most_stages).onward) > most:
                mean = spelt(each.duration.mean_formula(typical), _as_given, {*model.parameters})
                before = ":".join(split_outside_brackets(line, ":")[:-1])
                line = f"{before}: after gamma(mean={mean}, shape={most})"
        lines.append(line)
    return model if tuple(lines) == model.transitions else model.with_arguments(transitions=lines)


def _as_given(attribute: Attribute) -> tuple[str, Floats]:
    text = attribute.text
    quoted = f'"{text}"' if "'" in (text or "") else f"'{text}'"
    return attribute.column if text is None else f"({attribute.column} == {quoted})", np.zeros(1)

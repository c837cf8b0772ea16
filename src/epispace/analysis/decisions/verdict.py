"""Which strategy is shown to avert most, in all and for its cost; or which cannot be told apart."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis.decisions.costs import COSTS, extra_cost, is_paid, is_spared
from epispace.analysis.estimates import LEAST_RUNS, influence, number
from epispace.analysis.leaders import Score, is_above, leaders, mean_score
from epispace.analysis.summaries.response import LABELS
from epispace.errors import counted, listing

Grouped = dict[tuple[str, ...], list[str]]  # words, for each set of strategies


def judge(
    result: xr.Dataset,
    averted: Mapping[str, str],
    open_ended: Mapping[str, set[str]],
    stochastic: bool,
) -> tuple[str, list[str]]:
    """The verdict and notices. ``averted`` is what each strategy averts, as the table has it."""
    names = result["strategy"].values.tolist()
    cases = result["cases"].values.astype(float)
    noticed = []
    if stochastic and cases.shape[1] < LEAST_RUNS:
        cure = f"It takes at least {LEAST_RUNS} runs to rank strategies. Increase `run.runs`."
        runs = counted(cases.shape[1], "run")
        return f"With {runs} of each, no strategy can be told from the baseline.", [cure]

    base, *spared = (-mean_score(row, stochastic) for row in cases)
    scores = dict(zip(names[1:], spared, strict=True))
    # The best of many looks better than it is, so the test allows for their number.
    working = {name for name in scores if is_above(scores[name], base, tries=len(scores))}
    if not working:
        if any(is_above(each, base) for each in scores.values()):
            noticed.append(
                f"Among {len(scores)} strategies, chance alone may put one interval this far above "
                "0. Increase `run.runs`."
            )
        return f"No strategy is shown to avert any of the {number(-base.value)} cases.", noticed

    best = _leading(scores)
    amount = f"{averted[best[0]]} of {number(-base.value)}"
    clauses = [f'"{best[0]}" averts most cases: {amount}']
    if len(best) > 1:
        clauses = [f"{_undecided(best, stochastic)} on cases; the first averts {amount}"]
    leads, sparing = _by_costs(result, working, open_ended, stochastic)
    ties = {"": best}
    for leading, by_costs in leads.items():
        words = listing(by_costs)
        ties[f" {words}"] = top = list(leading)
        if len(top) > 1:
            clauses.append(f"{_undecided(top, stochastic)} {words}")
        else:
            who = "it" if top == best and len(clauses) == 1 else f'"{top[0]}"'
            clauses.append(f"{who} does best {words}")
    for free, spared_costs in sparing.items():
        verb = "averts" if len(free) == 1 else "avert"
        clauses.append(
            f"{_quoted(free, 'and')} {verb} cases with no rise shown in "
            + listing(spared_costs, "or")
        )
    noticed += [
        f'These runs cannot tell "{tied[0]}" from {_quoted(tied[1:], "or")}{words}. Increase '
        "`run.runs`."
        for words, tied in ties.items()
        if stochastic and len(tied) > 1
    ]
    return "; ".join(clauses) + ".", noticed


def _by_costs(
    result: xr.Dataset, working: set[str], open_ended: Mapping[str, set[str]], stochastic: bool
) -> tuple[Grouped, Grouped]:
    """Those who lead, and by which costs; and those who raise some costs not at all.

    Such a one has no ratio, and yet none is better.
    """
    names = result["strategy"].values.tolist()
    cases = result["cases"].values.astype(float)
    leads: Grouped = {}
    sparing: Grouped = {}
    for key, (_, words) in COSTS.items():
        yields = {
            name: _yield(cases[0], cases[k], extra_cost(result, key, k), stochastic)
            for k, name in enumerate(names)
            if is_paid(result, key, k) and name not in open_ended.get(key, ())
        }
        if free := [n for k, n in enumerate(names) if n in working and is_spared(result, key, k)]:
            cost = LABELS[key].lower() if key in LABELS else key.replace("_", "-")
            sparing.setdefault(tuple(free), []).append(cost)
        elif len(yields) > 1 and working & set(yields):
            leads.setdefault(tuple(_leading(yields)), []).append(words)
    return leads, sparing


def _yield(baseline: Floats, cases: Floats, costs: Floats, stochastic: bool) -> Score:
    """Cases averted for each unit of cost. Its error is by the delta method."""
    cost = float(costs.mean())
    value = float((baseline - cases).mean()) / cost
    residuals = (baseline - cases - value * costs) / cost
    shares = influence(residuals, np.ones(len(costs), bool)) if stochastic else None
    return Score(value, shares, float(baseline.mean()) / cost)


def _leading(scores: Mapping[str, Score]) -> list[str]:
    names = list(scores)
    return [names[k] for k in leaders(list(scores.values()))]


def _undecided(names: Sequence[str], stochastic: bool) -> str:
    return f"{_quoted(names, 'and')} {'cannot be told apart' if stochastic else 'are tied'}"


def _quoted(names: Sequence[str], word: str) -> str:
    return listing((f'"{name}"' for name in names), word)

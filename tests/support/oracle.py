"""The master equation of a few individuals, written apart from the product.

A rule is (source, catalyst or None, target, rate), with compartments by name. A rate is a number,
or a function of all the states that gives it for each state and person.
"""

import itertools

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import epispace as es


def random_rules(random, names="ABC"):
    """Any mix of spontaneous and contact transitions: cycles, shared sources, self-catalysis."""
    rules = {}
    for k, catalyst in enumerate([names[1], None, *random.choice([*names, None, None], 4)]):
        source, target = names[k : k + 2] if k < 2 else random.choice(list(names), 2, replace=False)
        rules[str(source), catalyst and str(catalyst), str(target)] = random.uniform(0.3, 1.5)
    return [(*key, rate) for key, rate in rules.items()]


def as_model(rules, incidence="density", scale=1.0):
    """``scale`` multiplies the first rule's rate."""
    lines = []
    for k, (source, catalyst, target, rate) in enumerate(rules):
        met = f" + {catalyst}" if catalyst else ""
        lines.append(f"r{k}: {source}{met} -> {target}{met} : {rate * (1 if k else scale)!r}")
    return es.Model(lines, incidence=incidence)


def generator(rules, names, weights):
    """The matrix Q of dp/dt = Q p, over all states in the order of itertools.product."""
    states = np.array(list(itertools.product(range(len(names)), repeat=len(weights))))
    place = len(names) ** np.arange(len(weights))[::-1]
    total = sparse.csr_matrix((len(states), len(states)))
    for source, catalyst, target, rate in rules:
        source, target = names.index(source), names.index(target)
        exposure = (states == names.index(catalyst)) @ weights.T if catalyst else 1
        hazard = (rate(states) if callable(rate) else rate) * (states == source) * exposure
        before, person = np.nonzero(hazard)
        after = before + (target - source) * place[person]
        total += sparse.csr_matrix((hazard[before, person], (after, before)), total.shape)
    return total - sparse.diags(np.asarray(total.sum(axis=0)).ravel())


def distribution(rules, names, start, stretches):
    """From one state, through stretches of (length, weights)."""
    chances = np.zeros(len(names) ** len(start))
    chances[np.ravel_multi_index(start, [len(names)] * len(start))] = 1
    for length, weights in stretches:
        chances = expm_multiply(generator(rules, names, weights) * length, chances)
    return chances


def start_arrays(names, start):
    return {name: np.asarray(start) == k for k, name in enumerate(names)}


def state_numbers(fields):
    """Each run's state as its position in `distribution`, from fields[run, compartment, ...]."""
    states = np.asarray(fields).argmax(axis=1).reshape(len(fields), -1)
    return np.ravel_multi_index(states.T, [fields.shape[1]] * states.shape[1])


def p_value(numbers, chances):
    """Pearson's test, with rare states pooled. A state that cannot happen fails it outright."""
    seen = np.bincount(numbers, minlength=len(chances))
    if seen[chances < 1e-13].any():
        return 0.0
    expected = chances * len(numbers)
    rare = expected < 10
    rare[np.argmin(np.where(rare, np.inf, expected))] = True
    seen, expected = (np.append(each[~rare], each[rare].sum()) for each in (seen, expected))
    assert len(seen) > 2, "too few states for a test"
    return stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1)

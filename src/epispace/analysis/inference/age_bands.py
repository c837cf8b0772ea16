"""Which groups of ages the bands of a table of counts stand for."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from epispace.readers.matrices.ages import end_of_band, lowest_age, lowest_ages

_OLDEST = 90  # bands that reach this age fill a last group that has no end


def groups_by_age(
    labels: Sequence[str], groups: Sequence[str], *, must_cover: bool
) -> dict[str, tuple[int, ...]]:
    """A band may join whole groups, or lie within one. Bands that do neither are left out.

    With ``must_cover``, so are bands within a group that they do not fill between them.
    """
    ages = lowest_ages(groups)
    if ages is None:
        return {}
    order = np.argsort(ages)
    edges = [*ages[order].tolist(), end_of_band(groups[order[-1]]) or np.inf]
    found = {}
    pieces = defaultdict(list)
    for label, (low, end) in _spans(labels, edges).items():
        first = int(np.searchsorted(edges, low, "right")) - 1
        if low in edges[:-1] and end in edges:
            found[label] = tuple(sorted(order[first : edges.index(end)].tolist()))
        elif 0 <= first < len(order) and end <= edges[first + 1]:
            pieces[first].append((low, end, label))
    for k, inside in pieces.items():
        lows, ends, names = zip(*sorted(inside), strict=True)
        reaches = ends[-1] == edges[k + 1] or (k + 1 == len(order) and ends[-1] >= _OLDEST)
        if not must_cover or (reaches and lows == (edges[k], *ends[:-1])):
            found |= dict.fromkeys(names, (int(order[k]),))
    return found


def _spans(labels: Sequence[str], edges: list[float]) -> dict[str, tuple[float, float]]:
    """Each label's lowest age, and the first one after it."""
    lows = {label: low for label in labels if (low := lowest_age(label)) is not None}
    ends = {label: end_of_band(label) for label in lows}
    begins = set(lows.values())
    are_lowest = begins <= set(edges[:-1])  # bare numbers then name the groups that begin there
    spans = {}
    for label, low in lows.items():
        end = ends[label]
        if end is None:
            end = edges[edges.index(low) + 1] if are_lowest else low + 1
        elif end - 1 > low and (end - 1 in begins or (end - 1 in edges and end not in edges)):
            end -= 1  # as in 0-5, 5-10
        spans[label] = low, min(end, edges[-1])
    return spans

"""The cases that one case would cause, under the conditions of each of some periods.

That is the spectral radius of F V⁻¹, with the rates at which the runs made infections in F. Where
all cases infect the same mix of people, it is the infections over the present infectiousness, in
units of a case's whole infectiousness (Fraser, 2007).
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats
from epispace.model.tables import NOBODY
from epispace.running.results.pathways import Pathways

_TRACE = 1e-30  # added to each rate, so that one of 0 can be scaled
_LEAK = 1e-14  # a rate of leaving every carrier, so that V can be inverted
_ENDLESS = 1e-3 / _LEAK


class Sums(NamedTuple):
    """Over each period, which is the first axis."""

    span: Floats
    spent: Floats  # [period, carrier]: person-time
    flows: Floats  # [period, link]: of its transition
    areas: Floats  # [period, link]: the model's rate, integrated over time

    @property
    def rates(self) -> Floats:
        return self.areas.clip(0) / self.span[:, None] + _TRACE


class Generations:
    def __init__(self, pathways: Pathways) -> None:
        self._links = links = pathways.links
        self._size = len(pathways.carriers)
        self._hosts = pathways.hosts
        self._drivers = np.array([each.driver for each in links])
        self._infects = np.array([each.infects for each in links])
        self._entries = sorted({each.target for each in links if each.infects} - {NOBODY})
        self._scaled = _sets(each.scaled_with for each in links)
        self._shared = _sets(each.shared_with for each in links)
        self.is_of_one_kind = True  # so far: whether all cases infect the same mix

    def number(self, sums: Sums) -> Floats:
        """NaN where a case would pass through a compartment that nobody was in."""
        rates, is_unknown = self._measured(sums)
        stays = self._stays(rates) * self._can_arise(sums)[:, None, :]
        new = np.zeros((len(rates), len(self._entries), self._size))
        for k, link in enumerate(self._links):
            if link.infects and link.target != NOBODY:
                new[:, self._entries.index(link.target), link.driver] += rates[:, k]
        is_needed = stays.max(axis=2, initial=0)[:, self._drivers] > 1e6 * _TRACE
        is_lost = (is_unknown & is_needed & self._infects).any(axis=1)
        is_lost |= ((stays < -1e-9) | (stays > _ENDLESS)).any(axis=(1, 2))
        return np.where(is_lost, np.nan, self._radius(new @ stays))

    def observed(self, sums: Sums, *, steadied: bool = True) -> tuple[Floats, Floats]:
        """The infectiousness in each period, in whole cases; and how long a case lasts.

        Rates that are measured are ``steadied`` by taking them over all periods so far.
        """
        so_far = Sums(*(each.cumsum(axis=0) for each in sums)) if steadied else sums
        is_measured = np.array([max(e.scaled_with, e.shared_with) != NOBODY for e in self._links])
        stays = self._stays(np.where(is_measured, self._measured(so_far)[0], sums.rates)).clip(0)
        force = sums.rates * self._infects
        given = force * sums.spent[:, self._drivers]
        enters = np.array([[each.target == e for e in self._entries] for each in self._links])
        mix = given @ enters
        stay = np.einsum("pce,pe->pc", stays, _ratio(mix, mix.sum(axis=1, keepdims=True)))
        whole = _ratio(given.sum(axis=1), (force * stay[:, self._drivers]).sum(axis=1))
        return whole, stay[:, self._hosts].sum(axis=1)

    def uncertainty(self, sums: Sums, errors: Floats) -> Floats:
        """The share by which ``errors`` in the person-time could move a measured rate."""
        off, whole = (sums.rates * each[:, self._drivers] for each in (errors, sums.spent))
        shares = [
            off[:, links].sum(axis=1) / np.maximum(whole[:, links].sum(axis=1), 1e-300)
            for links in self._scaled
        ]
        return np.max(shares, axis=0)

    def _measured(self, sums: Sums) -> tuple[Floats, Bools]:
        """The rates, and where there was nobody to measure one on; it is then the model's."""
        rates = sums.rates
        is_unknown = np.zeros(rates.shape, bool)
        for links in self._scaled:
            once = list({self._links[k].flow: k for k in links}.values())
            given = (rates[:, links] * sums.spent[:, self._drivers[links]]).sum(axis=1)
            is_unknown[:, links] = (given <= 0)[:, None]
            factor = _ratio(sums.flows[:, once].sum(axis=1).clip(0), given)
            rates[:, links] *= np.where(given > 0, factor, 1.0)[:, None]
        for links in self._shared:
            flows = sums.flows[:, links].clip(0)
            total = flows.sum(axis=1, keepdims=True)
            by_flow = rates[:, links].sum(axis=1, keepdims=True) * _ratio(flows, total)
            rates[:, links] = np.where(total > 0, by_flow, rates[:, links])
        return rates, is_unknown

    def _stays(self, rates: Floats) -> Floats:
        """[period, carrier, entry]: the time that a new case spends there, or makes others."""
        is_steady = (abs(rates - rates[:1]) <= 1e-12 * rates)[:, ~self._infects].all()
        periods = len(rates)
        rates = rates[:1] if is_steady else rates
        leaving = np.tile(_LEAK * np.eye(self._size), (len(rates), 1, 1))
        for k, link in enumerate(self._links):
            if link.leaves:
                leaving[:, link.driver, link.driver] += rates[:, k]
            if not link.infects and link.target != NOBODY:
                leaving[:, link.target, link.driver] -= rates[:, k]
        entering = np.eye(self._size)[None, :, self._entries]
        try:
            stays = np.linalg.solve(leaving, entering)
        except np.linalg.LinAlgError:  # a fast loop with no way out has rounded the leak away
            stays = np.linalg.solve(leaving + 1e-12 * leaving * np.eye(self._size), entering)
            stays[stays * leaving.diagonal(0, 1, 2)[:, :, None] > 1e10] = 2 * _ENDLESS
        return np.broadcast_to(stays, (periods, *stays.shape[1:]))

    def _can_arise(self, sums: Sums) -> Bools:
        """[period, entry]. A strain that is absent has no part in Rt."""
        found = sums.spent > 0
        for _ in range(self._size):
            before = found.sum()
            for link in self._links:
                if link.target != NOBODY:
                    found[:, link.target] |= found[:, link.driver]
            if found.sum() == before:
                break
        return found[:, self._entries]

    def _radius(self, matrices: Floats) -> Floats:
        radius = np.trace(matrices, axis1=1, axis2=2)
        squared = np.einsum("pij,pji->p", matrices, matrices)
        is_mixed = np.isfinite(squared) & (abs(squared - radius**2) > 1e-9 * squared + 1e-20)
        if is_mixed.any():
            self.is_of_one_kind = False
            radius[is_mixed] = abs(np.linalg.eigvals(matrices[is_mixed])).max(axis=1)
        return radius


def _sets(numbers: Iterable[int]) -> list[list[int]]:
    found = defaultdict(list)
    for k, number in enumerate(numbers):
        found[number].append(k)
    return [links for number, links in found.items() if number != NOBODY]


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.where(below > 0, above / np.where(below > 0, below, 1), 0.0)

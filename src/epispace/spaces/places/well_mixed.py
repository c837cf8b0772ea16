"""Everybody meets everybody."""

from typing import NoReturn, cast

from epispace.errors import EpispaceError, is_number, whole_number
from epispace.spaces.geometry import Mixing
from epispace.spaces.space import Space

_ASSUMPTION = "Well mixed: everybody meets everybody equally, with the same mean contacts."


class WellMixed(Space[Mixing]):
    """A population without structure.

    Args:
        size: The number of individuals at the start. Only equations take one that is not whole.
        mean_contacts: With it, this is the complete graph of weight mean_contacts / (size - 1).
            Without it each pair has weight 1, and frequency incidence is the textbook's β I / N.
    """

    kind = "well-mixed"
    _counts_oneself = False  # among the contacts, as patches and a continuum do

    def __init__(self, size: float, *, mean_contacts: float | None = None) -> None:
        is_amount = mean_contacts is None and is_number(size) and size > 0 and size % 1
        self.size = cast(int, float(size)) if is_amount else whole_number("size", size, least=1)
        if mean_contacts is not None and not (is_number(mean_contacts) and mean_contacts >= 0):
            raise EpispaceError(f"`mean_contacts` is {mean_contacts!r}. Give a number, 0 or more.")
        self._contacts = None if mean_contacts is None else float(mean_contacts)
        self._given = {"size": self.size, "mean_contacts": self._contacts}

    @property
    def mean_contacts(self) -> float:
        return float(self.size - 1) if self._contacts is None else self._contacts

    def coarsen(self) -> NoReturn:
        raise EpispaceError(
            'well-mixed is the coarsest space. Cheaper still is `method = "deterministic"`.'
        )

    @property
    def _geometry(self) -> Mixing:
        if self._contacts is None:
            return Mixing(self.size, 1.0, excluded=0)
        if self._counts_oneself:
            return Mixing(self.size, self._contacts / self.size, excluded=0)
        return Mixing(self.size, self._contacts / max(self.size - 1, 1), excluded=1)


def mixed(finer: Space) -> WellMixed:
    """The well-mixed space with the population and mean contacts of ``finer``."""
    return WellMixed(finer.size, mean_contacts=finer.mean_contacts)._derived_from(
        finer, _ASSUMPTION
    )


def diluted(finer: Space) -> WellMixed:
    """The same from patches or a continuum, whose population need not be a whole number."""
    space = WellMixed(1, mean_contacts=finer.mean_contacts)
    space.size = space._given["size"] = finer.size
    space._counts_oneself = True
    return space._derived_from(finer, _ASSUMPTION)

"""Pieces from different versions of epispace may hold different arrays."""

from epispace.engines.common.problem import Arrays
from epispace.storage.pieces import Piece


class CommonArrays:
    """Keeps a job's result to the arrays that all of its pieces hold, since no other is whole."""

    def __init__(self, first: Piece) -> None:
        self._empty = {name: each[:0].copy() for name, each in first.arrays.items() if each.ndim}
        self._shapes = {name: each.shape[1:] for name, each in first.arrays.items()}
        self._partial: set[str] = set()

    def of(self, piece: Piece) -> Piece:
        """The piece, with no array that the first piece lacks or has in another shape."""
        arrays = {
            name: array
            for name, array in piece.arrays.items()
            if self._shapes.get(name) == array.shape[1:]
        }
        lacking = self._shapes.keys() - arrays.keys()
        self._partial |= lacking
        # Events are joined end to end, which needs the same names in every piece.
        arrays |= {name: self._empty[name] for name in lacking if name.startswith("event_")}
        return piece._replace(arrays=arrays)

    def whole(self, collected: Arrays) -> Arrays:
        return {name: array for name, array in collected.items() if name not in self._partial}

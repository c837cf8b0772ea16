"""What each particle holds, row by row, and the settings that a program may be given anew."""

from collections.abc import Collection, Hashable
from dataclasses import replace

from epispace.engines.particles.program import FIXED, Program, Value


class State:
    """First the amounts as [compartment, cell], then running totals of flows, and then the rest.

    A setting is one number for all, or a row if it is among those that ``vary``.
    """

    def __init__(
        self,
        program: Program,
        shape: tuple[int, int],
        totals: int,
        others: int,
        vary: Collection[Hashable],
        whole: bool,
    ) -> None:
        self.compartments, self.cells = shape
        self.whole = whole
        self.rows = self.compartments * self.cells + totals + others + len(vary)
        self.all = program.room(self.rows * program.lanes)
        self.amounts = self.all.rows(0, self.compartments * self.cells)
        self._taken = self.compartments * self.cells + totals
        self.counted = self.all.rows(0, self._taken)
        self._program = program
        self.row_of = {key: self.take_rows(1) for key in vary}
        self.place_of: dict[Hashable, int] = {}  # in the memory, of each other setting

    def take_rows(self, count: int) -> int:
        self._taken += count
        return self._taken - count

    def new_row(self) -> Value:
        return self.all.rows(self.take_rows(1))

    def setting(self, key: Hashable) -> Value:
        if key in self.row_of:
            return replace(self.all.rows(self.row_of[key]), lasts=FIXED)
        if key not in self.place_of:
            self.place_of[key] = self._program.room(1).at
        return self._program.reserved(self.place_of[key], FIXED)

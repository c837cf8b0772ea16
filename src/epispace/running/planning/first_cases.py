"""What follows from the start: how large a major outbreak is."""

from epispace.engines.common.start import Start
from epispace.model.tables import Tables


def major_cases(share: float, start: Start, tables: Tables) -> float:
    """The cases that a major outbreak passes. The first cases alone, or one, never make it so."""
    return max(share * start.size, float(start.totals @ tables.infected), 1.0)

"""Sander & Topaz (2010): the susceptible flee, and zombies chase. Figs. 1 to 7 and Table I.

`model` has the paper's equations and set-ups, and `charts` what several figures draw alike. Each
other module reproduces one part of the paper, with the public interface alone.
"""

from epispace.papers.reproduction import Reproduction
from epispace.papers.sander import forces, pulses, stability, time_courses


def reproduce(out: Reproduction) -> None:
    out.assumptions.append(
        "A random start multiplies each cell by a uniform number from 0 to 2; the paper does not "
        "say how it drew its own."
    )
    forces.velocities(out)
    time_courses.without_cure(out)
    time_courses.with_cure(out)
    stability.reproduce(out)
    pulses.attractors(out)
    forces.centre_of_mass(out)
    pulses.table_one(out)
    out.charts.sort(key=lambda chart: chart.name)

"""The peak of the number infected, between steps: of the cubic through its values and slopes."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace._compiling import inlined, interpreted, seldom
from epispace.engines.common.interventions.equations import Stretch
from epispace.engines.common.peaks import HEIGHT, Peaks, note_level

_TIME, _LEVEL, _SLOPE = range(3)
_MUCH = 1e-3  # of the peak


class Climb(NamedTuple):
    peaks: Peaks
    first: float  # the number infected when the stretch began
    cell_area: float
    latest: Floats  # its time, level and slope at the start of the step under way
    active_until: Floats  # the last time at which there was much infection, or none is counted


def climb_for(stretch: Stretch, cell_area: float) -> Climb:
    first = float(stretch.amounts.sum(axis=1) @ stretch.tables.infected) * cell_area
    latest = np.array([stretch.begin, first, 0.0])
    peaks = stretch.peaks._replace(rise=np.append(stretch.peaks.rise, 1.0))  # and across the edges
    return Climb(peaks, first, float(cell_area), latest, np.zeros(1))


@seldom
def note_point(climb: Climb, time: float, flows: Floats, flow_rates: Floats) -> None:
    """At the start of a step."""
    _go_to(climb, time, climb.first + _added(climb, flows), _added(climb, flow_rates))


def note_end(climb: Climb, time: float, flows: Floats) -> float:
    """Where the stretch ends, by a parabola, since no slope is known there. Gives the last one."""
    level = climb.first + interpreted(_added)(climb, flows)
    began, before, slope = climb.latest
    if time > began:
        interpreted(_go_to)(climb, time, level, 2 * (level - before) / (time - began) - slope)
    return float(slope)


@inlined
def _added(climb: Climb, flows: Floats) -> float:
    total = 0.0
    for transition in range(len(flows)):
        total += climb.peaks.rise[transition] * flows[transition]
    return total * climb.cell_area


@inlined
def _go_to(climb: Climb, time: float, level: float, slope: float) -> None:
    latest = climb.latest
    length = time - latest[_TIME]
    rising, falling = latest[_SLOPE] * length, slope * length
    if rising > 0 > falling:
        gain = level - latest[_LEVEL]
        square = 3 * gain - 2 * rising - falling
        cube = rising + falling - 2 * gain
        part = rising / (math.sqrt(max(square**2 - 3 * cube * rising, 0.0)) - square)
        crest = latest[_LEVEL] + part * (rising + part * (square + part * cube))
        note_level(climb.peaks, 0, crest, latest[_TIME] + part * length)
    if level > climb.peaks.found[0, HEIGHT] * (1 + 1e-12):
        note_level(climb.peaks, 0, level, time)
    if level >= _MUCH * climb.peaks.found[0, HEIGHT]:
        climb.active_until[0] = time
    latest[_TIME], latest[_LEVEL], latest[_SLOPE] = time, level, slope

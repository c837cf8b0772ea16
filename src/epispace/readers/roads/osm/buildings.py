"""The places that people live in or visit: buildings, and points such as shops."""

from collections import Counter, defaultdict

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.readers.roads.osm import place_tags
from epispace.readers.roads.osm.extract import Extract
from epispace.readers.roads.osm.outlines import Outlines, Shape, shapes_of
from epispace.readers.roads.plane import LocalPlane
from epispace.readers.roads.tally import Tally

# All in m²
_LARGEST_SHED = 30
_LARGEST_HOME = 600
_OF_A_POINT = 100
_SCHEMA = {"kind": pl.String, "x": pl.Float64, "y": pl.Float64, "floor_area": pl.Float64}


def buildings_of(extract: Extract, plane: LocalPlane, tally: Tally) -> pl.DataFrame | None:
    x, y = plane(extract.lon, extract.lat)
    shapes = list(shapes_of(extract))
    tagged = [shape for shape in shapes if place_tags.is_building(shape.tags)]
    buildings = [shape for shape in tagged if shape.outer]
    tally.counts["buildings"] = len(tagged)
    rule = "Left out {} whose outline is open, or has fewer than three nodes in the file."
    tally.count("buildings_without_outline", len(tagged) - len(buildings), "building", rule)
    outlines = Outlines(buildings, x, y)
    spots = [(use, spot) for spot in extract.spots if (use := place_tags.use_of(spot.tags))]
    uses = [use for use, _ in spots]
    lon, lat = np.array([(spot.lon, spot.lat) for _, spot in spots]).reshape(-1, 2).T
    points = np.column_stack(plane(lon, lat))
    host = outlines.holding(points)
    land = _land_under(outlines.centres, shapes, x, y)
    kinds = _kinds(buildings, outlines.areas, _commonest(uses, host), land, tally)
    levels = _levels(buildings, tally)
    rows = [
        (kind, *centre, area * storeys)
        for kind, centre, area, storeys in zip(
            kinds, outlines.centres.tolist(), outlines.areas.tolist(), levels, strict=True
        )
        if kind != place_tags.UNVISITED and area > 0
    ]
    rule = "Left out {} such as sheds, garages and roofs."
    tally.count("buildings_left_out", len(buildings) - len(rows), "building", rule)
    apart = [
        (use, *point, _OF_A_POINT)
        for use, point, building in zip(uses, points.tolist(), host, strict=True)
        if building < 0 or kinds[building] != use
    ]
    rule = f"Gave {_OF_A_POINT} m² each to {{}}, such as shops, outside any building of their kind."
    tally.count("points_as_buildings", len(apart), "point", rule)
    tally.counts["places"] = len(rows) + len(apart)
    return pl.DataFrame(rows + apart, _SCHEMA, orient="row") if rows or apart else None


def _commonest(uses: list[str], host: Ints) -> dict[int, str]:
    """The use of most points in each building."""
    inside: dict[int, Counter[str]] = defaultdict(Counter)
    for use, building in zip(uses, host.tolist(), strict=True):
        inside[building][use] += 1
    return {building: counts.most_common(1)[0][0] for building, counts in inside.items()}


def _land_under(centres: Floats, shapes: list[Shape], x: Floats, y: Floats) -> list[str | None]:
    areas = [
        shape
        for shape in shapes
        if shape.outer
        and not place_tags.is_building(shape.tags)
        and place_tags.kind_of_area(shape.tags)
    ]
    kinds = [place_tags.kind_of_area(area.tags) for area in areas]
    return [kinds[area] if area >= 0 else None for area in Outlines(areas, x, y).holding(centres)]


def _kinds(
    buildings: list[Shape],
    footprints: Floats,
    by_points: dict[int, str],
    by_land: list[str | None],
    tally: Tally,
) -> list[str]:
    kinds = []
    decided: Counter[str] = Counter()
    for number, (building, footprint) in enumerate(zip(buildings, footprints, strict=True)):
        clues = (
            ("tags", place_tags.kind_of_building(building.tags)),
            ("points", by_points.get(number)),
            ("size", place_tags.UNVISITED if footprint < _LARGEST_SHED else None),
            ("land", by_land[number]),
            ("size", "home" if footprint <= _LARGEST_HOME else "workplace"),
        )
        clue, kind = next((clue, kind) for clue, kind in clues if kind)
        decided[clue] += 1
        kinds.append(kind)
    rules = {
        "tags": "Their own tags give the kind of {}.",
        "points": "Points inside give the kind of {}.",
        "land": "The land around gives the kind of {}.",
        "size": f"The footprint gives the kind of {{}}: a shed under {_LARGEST_SHED} m², a home up "
        f"to {_LARGEST_HOME} m², and else a workplace.",
    }
    for clue, rule in rules.items():
        tally.count(f"kinds_by_{clue}", decided[clue], "building", rule)
    return kinds


def _levels(buildings: list[Shape], tally: Tally) -> list[float]:
    given = [place_tags.levels_of(building.tags) for building in buildings]
    rule = "Gave one level, or three to flats, to {} without levels or a height."
    tally.count("buildings_without_levels", given.count(None), "building", rule)
    return [
        levels or place_tags.usual_levels(building.tags)
        for levels, building in zip(given, buildings, strict=True)
    ]

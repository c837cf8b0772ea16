"""Patches from a population raster."""

import re

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError, counted
from epispace.readers.opening import File
from epispace.readers.options import KILOMETRES, OPTIONS, how_to_set
from epispace.readers.rasters import Raster, read_raster
from epispace.readers.table import Remarks
from epispace.spaces.axes import cell_table
from epispace.spaces.places.ground import Ground, areas_on_the_globe, goes_round, ground_of
from epispace.spaces.places.patch_map import MAX_PER_PATCH, Map, doubt_of_unit, whole
from epispace.spaces.places.reach import Layout
from epispace.spaces.places.stencils import Grid

_TAKES = ("sheet", "encoding", "missing", "values", "length_unit")
_NO_DATA = (255, 9999, 32_767, 65_535, 99_999, 2**31 - 1, 2**32 - 1)
_SAYS_DENSITY = r"(?i)dens|(?<![a-z])pd(?![a-z])|(per|/)[ _]?(sq[ _.]*|square )?k(m|ilom)"


def raster_map(file: File, degrees: bool | None) -> Map:
    file.refuse(*(key for key in OPTIONS if key not in _TAKES))
    name = file.path.name
    raster = read_raster(file)
    amounts = raster.values.ravel()
    present = ~np.isnan(amounts)
    _refuse_bad_cells(name, amounts[present])
    columns, rows = raster.values.shape
    notes = [f"{rows} rows of {columns} cells, {present.sum():,} with data."]
    notices: list[str] = []
    _notice_no_data(amounts[present], notices)
    degrees = _is_in_degrees(file, raster, degrees, notes)
    ground = _ground(file, raster, degrees)
    unit = "km" if ground else "the file's unit"
    notes += [f"Distances are in {unit}.", *([ground.note] if ground and ground.note else [])]
    sizes = whole(_head_counts(file, raster, ground, notes, notices), notes)
    _refuse_bad_cells(name, sizes)

    scales = ground.scales if ground else (1.0, 1.0)
    axes = {"x": raster.x * scales[0], "y": raster.y * scales[1]}
    attributes = cell_table(axes)
    x, y = attributes["x"].to_numpy(), attributes["y"].to_numpy()
    on_globe = (x, y) if degrees else ground and ground.lon_lat
    if on_globe:
        present &= ~np.isnan(on_globe[0])
        x, y = (np.nan_to_num(each) for each in on_globe)
        attributes = attributes.with_columns(lon=x, lat=y)
    if wraps := goes_round(raster, degrees):
        notes.append("It goes round the globe, so its east and west edges meet.")
    elif degrees and columns * raster.steps[0] > 360:
        notices.append(
            f"Its columns span {columns * raster.steps[0]:g}°, so some are listed twice, and its "
            "edges are not joined. Crop it to 360°."
        )
    steps = raster.steps[0] * scales[0], raster.steps[1] * scales[1]
    return Map(
        Layout(x, y, bool(on_globe), present, Grid(raster.values.shape, steps, (wraps, False))),
        sizes,
        axes,
        attributes.with_columns(size=sizes),
        Remarks((f"{name}: {' '.join(notes)}",), tuple(f"{name}: {each}" for each in notices)),
        axes_in_degrees=degrees,
        doubt=None if ground else doubt_of_unit(name, x, y),
    )


def _refuse_bad_cells(name: str, amounts: Floats) -> None:
    if (bad := amounts[(amounts < 0) | (amounts > MAX_PER_PATCH)]).size:
        raise EpispaceError(
            f"{name}: {counted(bad.size, 'cell')} hold a population such as {bad[0]:g}. If that "
            f"means no data, {how_to_set('missing', f'{bad[0]:.7g}')}."
        )


def _notice_no_data(amounts: Floats, notices: list[str]) -> None:
    top = amounts.max(initial=0)
    is_top = amounts == top
    if top in _NO_DATA and is_top.sum() > 1 and 0 < amounts[~is_top].max(initial=0) < top:
        notices.append(
            f"{is_top.sum():,} cells hold {top:.0f}, which often means no data, but are taken as "
            f"inhabited. To leave them out, {how_to_set('missing', f'{top:.0f}')}."
        )


def _is_in_degrees(file: File, raster: Raster, told: bool | None, notes: list[str]) -> bool:
    degrees = raster.degrees if told is None else told
    if degrees is None and file.reading.length_unit:
        degrees = False
    if degrees is None:
        fits = abs(raster.x).max() <= 360 and abs(raster.y).max() <= 90
        is_globe = goes_round(raster, True) and raster.x[0] - raster.steps[0] / 2 == -180
        degrees = bool(fits and (max(raster.steps) < 1 or is_globe))
        notes.append(
            f"The file names no unit; by its extent it is {'' if degrees else 'not '}in degrees "
            "(`geographic` changes that)."
        )
    if degrees and abs(raster.y).max() > 90:
        raise EpispaceError(
            f"{file.path.name}: y reaches {abs(raster.y).max():g}, which is no latitude. Set "
            "`geographic = false`."
        )
    return degrees


def _ground(file: File, raster: Raster, degrees: bool) -> Ground | None:
    """None if the unit is not known."""
    name = file.path.name
    if degrees:
        file.reading.refuse(["length_unit"], f"{name} is in degrees")
        return Ground((1.0, 1.0), areas_on_the_globe(raster))
    if raster.km_per_unit:
        file.reading.refuse(["length_unit"], f"{name} names its own projection")
        return ground_of(name, raster, ~np.isnan(raster.values.ravel()))
    if file.reading.length_unit is None:
        return None
    km = KILOMETRES[file.reading.length_unit]
    return Ground((km, km), raster.steps[0] * raster.steps[1] * km**2)


def _head_counts(
    file: File, raster: Raster, ground: Ground | None, notes: list[str], notices: list[str]
) -> Floats:
    amounts = np.nan_to_num(raster.values.ravel())
    if file.reading.values == "density":
        if ground is None:
            setting = how_to_set("length_unit", '"m"')
            raise EpispaceError(
                f"{file.path.name}: a density is per km², but the file names no unit for its "
                f"cells. Say what it is: {setting}."
            )
        notes.append("Values are densities, per km², times each cell's area.")
        return amounts * ground.areas
    hint = "" if file.reading.values else ' (`values = "density"` reads them per km²)'
    notes.append(f"Values are taken as the count in each cell{hint}.")
    if hint and re.search(_SAYS_DENSITY, f"{file.path.name} {raster.about}"):
        other = f", and as densities to {(amounts * ground.areas).sum():,.0f}" if ground else ""
        setting = how_to_set("values", '"density"')
        notices.append(
            f"Its name or its unit speaks of density, but its values are taken as counts. As "
            f"counts they come to {amounts.sum():,.0f}{other}. To settle it, {setting} (or "
            '"count").'
        )
    return amounts

"""The space–time plots of Figs. 3, 5 and 6."""

import xarray as xr

from epispace.papers.reproduction import Chart, Reproduction


def space_time(
    out: Reproduction, figure: int, letters: str, fields: xr.DataArray, label: str
) -> None:
    """A panel for each of S, Z and R."""
    for letter, compartment in zip(letters, "SZR", strict=True):
        name = f"figure_{figure}{letter}"
        title = f"Fig. {figure}{letter}: {compartment}, {label}"
        density = fields.sel(compartment=compartment).transpose("x", "time")
        image = out.image(name, density, "Density")
        out.charts.append(Chart(name, title, "x", "Time", image=image))

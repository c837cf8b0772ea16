"""What a file holds, and how it was read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epispace._version import __version__
from epispace.analysis.answer import Answer, Table
from epispace.errors import counted, listing, one_of
from epispace.model.units import SECONDS, spell_seconds
from epispace.readers.table import is_path
from epispace.scenario.results import FORMAT
from epispace.scenario.schema import check_call
from epispace.spaces.contact_log import NeedsResolution
from epispace.spaces.contacts import Contacts
from epispace.spaces.network import Network
from epispace.spaces.patches import Patches

_KINDS: dict[str, type[Contacts | Network | Patches]] = {
    "contacts": Contacts,
    "network": Network,
    "patches": Patches,
}
_LABELS = {
    "rows": "Rows or cells",
    "places": "Places",
    "people": "People",
    "pairs": "Pairs who meet",
    "contacts": "Contacts",
    "span_days": "Length of the log, in days",
    "mean_degree": "Mean partners per person",
    "mean_contacts": "Mean contacts, by weight and time",
}


def inspect(source: Any, *, kind: str = "contacts", **options: Any) -> Answer:
    """Count what a table holds, and show what was assumed in reading it.

    Args:
        source: A path or a table.
        kind: What to read it as: ``"contacts"``, ``"network"`` or ``"patches"``.
        options: Arguments of that space, such as ``people`` and ``columns``.
    """
    read = _KINDS[one_of("the kind to read it as", kind, _KINDS)]
    check_call(f"reading {kind}", {"source": source, **options}, read)
    notice = ""
    if kind == "patches":
        return _patches(source, Patches(source=source, **{"contact": "local", **options}))
    try:
        space: Any = read(source, **options)
    except NeedsResolution as error:  # people and pairs can be counted all the same
        space, notice = Contacts(source, **options, resolution="1ms"), str(error)
    counts: dict[str, float] = {"rows": space._rows, "people": space.size, "pairs": space.pairs}
    if isinstance(space, Contacts) and not notice:
        counts |= {"contacts": space.contacts, "span_days": space.span}
    counts["mean_degree"] = 2 * space.pairs / space.size
    if not notice:
        counts["mean_contacts"] = space.mean_contacts
    attrs = _attributes(source, () if notice else space.assumptions, notice)
    degree = ("person", np.diff(space._geometry.first))
    return summarize_inspection(xr.Dataset({**counts, "degree": degree}, space._axes, attrs))


def _attributes(source: Any, assumed: Sequence[str], notice: str = "") -> dict[str, Any]:
    name = Path(source).name if is_path(source) else "The table"
    origin = {"kind": "inspect", "name": name, "version": __version__, "format": FORMAT}
    return origin | {"assumptions": "\n".join(assumed), "notices": notice}


def _patches(source: Any, space: Patches) -> Answer:
    layout, sizes = space._geometry.layout, space._capacity
    counts = {"rows": len(sizes), "places": int(layout.present.sum()), "people": space.size}
    attrs = _attributes(source, space.assumptions[:-1])
    return summarize_inspection(xr.Dataset(counts, space._axes | space._places, attrs))


def summarize_inspection(result: xr.Dataset) -> Answer:
    counts = {name: result[name].item() for name in _LABELS if name in result}
    rows = [
        [_LABELS[name], f"{value:,}" if isinstance(value, int) else f"{value:,.5g}"]
        for name, value in counts.items()
    ]
    held = [
        counted(counts["people"], "person", "people"),
        *(counted(counts[key], key[:-1]) for key in ("pairs", "places") if key in counts),
    ]
    if "contacts" in counts:
        span = spell_seconds(counts["span_days"] * SECONDS["day"])
        held.append(f"{counted(counts['contacts'], 'contact')} over {span}")
    return Answer(
        f"{result.attrs['name']} holds {listing(held)}.",
        result,
        counts,
        [Table("Counts", ["", "Value"], rows)],
        _exports={"people": result[["degree"]]} if "degree" in result else {},
    )

"""What a file holds, and how it was read."""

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

_KINDS: dict[str, type[Contacts | Network]] = {"contacts": Contacts, "network": Network}
_LABELS = {
    "rows": "Rows",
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
        kind: What to read it as: ``"contacts"`` or ``"network"``.
        options: Arguments of that space, such as ``people`` and ``columns``.
    """
    read = _KINDS[one_of("the kind to read it as", kind, _KINDS)]
    check_call(f"reading {kind}", {"source": source, **options}, read)
    notice = ""
    try:
        space = read(source, **options)
    except NeedsResolution as error:  # people and pairs can be counted all the same
        space, notice = Contacts(source, **options, resolution="1ms"), str(error)
    counts: dict[str, float] = {"rows": space._rows, "people": space.size, "pairs": space.pairs}
    if isinstance(space, Contacts) and not notice:
        counts |= {"contacts": space.contacts, "span_days": space.span}
    counts["mean_degree"] = 2 * space.pairs / space.size
    if not notice:
        counts["mean_contacts"] = space.mean_contacts
    attrs = {
        "kind": "inspect",
        "name": Path(source).name if is_path(source) else "The table",
        "version": __version__,
        "format": FORMAT,
        "assumptions": "" if notice else "\n".join(space.assumptions),
        "notices": notice,
    }
    degree = ("person", np.diff(space._geometry.first))
    return summarize_inspection(xr.Dataset({**counts, "degree": degree}, space._axes, attrs))


def summarize_inspection(result: xr.Dataset) -> Answer:
    counts = {name: result[name].item() for name in _LABELS if name in result}
    rows = [
        [_LABELS[name], f"{value:,}" if isinstance(value, int) else f"{value:,.5g}"]
        for name, value in counts.items()
    ]
    held = [counted(counts["people"], "person", "people"), counted(counts["pairs"], "pair")]
    if "contacts" in counts:
        span = spell_seconds(counts["span_days"] * SECONDS["day"])
        held.append(f"{counted(counts['contacts'], 'contact')} over {span}")
    return Answer(
        f"{result.attrs['name']} holds {listing(held)}.",
        result,
        counts,
        [Table("Counts", ["", "Value"], rows)],
        _exports={"people": result[["degree"]]},
    )

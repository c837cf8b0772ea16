"""Contact matrices as they are published: one, several by name, a folder, or a long table."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epispace.errors import EpispaceError, listing
from epispace.readers import values
from epispace.readers.columns import note_columns, read_columns
from epispace.readers.files import is_file, path_of, with_path
from epispace.readers.groups import choose_one
from epispace.readers.matrices.square import Square, read_square
from epispace.readers.opening import opened
from epispace.readers.table import Table, as_text, plain_name
from epispace.spaces.tables import is_one_table, without_columns

UNNAMED = ""
TOTALS = ("all", "total", "overall", "alllocations")
_ROLES = {
    "contactor": (
        *("age_contactor", "contactor", "participant", "part_age", "age_group_from"),
        *("age_from", "from", "age_group", "group"),
    ),
    "contactee": (
        *("age_contactee", "age_cotactee", "contactee", "contact_age_group", "cnt_age"),
        *("age_group_to", "age_to", "to", "contact"),
    ),
    "value": ("mean_number_of_contacts", "value", "contacts", "mean_contacts", "mean", "rate"),
    "layer": ("layer", "location_contact", "location", "setting"),
}
_IN_A_FOLDER = r"contacts?_matrix_(.+?)\.csv(\.gz)?"


def read_layers(contact: Any) -> dict[str, Square]:
    """By name; one matrix alone is `UNNAMED`."""
    if not isinstance(contact, Mapping) or is_one_table(contact):
        return _layers_of(contact, "contact")
    if not contact or "kernel" in contact or "flows" in contact:
        raise EpispaceError(
            f"`contact` is {contact!r}, but groups need a matrix, or layers like "
            '{home = "home.csv", school = "school.csv"}. Kernels and flows are for patches.'
        )
    layers = {}
    for name, source in contact.items():
        first, *others = _layers_of(source, f"contact.{name}").values()
        if others:
            raise EpispaceError(
                f"`contact.{name}` is one layer, but {first.table.name} comes with "
                f"{len(others)} more. Give it as `contact` itself, or choose one."
            )
        layers[str(name)] = first
    return layers


def _layers_of(source: Any, what: str) -> dict[str, Square]:
    source, columns = without_columns(source)
    if is_file(source) and path_of(source).is_dir():
        return _of_folder(source)
    source = opened(source) if is_file(source) else source
    if is_file(source) or isinstance(source, Mapping) or hasattr(source, "columns"):
        table, found = read_columns(source, _ROLES, columns, what=what)
        if columns is not None or {"contactor", "contactee"} <= found.keys():
            return _of_long_table(table, found)
    return {UNNAMED: read_square(source, what)}


def _of_folder(source: Any) -> dict[str, Square]:
    folder = path_of(source)
    files = _matrices_in(folder)
    if not files:
        inner = [each.name for each in sorted(folder.iterdir()) if _matrices_in(each)]
        cure = f"Name a folder in it: {listing(inner, 'or')}." if inner else "Name the matrix."
        raise EpispaceError(f"{folder}: it has no file like contacts_matrix_home.csv. {cure}")
    wanted = _without_totals(list(files))
    layers = {name: read_square(with_path(source, files[name]), name) for name in wanted}
    if len(wanted) < len(files):
        layers[wanted[0]].table.notes.append("The folder's matrix of all layers is not used.")
    return layers


def holds_matrices(path: Path) -> bool:
    return os.path.isdir(path) and bool(_matrices_in(path))  # noqa: PTH112 - it never raises


def _matrices_in(folder: Path) -> dict[str, Path]:
    named = ((re.fullmatch(_IN_A_FOLDER, each.name), each) for each in sorted(folder.glob("*")))
    return {found[1]: path for found, path in named if found}


def _without_totals(names: list[str]) -> list[str]:
    return [name for name in names if plain_name(name) not in TOTALS] or names


def _of_long_table(table: Table, found: dict[str, str]) -> dict[str, Square]:
    """A row for each pair of groups. Pairs that it lacks have no contact."""
    if not {"contactor", "contactee", "value"} <= found.keys():
        raise EpispaceError(
            f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are "
            "the contactor, the contactee and the value. Name them, like `{path = …, columns = "
            '{value = "mean"}}`.'
        )
    note_columns(table, found)
    key = pl.DataFrame(
        {role: as_text(values.labels(table, c)) for role, c in found.items() if role != "value"}
    )
    is_again = ~key.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    if is_again.any():
        others = [name for name in table.frame.columns if name not in found.values()]
        cure = choose_one(table, key, others) or (
            f"Keep one matrix with the file's option `where`, on {listing(others)}."
            if others
            else "Give each pair one row."
        )
        table.refuse_rows(is_again, lambda row: f"this pair of groups is listed again. {cure}")
    contacts = values.numbers(table, found["value"])
    table.refuse_rows(
        contacts < 0, lambda row: f"{found['value']} is {contacts[row]:g}. Give 0 or more."
    )
    labels = pl.concat([key["contactor"], key["contactee"]]).unique(maintain_order=True)
    rows, columns = (values.positions(key[role], labels) for role in ("contactor", "contactee"))
    layer = key["layer"] if "layer" in found else pl.repeat(UNNAMED, key.height, eager=True)
    names = layer.unique(maintain_order=True).to_list()
    wanted = _without_totals(names)
    if len(wanted) < len(names):
        table.notes.append("Its matrix of all layers is not used.")
    layers = {}
    for name in wanted:
        here = (layer == name).to_numpy()
        matrix = np.zeros((len(labels),) * 2)
        matrix[rows[here], columns[here]] = contacts[here]
        if here.sum() < matrix.size:
            table.notes.append("Pairs that it does not list have no contact.")
        layers[name] = Square(table, matrix, labels.to_list(), labels.to_list())
    return layers

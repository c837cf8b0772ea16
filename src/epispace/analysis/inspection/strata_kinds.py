"""Whether a table is plainly one of groups, a matrix, flows or transfers."""

from epispace.readers import values
from epispace.readers.cases.time_columns import has_clock
from epispace.readers.cases.wide import time_labels
from epispace.readers.columns import find_columns
from epispace.readers.matrices.ages import lowest_ages
from epispace.readers.table import Table, as_text, plain_name
from epispace.spaces.places.grouping.census import AGE_NAMES
from epispace.spaces.places.travel.pairs import ENDS

# Only the names that a network or a log of contacts would not have.
_ROLES = {
    "from": [name for name in ENDS["from"] if name != "i"],
    "to": [name for name in ENDS["to"] if name != "j"],
    "travellers": ("flow", "flows", "commuters", "workers", "trips"),
    "count": ("count", "n", "animals", "head", "quantity", "batch_size"),
    "group": ("group", "group_name", "species", *AGE_NAMES),
    "size": ("size", "population", "pop", "value", "people", "share"),
    "contactee": ("contactee", "age_contactee", "age_cotactee", "contact_age_group", "cnt_age"),
    "other": ("id", "person", "x", "lon", "longitude"),
}
_OF_LOGS = (("from", "to"), ("source", "target"), ("src", "dst"))
_LEAST_BARE = 6  # rows of whole numbers; fewer could be a short log


def strata_kind(table: Table) -> str | None:
    if _is_square(table):
        return "matrix"
    found = find_columns(table, _ROLES, None)
    names = set(map(plain_name, table.frame.columns))
    if {"event", "node", "dest"} <= names:
        return "transfers"
    if {"from", "to"} <= found.keys():
        if has_clock(table):
            # Under a log's own names it is a log, unless an empty end shows a birth or a death.
            ends = plain_name(found["from"]), plain_name(found["to"])
            is_open = any(
                as_text(table.frame[found[end]]).fill_null("").eq("").any() for end in ENDS
            )
            return "transfers" if "count" in found and (ends not in _OF_LOGS or is_open) else None
        is_of_places = plain_name(found["from"]) in ("origin", "home", "residence")
        return "flows" if "travellers" in found or ("count" in found and is_of_places) else None
    if "contactee" in found and not has_clock(table):
        return "matrix"
    is_of_groups = {"group", "size"} <= found.keys() and "other" not in found
    is_timed = is_of_groups and (has_clock(table) or time_labels(table.frame.columns)[0])
    return "groups" if is_of_groups and not is_timed else None


def _is_square(table: Table) -> bool:
    frame = table.frame
    if frame.width < 3 or abs(frame.height - frame.width) > 1:
        return False
    header = frame.columns if table.has_header else [str(cell) for cell in frame.row(0)]
    first = as_text(frame[:, 0]).to_list()[not table.has_header :]
    are_words = not values.is_numeric(table, frame.columns[0])
    is_mirrored = header[1:] == first or (
        are_words and sorted(header[1:]) == sorted(map(str, first))
    )
    if is_mirrored and (table.has_header or are_words):
        return True
    if frame.height != frame.width or not all(values.is_numeric(table, c) for c in frame.columns):
        return False
    if table.has_header:
        return lowest_ages(header) is not None
    has_fractions = all(as_text(column).str.contains(r"[.,]\d*[1-9]").any() for column in frame)
    return frame.width >= _LEAST_BARE or (frame.width > 3 and has_fractions)

"""Checks tables of settings with Pydantic, and words what it finds as our own errors."""

import datetime
import inspect
import json
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from epispace.errors import EpispaceError, listing, marked, suggestion
from epispace.model.dates import as_moment, spell_moment
from epispace.readers.options import OPTIONS, how_to_set


class Section(BaseModel):
    """A field's description says what it must be, and is the cure in its error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


SectionType = TypeVar("SectionType", bound=Section)


def checked(section: type[SectionType], place: str, given: Mapping[str, Any]) -> SectionType:
    check_keys(place, given, section.model_fields)
    try:
        return section(**{key: _plain(value) for key, value in given.items()})
    except ValidationError as failure:
        key = str(failure.errors()[0]["loc"][0])
        wanted = section.model_fields[key].description
        if key not in given:
            raise EpispaceError(f"{place} lacks `{key}`. Give {wanted}.") from None
        shown = given[key] if isinstance(given[key], datetime.date) else repr(given[key])
        raise EpispaceError(f"{place} {key} is {shown}, but it must be {wanted}.") from None


def check_keys(place: str, given: Any, known: Collection[str]) -> None:
    if not isinstance(given, Mapping):
        raise EpispaceError(f"{place} is {given!r}, but it must be a table of keys and values.")
    for key in given:
        if key not in known:
            raise EpispaceError(
                f'{place} has the unknown key "{key}"; it takes {listing(map(marked, known))}.'
                + suggestion(key, known)
            )


def check_call(place: str, given: Any, function: Callable[..., Any], *skipped: str) -> None:
    """Check that ``given`` holds the arguments that ``function`` needs, and no others."""
    parameters = inspect.signature(function).parameters
    for key in given if "source" in parameters and isinstance(given, Mapping) else ():
        if key in OPTIONS and key not in parameters:
            raise EpispaceError(
                f"{place} has `{key}`, which is an option of a file. To set it, "
                f"{how_to_set(key, json.dumps(given[key], default=str))}."
            )
    check_keys(place, given, [name for name in parameters if name not in skipped])
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given:
            raise EpispaceError(f"{place} lacks `{name}`. Add it.")


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, whole floats such as 1e6 as ints, and dates as text."""
    if isinstance(value, datetime.date | np.datetime64) and (moment := as_moment(value)):
        return spell_moment(moment)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and abs(value) < 2**53 and value.is_integer():
        return int(value)
    return list(value) if isinstance(value, tuple | set) else value

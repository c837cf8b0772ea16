"""From any result, fresh or loaded, to its answer."""

import importlib

import xarray as xr

from epispace.analysis.answer import Answer
from epispace.analysis.stored import stored_answer
from epispace.errors import EpispaceError

_SUMMARIES = {
    "run": "summaries.run.summarize_run",
    "sweep": "summaries.sweep.summarize_sweep",
    "compare": "comparison.summary.summarize_comparison",
    "inspect": "inspection.inspect_file.summarize_inspection",
}


def summarize(result: xr.Dataset | Answer) -> Answer:
    """What a result says: its verdict, its tables, and the numbers that ``--json`` prints."""
    if isinstance(result, Answer):
        return result
    if "answer" in result_of(result).attrs:
        return stored_answer(result)
    module, function = _SUMMARIES[result.attrs["kind"]].rsplit(".", 1)
    return getattr(importlib.import_module(f"epispace.analysis.{module}"), function)(result)


def result_of(given: xr.Dataset | Answer) -> xr.Dataset:
    result = given.data if isinstance(given, Answer) else given
    attrs = result.attrs if isinstance(result, xr.Dataset) else {}
    if "answer" not in attrs and attrs.get("kind") not in _SUMMARIES:
        raise EpispaceError(
            f"this {type(result).__name__} is not from epispace, or has lost its attributes. Give "
            "what `simulate`, `sweep`, an analysis or `load` returned."
        )
    return result

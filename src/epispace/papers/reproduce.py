"""Runs a paper's module."""

import importlib
from typing import Any

from epispace.analysis.answer import Answer
from epispace.errors import one_of
from epispace.papers.reproduction import Reproduction

PAPERS = {
    "desouza": "de Souza & Tomé (2010)",
    "naether": "Naether, Postnikov & Sokolov (2008)",
    "sander": "Sander & Topaz (2010)",
    "toroczkai": "Toroczkai & Guclu (2007)",
}


def reproduce(
    paper: str, *, full: bool = False, cluster: Any = None, progress: bool = False
) -> Answer:
    """Make a paper's figures and tables again, and set published values beside measured ones.

    Args:
        paper: Its first author, in lower case.
        full: Go toward the paper's precision, which can take up to an hour on two cores.

    Returns:
        An answer with ``checks``, each with a ``name``, ``published``, ``measured`` and ``holds``.
    """
    name = one_of("the paper", paper, PAPERS)
    module = importlib.import_module(f"epispace.papers.{name}")
    reproduction = Reproduction(full, progress, cluster)
    module.reproduce(reproduction)
    return reproduction.answer(PAPERS[paper])

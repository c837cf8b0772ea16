"""What a reader counts and assumes as it goes."""

from typing import SupportsInt

from epispace.errors import counted
from epispace.readers.table import Remarks


class Tally:
    """What was counted and said while a network or a timetable was read."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.counts: dict[str, float] = {}
        self.notes: list[str] = []
        self.notices: list[str] = []

    def count(self, key: str, number: SupportsInt, noun: str, sentence: str) -> None:
        """The number and its noun stand in for the ``{}`` of a sentence, unless there are none."""
        self.counts[key] = int(number)
        if number:
            self.notes.append(sentence.replace("{}", counted(int(number), noun), 1))

    @property
    def remarks(self) -> Remarks:
        notes = " ".join(note.strip() for note in self.notes if note)
        notices = tuple(f"{self.name}: {each}" for each in self.notices if each)
        return Remarks((f"{self.name}: {notes}",), notices)

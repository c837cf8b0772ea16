"""Each person's selected plan, in the old form (`plans`, `act`) or the new."""

import re
from collections import Counter
from pathlib import Path

import polars as pl

from epispace.errors import shortened
from epispace.readers.matsim.elements import Attributes, BadElement, needed, walk
from epispace.readers.matsim.stays import Stay, activity, is_stage
from epispace.readers.roads.tally import Tally

_ACTIVITIES = ("act", "activity")
_TIME = re.compile(r"(\d{1,4}):([0-5]?\d)(?::([0-5]?\d(?:\.\d+)?))?")


class _Step:
    """An activity or a leg."""

    def __init__(self, tag: str, given: Attributes, person: str) -> None:
        self.start = _time(given, "start_time", "dep_time")
        self.end = _time(given, "end_time", "arr_time")
        self.lasts = _time(given, "max_dur", "dur", "trav_time")
        self.stay = None
        if tag in _ACTIVITIES:
            self.stay = activity(person, needed(tag, given, "type"), tag, given, 0, None)


class _Plans:
    def __init__(self) -> None:
        self.stays: list[Stay] = []
        self.people: dict[str, Attributes] = {}
        self.counts: Counter[str] = Counter()
        self._person: str | None = None
        self._attribute: str | None = None
        self._open: list[_Step] | None = None  # the plan that is being read
        self._chosen: list[_Step] | None = None

    def opens(self, tag: str, given: Attributes) -> None:
        if tag == "person":
            self._person = needed(tag, given, "id")
            if self._person in self.people:
                raise BadElement(f'the person "{self._person}" is listed twice. Rename one.')
            self.people[self._person] = given
            self._chosen = None
        elif self._person is None:
            return
        elif tag == "plan":
            self._open = []
            self.counts["unselected"] += self._chosen is not None
            if self._chosen is None or given.get("selected") == "yes":
                self._chosen = self._open
        elif self._open is None:
            is_plain = given.get("class", "java.lang.").startswith("java.lang.")
            self._attribute = given.get("name") if tag == "attribute" and is_plain else None
        elif tag in (*_ACTIVITIES, "leg"):
            self._open.append(_Step(tag, given, self._person))
        elif tag == "route" and self._open and self._open[-1].lasts is None:
            self._open[-1].lasts = _time(given, "trav_time")

    def closes(self, tag: str, text: str) -> None:
        if tag == "attribute" and self._attribute and self._person:
            self.people[self._person].setdefault(self._attribute, text)
            self._attribute = None
        elif tag == "plan":
            self._open = None
        elif tag == "person":
            self._follow(self._chosen or [])
            self._person = None

    def _follow(self, plan: list[_Step]) -> None:
        now = 0.0
        last = max((k for k, step in enumerate(plan) if step.stay), default=-1)
        is_timed = True  # whether the plan says how long it took to get here
        for position, step in enumerate(plan[: last + 1]):
            if step.stay is None:
                is_timed = step.lasts is not None or step.end is not None
                now = now + step.lasts if step.lasts is not None else max(now, step.end or 0)
                self.counts["legs"] += 1
                continue
            if position and step.start is not None:
                now = max(now, step.start)
            self.counts["untimed"] += not is_timed and step.start is None
            is_timed = True
            if is_stage(step.stay.type):
                self.counts["stages"] += 1
                now += step.lasts or 0
            elif position == last or (step.end is None and step.lasts is None):
                self.stays.append(step.stay._replace(start=now))
                self.counts["unreached"] += sum(bool(later.stay) for later in plan[position + 1 :])
                return
            else:
                end = now + (step.lasts or 0) if step.end is None else max(now, step.end)
                self.stays.append(step.stay._replace(start=now, end=end))
                now = end


def read_plans(path: Path, tally: Tally) -> tuple[list[Stay], pl.DataFrame]:
    """The stays, and the people with their attributes as text."""
    plans = _Plans()
    walk(path, plans.opens, plans.closes)
    counts = plans.counts
    tally.counts |= {"activities": len(plans.stays), "legs": counts["legs"]}
    tally.notes.append(
        "Took each person's selected plan, or else the first. An activity ends at its `end_time`, "
        "or else after its duration. Nobody meets while travelling; only the events "
        "have rides in transit."
    )
    tally.count("other_plans", counts["unselected"], "other plan", "Passed over {}.")
    tally.count("stages", counts["stages"], "stage", 'Passed over {} of a trip ("… interaction").')
    rule = "No travel time is given for {}, so arrival is at once."
    tally.count("legs_without_time", counts["untimed"], "leg", rule)
    tally.counts["activities_unreached"] = counts["unreached"]
    if counts["unreached"]:
        tally.notices.append(
            f"Left out {counts['unreached']:,} of its activities, which follow one that never "
            "ends. Give each but the last an `end_time` or a `max_dur`."
        )
    people = list(plans.people.values())
    names = dict.fromkeys(["id", *(name for person in people for name in person)], pl.String)
    return plans.stays, pl.DataFrame(people, names)


def _time(given: Attributes, *keys: str) -> float | None:
    """In seconds, from the first of these that is there."""
    for key in keys:
        text = given.get(key, "").strip()
        if text in ("", "undefined"):
            continue
        if found := _TIME.fullmatch(text):
            return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3] or 0)
        if re.fullmatch(r"\d{1,8}(\.\d+)?", text):
            return float(text)
        raise BadElement(f'`{key}` is "{shortened(text)}". Write it like 08:15:00.')
    return None

"""Testing, tracing and quarantine, written plainly from docs/tracing.md, apart from the product.

Every transition that could happen is drawn beforehand, at its highest rate, and thinned when its
time comes. The whole history is kept, and cuts, contacts and costs are worked out from it afresh.
Times are in days, on a very fine binary grid, so that sums are exact and one moment is one number.
"""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from fractions import Fraction

from support.plain_tracing_case import Formula, Gamma, Meeting, joined, listed

GRID = 2.0**-36


def on_grid(time):
    return round(time / GRID) * GRID


class Intervention:
    """The keys of one, and what it has done in one run."""

    def __init__(self, keys, size):
        self.keys, self.name, self.action = keys, keys["name"], keys["action"]
        self.on = set(listed(keys.get("on")))
        self.matches = keys["where"].members if "where" in keys else range(size)
        self.start = self.end = math.inf
        self.chosen = ()
        self.rounds = set()
        self.new = []  # who has set it off at this moment
        self.taken = set()  # (time, person) of those who have set it off
        self.delayed = []  # (end, person, positive, infected)
        self.joining = []
        self.queue = {}  # when each would be dropped, the oldest first
        self.served = []  # times
        self.quarantines = defaultdict(list)

    def is_on(self, time):
        return self.start <= time < self.end

    def holds(self, person, time):
        return any(start <= time < end for start, end in self.quarantines.get(person, ()))

    def capacity_left(self, time):
        if "per_day" not in self.keys:
            return math.inf
        day, rate = math.floor(time), Fraction(str(self.keys["per_day"]))
        capacity = math.floor((day + 1) * rate) - math.floor(day * rate)
        return capacity - sum(served >= day for served in self.served)


class Run:
    """``seen`` counts how often the rarer rules came into play."""

    def __init__(self, case, random):
        self.case, self.random, self.size = case, random, len(case.people)
        self.now, self.agenda, self.order = 0.0, [], itertools.count()
        self.history = [[] for _ in case.people]  # (time, compartment entered)
        self.all = [Intervention(keys, self.size) for keys in case.interventions]
        self.responses = [each for each in self.all if each.action in ("test", "trace")]
        self.flows, self.seen, self.dropped = Counter(), Counter(), 0
        self.recorded = {}  # everybody's compartment, at the times of the response
        self.positives = []  # (time, infected when tested)
        self.waiting = [(-1, 0)]  # (time, how many were left in queues)
        for person, compartment in enumerate(case.start):
            self.enter(person, compartment)
        self.draw_candidates()
        starts = [keys.get("at", 0) for keys in case.interventions]
        for time in [*range(math.ceil(case.until)), *starts, *case.times]:
            self.plan(time)
        while self.agenda:
            self.now, happened = self.agenda[0][0], False
            while self.agenda and self.agenda[0][0] == self.now:
                _, _, event, details = heapq.heappop(self.agenda)
                happened |= event is None or event(*details)
            if happened:
                self.intervene()

    def plan(self, time, event=None, *details):
        if time < self.case.until:
            heapq.heappush(self.agenda, (time, next(self.order), event, details))

    def chance(self, probability):
        return self.random.random() < probability

    def length(self, given):
        if isinstance(given, Gamma):
            shape = (given.mean / given.sd) ** 2
            given = self.random.gammavariate(shape, given.mean / shape)
        return on_grid(given)

    def state(self, person, time=math.inf):
        for entered, compartment in reversed(self.history[person]):
            if entered <= time:
                return compartment

    # The epidemic

    def draw_candidates(self):
        alone = [Meeting(person, person) for person in range(self.size)]
        for transition in self.case.transitions:
            if transition.rate is None:
                continue
            highest = getattr(transition.rate, "highest", transition.rate)
            for meeting in self.case.meetings if transition.met else alone:
                time, end = meeting.start, min(meeting.end, self.case.until)
                rate = highest * meeting.weight
                while rate and (time := time + self.random.expovariate(rate)) < end:
                    self.plan(on_grid(time), self.candidate, transition, meeting)

    def candidate(self, transition, meeting):
        person, rate, share = meeting.taker, transition.rate, 1
        if self.history[person][-1][1] != transition.source:
            return False
        if transition.met:
            if self.state(meeting.giver) != transition.met:
                return False
            share = self.share_left(meeting, self.now)
        if isinstance(rate, Formula):
            counts = Counter(map(self.state, range(self.size)))
            share *= rate.value(self.now, counts, self.case.people[person]) / rate.highest
        return self.chance(share) and self.take(transition, person)

    def clock_ends(self, transition, person, stay):
        return stay == len(self.history[person]) and self.take(transition, person)

    def take(self, transition, person):
        [target] = self.random.choices(list(transition.targets), transition.targets.values())
        self.flows[transition.flow(target)] += 1
        self.enter(person, target)
        self.set_off(person, transition.name, transition.flow(target))
        return True

    def enter(self, person, compartment):
        self.history[person].append((self.now, compartment))
        for each in self.case.transitions:
            if each.source == compartment and each.after is not None:
                end = self.now + self.length(each.after)
                self.plan(end, self.clock_ends, each, person, len(self.history[person]))

    def share_left(self, meeting, time):
        """What the cuts of that time, now or past, leave of a meeting."""
        share, ends = 1, (meeting.giver, meeting.taker)
        for each in self.all:
            if "layers" in each.keys and meeting.layer not in each.keys["layers"]:
                continue
            if each.action in ("test", "trace"):
                cuts = each.holds(meeting.giver, time) or each.holds(meeting.taker, time)
            elif each.action == "move" or not each.is_on(time):
                cuts = False
            elif each.action == "close":
                cuts = "where" not in each.keys or meeting.place in each.matches
            elif each.action == "cut":
                cuts = any(person in each.chosen for person in ends)
            else:
                isolated = each.keys["compartment"]
                cuts = any(p in each.chosen and self.state(p, time) == isolated for p in ends)
            if cuts:
                share *= 1 - each.keys.get("by", 1)
        return share

    # One moment

    def intervene(self):
        if self.now in self.case.times:
            self.recorded[self.now] = [self.state(person) for person in range(self.size)]
        self.begin_and_end()
        while each := next(filter(self.has_work, self.responses), None):
            self.take_new_people(each)
            self.end_delays(each)
            self.screen(each)
            self.serve(each)
            self.drop(each)
            self.begin_and_end()
        self.waiting.append((self.now, sum(len(each.queue) for each in self.responses)))

    def has_work(self, each):
        return (
            each.new
            or self.now in each.rounds
            or any(end <= self.now for end, *_ in each.delayed)
            or (each.queue and each.capacity_left(self.now))
            or self.now in each.queue.values()
        )

    def reached(self, level):
        counted = listed(level.get("compartment")) or self.case.infected
        count = sum(self.state(person) in counted for person in range(self.size))
        return count >= level["above"] if "above" in level else count <= level["below"]

    def begin_and_end(self):
        for each in self.all:
            keys = each.keys
            due = each.start == math.inf and self.now >= keys.get("at", 0)
            if due and ("when" not in keys or self.reached(keys["when"])):
                self.begin(each)
                return self.begin_and_end()  # a move may have reached another's level
            end = keys.get("until")
            if isinstance(end, dict) and each.is_on(self.now) and self.reached(end):
                each.end = self.now

    def begin(self, each):
        keys = each.keys
        each.start, each.end = self.now, self.now + keys.get("lasts", math.inf)
        if not isinstance(keys.get("until", {}), dict):
            each.end = min(each.end, keys["until"])
        if each.action in ("cut", "isolate"):
            each.chosen = self.some(each.matches, keys.get("count"))
        elif each.action == "move":
            movable = [person for person in each.matches if self.state(person) == keys["from"]]
            for person in self.some(movable, keys.get("count")):
                self.move(each, person)
                self.set_off(person, each.name)
        elif "every" in keys:
            rounds = range(math.ceil(self.case.until / keys["every"]))
            each.rounds = {self.now + k * keys["every"] for k in rounds}
        elif each.action == "test" and not each.on:
            each.rounds = {self.now, *range(math.ceil(self.now), math.ceil(self.case.until))}
        for time in each.rounds - {self.now}:
            self.plan(time)

    def some(self, people, count):
        people = sorted(people)
        return people if count is None else self.random.sample(people, min(count, len(people)))

    def move(self, each, person):
        if self.state(person) in listed(each.keys.get("from")):
            source = f" from {self.state(person)}" if isinstance(each.keys["from"], list) else ""
            self.flows[each.name + source] += 1
            self.enter(person, each.keys["to"])

    def set_off(self, person, *names):
        for each in self.responses:
            if each.on.intersection(names):
                each.new.append(person)

    # The turn of a test or a trace

    def take_new_people(self, each):
        people, each.new, each.joining = each.new, [], []
        for person in people if each.is_on(self.now) else ():
            if (self.now, person) in each.taken:
                self.seen["set off twice at one moment"] += 1
            elif each.action == "test":
                self.invite(each, person)
            else:
                for contact in self.contacts(each, person):
                    if contact in each.matches and self.chance(each.keys.get("fraction", 1)):
                        self.delay(each, contact)
            each.taken.add((self.now, person))

    def may_come(self, each, person):
        return (
            person in each.matches
            and person not in each.queue
            and all(person != other for _, other, *_ in each.delayed)
            and not each.holds(person, self.now)
        )

    def invite(self, each, person):
        if not self.may_come(each, person):
            self.seen["not let in for a test"] += 1
        elif self.chance(each.keys.get("fraction", 1)):
            each.joining.append(person)

    def delay(self, each, person, positive=None, infected=None):
        end = self.now + self.length(each.keys.get("delay", 0))
        each.delayed.append((end, person, positive, infected))
        if end > self.now:
            self.plan(end)

    def end_delays(self, each):
        ended = [entry for entry in each.delayed if entry[0] <= self.now]
        each.delayed = [entry for entry in each.delayed if entry[0] > self.now]
        for _, person, positive, infected in ended:
            if each.action == "test":
                if positive:
                    self.positives.append((self.now, infected))
                    self.act_on(each, person)
            elif person in each.queue or person in each.joining:
                self.seen["in the queue already"] += 1
            else:
                each.joining.append(person)

    def screen(self, each):
        if self.now not in each.rounds:
            return
        each.rounds.remove(self.now)
        if each.is_on(self.now):
            free = [person for person in range(self.size) if self.may_come(each, person)]
            free = [p for p in free if self.state(p) not in each.keys.get("skip", ())]
            count = each.keys.get("count") if "every" in each.keys else each.capacity_left(self.now)
            for person in self.some(free, count):
                self.invite(each, person)

    def serve(self, each):
        self.random.shuffle(each.joining)
        for person in each.joining:
            each.queue[person] = self.now + each.keys.get("max_wait", math.inf)
            self.plan(each.queue[person])
        while each.queue and each.capacity_left(self.now):
            person = next(iter(each.queue))
            del each.queue[person]
            state = self.state(person)
            if state in each.keys.get("skip", ()):
                self.seen["passed over"] += 1
                continue
            each.served.append(self.now)
            if each.action == "trace":
                self.act_on(each, person)
                continue
            table = each.keys.get("sensitivity", 1)
            if not isinstance(table, dict):
                table = dict.fromkeys(self.case.infected, table)
            positive = self.chance(table.get(state, 1 - each.keys.get("specificity", 1)))
            self.delay(each, person, positive, state in self.case.infected)

    def drop(self, each):
        self.dropped += sum(time <= self.now for time in each.queue.values())
        each.queue = {person: time for person, time in each.queue.items() if time > self.now}

    def act_on(self, each, person):
        if "quarantine" in each.keys:
            for other in self.responses:
                if other.holds(person, self.now):
                    self.seen["quarantine " + ("prolonged" if other is each else "of two")] += 1
            each.quarantines[person].append((self.now, self.now + each.keys["quarantine"]))
        self.move(each, person)
        self.set_off(person, each.name)

    def contacts(self, each, index):
        keys, people = each.keys, self.case.people
        if "same" in keys:
            own = people[index][keys["same"]]
            sharing = [p for p in range(self.size) if people[p][keys["same"]] == own]
            return [] if own is None else [person for person in sharing if person != index]
        layers = keys.get("met_in", None if "quarantine" in keys else keys.get("layers"))
        together = Counter()  # by direction
        for meeting in self.case.meetings:
            ends = meeting[:2]
            if index in ends and meeting.weight and (layers is None or meeting.layer in layers):
                together[ends] += self.time_met(meeting, keys["lookback"]) if self.case.timed else 1
        least = keys.get("min_contact", 0) if self.case.timed else 0
        self.seen["too short"] += sum(0 < time < least for time in together.values())
        found = {p for ends, time in together.items() if time and time >= least for p in ends}
        return sorted(found - {index})

    def time_met(self, meeting, lookback):
        start, end = max(meeting.start, self.now - lookback), min(meeting.end, self.now)
        if start >= end:
            return 0
        changes = {time for each in self.all for time in (each.start, each.end)}
        for person in meeting[:2]:
            changes.update(time for time, _ in self.history[person])
            for each in self.responses:
                changes.update(*each.quarantines.get(person, ()))
        edges = sorted({start, end, *(time for time in changes if start < time < end)})
        met = sum(b - a for a, b in itertools.pairwise(edges) if self.share_left(meeting, a))
        self.seen["a meeting left out"] += met == 0
        self.seen["a meeting cut short"] += 0 < met < end - start
        return met

    # Results, by the product's names. What is missing is 0.

    def outcome(self):
        case, result = self.case, Counter(dropped=self.dropped)
        result.update({f"flow {name}": count for name, count in self.flows.items()})
        result.update({f"reach {each.name}": len(each.served) for each in self.responses})
        uncounted = case.skipped_by_all_quarantines()
        for person, history in enumerate(self.history):
            result[f"final {self.state(person)}"] += 1
            infected = [False, *(compartment in case.infected for _, compartment in history)]
            result["cases"] += sum(now and not was for was, now in itertools.pairwise(infected))
            stays = list(itertools.pairwise([*history, (case.until, None)]))
            spans = [span for each in self.responses for span in each.quarantines.get(person, ())]
            for start, end in joined(spans):
                for (entered, compartment), (left, _) in stays:
                    days = max(0, min(end, left) - max(start, entered)) * (
                        compartment not in uncounted
                    )
                    result["quarantine_days"] += days
                    result["needless_days"] += days * (compartment not in case.infected)
                for time, states in self.recorded.items():
                    if start < time <= end and states[person] not in uncounted:
                        result[f"quarantined at {time:g}"] += 1
        moments = {"tests": [], "traced": [], "positives": [time for time, _ in self.positives]}
        for each in self.responses:
            moments["tests" if each.action == "test" else "traced"] += each.served
        for name, times in moments.items():
            result[name] = len(times)
            result.update({f"{name} at {t:g}": sum(s < t for s in times) for t in case.times})
        for time in case.times:
            result[f"waiting at {time:g}"] = [count for t, count in self.waiting if t < time][-1]
        result["false_positives"] = sum(not infected for _, infected in self.positives)
        result["backlog"] = max(count for _, count in self.waiting)
        return result

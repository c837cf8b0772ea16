"""Small random cases of testing and tracing, each for the product and for the plain simulator."""

import itertools
import math
from dataclasses import dataclass
from random import Random

import epispace as es
from support.plain_tracing import Run
from support.plain_tracing_case import (
    Case,
    Formula,
    Gamma,
    Meeting,
    Transition,
    Where,
    listed,
    mutual,
)

LAYERS = ["home", "work", "shop"]
OUTLINES = ["trace", "two traces", "trace the positive", "loop", "test the traced"]
UNTIL, TIMES = 6, [1.5, 3, 4.5]
FORMULAS = [
    Formula("(1 + sin(3 * t)) / 2", lambda t, counts, own: (1 + math.sin(3 * t)) / 2, 1),
    Formula("if(t % 2 < 1, 1, 0.2)", lambda t, counts, own: 1 if t % 2 < 1 else 0.2, 1),
    Formula("2 / (2 + R)", lambda t, counts, own: 2 / (2 + counts["R"]), 1),
    Formula("if(x < 1, 0.3, 1)", lambda t, counts, own: 0.3 if own["x"] < 1 else 1, 1),
]


@dataclass
class World:
    """A space, both as the product has it and as a list of meetings."""

    kind: str
    space: object
    people: list
    meetings: list
    layers: list

    @property
    def timed(self):
        return self.kind in ("contacts", "visits")


def repeated(meetings, period):
    shifts = [k * period for k in range(math.ceil(UNTIL / period))] if period else [0]
    return [m._replace(start=m.start + s, end=m.end + s) for s in shifts for m in meetings]


def columns(rows):
    return {key: [row[key] for row in rows] for key in rows[0]}


def random_people(random):
    homes = ["a", "b", "c", None]
    return [
        {"id": k, "x": k % 3, "household": random.choice(homes) if k else "a"}
        for k in range(random.randint(6, 14))
    ]


def random_links(random, people):
    """Pairs, some of them in two layers, or in both directions."""
    directed, layers = random.random() < 0.4, LAYERS[: random.choice([0, 2, 3])]
    links = []
    for pair in itertools.combinations(range(len(people)), 2):
        if pair == (0, 1) or random.random() < 3 / len(people):
            ways = [pair, pair[::-1]] if directed else [pair]
            options = [(*way, layer) for way in ways for layer in layers or [None]]
            links += random.sample(options, random.randint(1, min(len(options), 2 + directed)))
    return links, directed, [layer for layer in layers if any(layer in link for link in links)]


def table_of(meetings, layers, *more):
    table = {"i": [m.giver for m in meetings], "j": [m.taker for m in meetings]}
    keys = ["weight", *more, *(["layer"] if layers else [])]
    return table | {key: [getattr(m, key) for m in meetings] for key in keys}


def random_spans(random, period, count):
    ticks = sorted(random.sample(range(int(period * 8) + 1), 2 * count))
    return [(start / 8, end / 8) for start, end in zip(ticks[::2], ticks[1::2], strict=True)]


def network(random):
    people = random_people(random)
    links, directed, layers = random_links(random, people)
    weights = [0, 0.3, 0.5, 0.5, 1, 1, 1, 1.5]
    rows = [Meeting(i, j, random.choice(weights), layer) for i, j, layer in links]
    space = es.Network(table_of(rows, layers), people=columns(people), directed=directed)
    meetings = rows if directed else [way for row in rows for way in mutual(row)]
    return World("network", space, people, meetings, layers)


def lattice(random):
    shape = random.choice([(8,), (3, 3), (2, 5), (3, 4), (2, 2, 3)])
    periodic = [random.random() < 0.5 for _ in shape]
    sites = list(itertools.product(*map(range, shape)))
    meetings = []
    for site, axis in itertools.product(sites, range(len(shape))):
        if site[axis] + 1 < shape[axis] or periodic[axis]:
            other = (*site[:axis], (site[axis] + 1) % shape[axis], *site[axis + 1 :])
            meetings += mutual(Meeting(sites.index(site), sites.index(other)))
    people = [dict(zip("xyz", site, strict=False)) for site in sites]
    return World("lattice", es.Lattice(shape, periodic=periodic), people, meetings, [])


def contacts(random):
    people = random_people(random)
    links, directed, layers = random_links(random, people)
    period = random.choice([None, 1, 2, 2.5])
    rows = [
        Meeting(i, j, random.choice([0.5, 1, 2, 3]), layer, *span)
        for i, j, layer in links
        for span in random_spans(random, period or 5, random.randint(1, 2))
    ]
    rows[0] = rows[0]._replace(start=0)
    space = es.Contacts(
        table_of(rows, layers, "start", "end"),
        people=columns(people),
        directed=directed,
        repeat_every=period,
        source_time_unit="day",
    )
    meetings = rows if directed else [way for row in rows for way in mutual(row)]
    return World("contacts", space, people, repeated(meetings, period), layers)


def visits(random):
    people, period = random_people(random), random.choice([None, 1, 2, 2.5])
    places = [
        {"id": k, "kind": LAYERS[k % 3], "weight": random.choice([0.5, 1, 2, 2 * (k < 3)])}
        for k in range(random.randint(3, 4))
    ]
    stays = []
    for person in range(len(people)):
        ticks = sorted(random.sample(range(int((period or 5) * 8) + 1), 4))
        for k, (start, end) in enumerate(itertools.pairwise(ticks)):
            if not person or random.random() < 0.85:
                place = random.randrange(len(places)) if person else k
                stay = {"person": person, "place": place, "start": start / 8, "end": end / 8}
                stays.append(stay)
    stays[0]["start"] = 0
    meetings = []
    for a, b in itertools.permutations(stays, 2):
        start, end, place = max(a["start"], b["start"]), min(a["end"], b["end"]), places[a["place"]]
        if a["place"] == b["place"] and start < end:
            ends = a["person"], b["person"]
            meetings.append(Meeting(*ends, place["weight"], place["kind"], start, end, place["id"]))
    space = es.Visits(
        columns(stays),
        people=columns(people),
        places=columns(places),
        repeat_every=period,
        source_time_unit="day",
    )
    return World("visits", space, people, repeated(meetings, period), LAYERS)


def well_mixed(random):
    size = random.randint(6, 14)
    meetings = [Meeting(*pair) for pair in itertools.permutations(range(size), 2)]
    return World("well-mixed", es.WellMixed(size), [{}] * size, meetings, [])


SPACES = {"network": network, "lattice": lattice, "contacts": contacts, "visits": visits}
WORLDS = SPACES | {"well-mixed": well_mixed}


def contact_rate(world, force):
    """The rate at which somebody with only infectious contacts is infected at ``force``."""
    contact = sum(m.weight * max(0, min(m.end, UNTIL) - m.start) for m in world.meetings)
    return round(force * len(world.people) * UNTIL / contact, 3)


class Chooser:
    """Draws a model and its interventions for a world."""

    def __init__(self, random, world, formulas):
        self.random, self.world, self.formulas = random, world, formulas
        self.among_people = world.kind != "well-mixed"
        # With round lengths, much falls at one moment.
        self.step = random.choice([1 / 2, 1 / 8, 1 / 1024])
        self.choose_model()

    def maybe(self, chance, **keys):
        return keys if self.random.random() < chance else {}

    def share(self):
        return round(self.random.uniform(0.4, 0.9), 2)

    def length(self, low, high):
        return max(1, round(self.random.uniform(low, high) / self.step)) * self.step

    def duration(self, low, high):
        mean = self.length(low, high)
        return self.random.choice([mean, Gamma(mean, mean * self.random.choice([0.25, 0.5, 1]))])

    def rate(self, value):
        if not self.formulas or self.random.random() < 0.3:
            return value
        factor = self.random.choice(FORMULAS if self.among_people else FORMULAS[:-1])
        highest = 1.5 * value
        return Formula(
            f"{highest} * {factor.text}", lambda *state: highest * factor.value(*state), highest
        )

    def clock(self, low, high):
        if self.random.random() < 0.5:
            return {"rate": self.rate(round(1 / self.random.uniform(low, high), 2))}
        return {"after": self.duration(low, high)}

    def choose_model(self):
        random, beta = self.random, contact_rate(self.world, self.random.uniform(2, 4))
        self.infected = random.choice([["I"], ["I", "E"], ["I", "E", "A"]])
        first = "E" if "E" in self.infected else "I"
        steps = [Transition("infection", "S", {first: 1}, self.rate(beta), "I")]
        self.triggers = ["infection", "recovery"]
        if "E" in self.infected:
            targets = {"I": 0.7, "A": 0.3} if "A" in self.infected else {"I": 1}
            steps.append(Transition("onset", "E", targets, **self.clock(0.3, 1)))
            self.triggers += ["onset", steps[-1].flow("I")]
        if "A" in self.infected:
            steps.append(Transition("unseen", "S", {"E": 1}, beta / 2, "A"))
            steps.append(Transition("clearing", "A", {"R": 1}, **self.clock(1, 2)))
        steps.append(Transition("recovery", "I", {"R": 1}, **self.clock(1, 2.5)))
        if random.random() < 0.5:
            steps.append(Transition("waning", "R", {"S": 1}, **self.clock(0.5, 1.5)))
        self.transitions = steps
        self.start = [first, "I", random.choice([first, "S"])]
        self.start += ["S"] * (len(self.world.people) - 3)
        random.shuffle(self.start)

    def where(self, chance):
        if not self.among_people:
            return {}
        left_out = self.random.randint(0, 1)
        members = (k for k, own in enumerate(self.world.people) if own["x"] != left_out)
        return self.maybe(chance, where=Where(f"x <> {left_out}", frozenset(members)))

    def layers(self, chance, key="layers"):
        layers = self.world.layers
        if len(layers) < 2:
            return {}
        chosen = self.random.sample(layers, self.random.randint(1, len(layers) - 1))
        return self.maybe(chance, **{key: chosen})

    def period(self):
        at, lasts = self.length(0.3, 2), self.length(1.5, 3.5)
        above = {"above": self.random.randint(4, 5)}
        return self.random.choice(
            [
                *[{}] * 6,
                {"at": at},
                {"at": at, "until": at + lasts},
                {"lasts": lasts},
                {"when": above, "lasts": lasts},
                {"when": above, "until": {"below": 2}},
                {"at": at, "when": {"compartment": "R", "above": 1}},
                {"until": {"compartment": ["R"], "above": 3}},
            ]
        )

    def other(self, name):
        actions = ["cut", "isolate", "move"] + ["close"] * bool(self.world.layers)
        keys = {"name": name, "action": self.random.choice(actions)}
        some = self.where(0.4) | self.maybe(0.4 * self.among_people, count=3)
        if keys["action"] == "move":
            self.triggers += [name] * 2
            at = self.random.choice([0, self.length(0.5, 2)])
            return keys | some | {"from": "S", "to": "R", "count": 2, "at": at}
        keys |= {"by": self.random.choice([1, 1, 1, 0.6])}
        if keys["action"] == "isolate":
            return keys | {"compartment": "I"} | some | self.layers(0.3) | self.period()
        keys |= {"at": self.length(0.3, 1.5), "lasts": self.length(1, 2.5)}
        if keys["action"] == "cut":
            return keys | some | self.layers(0.3)
        if self.world.kind == "visits" and self.random.random() < 0.5:
            return keys | {"where": Where("id IN (0, 1)", frozenset({0, 1}))}
        return keys | self.layers(1)

    def response(self, name, action):
        random, keys = self.random, {"name": name, "action": action}
        keys |= self.maybe(0.6, fraction=self.share()) | self.where(0.25) | self.period()
        keys |= self.maybe(0.3, skip=random.choice([["R"], ["R", "S"], ["I"]]))
        keys |= self.maybe(0.7, delay=self.duration(0.2, 1.2))
        keys |= self.maybe(0.4, per_day=random.choice([1, 2, 3, 0.5, 1.5, 2.25]))
        if "per_day" in keys:
            keys |= self.maybe(0.4, max_wait=self.length(0.3, 2))
        if random.random() < 0.75:
            keys |= {"quarantine": self.length(0.7, 2.5)} | self.layers(0.3)
            keys |= self.maybe(0.3, by=self.share())
        moves = [("S", "V"), ("I", "R"), (["S", "I"], "R"), (["R", "I"], "S"), ("R", "I")]
        source, target = random.choice(moves)
        return keys | self.maybe(0.3, **{"from": source, "to": target})

    def some_triggers(self):
        names = sorted(set(self.random.choices(self.triggers, k=self.random.choice([1, 1, 2]))))
        return names if len(names) > 1 else names[0]

    def test(self, name, kind=None):
        random, keys = self.random, self.response(name, "test")
        kind = kind or random.choice(["on", "every", "every", "per_day"])
        if kind == "on":
            keys["on"] = self.some_triggers()
        elif kind == "every":
            keys["every"] = self.length(1, 2.5)
            keys |= {} if "fraction" in keys else self.maybe(0.6, count=random.randint(2, 4))
        else:
            keys = {key: keys[key] for key in keys if key not in ("fraction", "max_wait")}
            keys["per_day"] = random.choice([2, 3, 1.5])
        table = {each: self.share() for each in self.infected} | self.maybe(0.5, R=0.3)
        keys |= self.maybe(0.7, sensitivity=random.choice([self.share(), table]))
        return keys | self.maybe(0.5, specificity=random.choice([0.7, 0.9]))

    def trace(self, name, on):
        keys = self.response(name, "trace") | {"on": on}
        if self.random.random() < 0.15:
            if "quarantine" not in keys:
                keys.pop("layers", None)
            return keys | {"same": "household" if "household" in self.world.people[0] else "x"}
        if self.world.timed:
            keys["lookback"] = self.length(0.5, 3)
            keys |= self.maybe(0.5, min_contact=self.length(0.1, min(0.6, keys["lookback"] / 2)))
        if "quarantine" in keys or self.random.random() < 0.5:
            return keys | self.layers(0.35, "met_in")
        return keys | self.layers(0.7)

    def interventions(self, outline):
        random = self.random
        chosen = [self.other(f"other{k}") for k in range(random.choice([0, 1, 1, 2]))]
        if not self.among_people:
            chosen.append(self.test("testing"))
            if outline in ("loop", "test the traced"):
                self.triggers = ["testing", "testing", "infection"]
                chosen.append(self.test("retesting", "on"))
        elif outline in ("trace", "two traces"):
            chosen.append(self.trace("tracing", self.some_triggers()))
        else:
            test = self.test("testing", "on" if outline == "loop" else None)
            on = random.choice(["testing", "testing", ["testing", "recovery"]])
            chosen += [test, self.trace("tracing", on)]
            if outline == "loop":
                test["on"] = [random.choice(self.triggers), "tracing"]
                test.setdefault("quarantine", self.length(1, 2))  # or the loop has no bound
                if random.random() < 0.4:  # a symptom and its result, both at one moment
                    test.pop("delay", None)
                    chosen[-1]["on"] = ["testing", test["on"][0]]
            elif outline == "test the traced":
                self.triggers = ["tracing"]
                chosen.append(self.test("retesting", "on"))
        if self.among_people and (outline == "two traces" or random.random() < 0.2):
            chosen.append(self.trace("further", random.choice(["tracing", "infection"])))
        followed = {name for keys in chosen for name in listed(keys.get("on"))}
        for keys in chosen:
            idle = keys["name"] not in followed and not {"quarantine", "to"} & set(keys)
            if keys["action"] == "trace" and idle:  # which would be refused
                keys |= {"from": "S", "to": "V"}
        random.shuffle(chosen)
        return chosen


def case_in(world, start, transitions, infected, interventions):
    described = world.people, start, world.meetings, world.timed
    return Case(*described, transitions, infected, interventions, UNTIL, TIMES)


def is_lively(case, random):
    """Whether each test and trace has something to do, as ten plain runs have it."""
    runs = [Run(case, random).responses for _ in range(10)]
    served = [sum(len(each.served) for each in same) / 10 for same in zip(*runs, strict=True)]
    return min(served) >= 2 and max(served) <= 40


def random_case(kind, seed, formulas=False):
    random = Random(f"{kind} {seed} {formulas}")
    while True:
        world = WORLDS[kind](random)
        drawn = Chooser(random, world, formulas)
        interventions = drawn.interventions(OUTLINES[seed % len(OUTLINES)])
        case = case_in(world, drawn.start, drawn.transitions, drawn.infected, interventions)
        if is_lively(case, Random(0)):
            return world, case

"""Cases of tracing in which nothing is left to chance."""

import epispace as es

# Nobody is infected, and whoever starts in I or J is detected at time 5 or 7.
CLOCKWORK = es.Model(
    [
        "S + I -> I + I : 0",
        "detection: I -> D : after fixed(5)",
        "later: J -> D : after fixed(7)",
        "D -> R : after fixed(4)",
    ],
    infected=["I", "J", "D"],
    incidence="density",
)
TRACE = {"name": "tracing", "action": "trace", "on": ["detection", "later"]}
RING = TRACE | {"from": "S", "to": "V"}


def star(leaves, **options):
    return es.Network({"i": [0] * leaves, "j": list(range(1, leaves + 1))}, **options)


def clockwork(space, *interventions, first=("id = 0",), **options):
    initial = {
        name: {"where": where, "fraction": 1} for name, where in zip("IJ", first, strict=False)
    }
    options = {"until": 30, "every": 1, "seed": 1} | options
    return es.simulate(CLOCKWORK, space, initial=initial, interventions=interventions, **options)


def moved(space, *interventions, **options):
    """The ids of those whom the trace moves."""
    events = es.event_table(clockwork(space, *interventions, record="events", **options))
    return sorted(events.filter(transition="tracing")["person"])


def curve(result, activity):
    return result.response.sel(activity=activity).values[0].tolist()

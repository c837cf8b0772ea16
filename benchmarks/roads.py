"""Traffic beside SUMO, routing beside SciPy, and a routed town of Portland's size."""

import subprocess
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse import csgraph

import epispace as es
from benchmarks.harness import (
    Rival,
    Skipped,
    Timing,
    against,
    first_call,
    judged,
    peak_memory,
    ratio_of,
    require,
    skippable,
    timed,
    two_threads,
)
from epispace.analysis.answer import exhibits_of
from epispace.city.roads.ground import ground_of
from epispace.city.roads.streets import Streets, streets_of
from epispace.city.routing.link_times import LinkTimes
from epispace.city.routing.router import quickest
from epispace.city.settings import TRAFFIC, Settings
from epispace.city.traffic.driving import drive, separate_trips
from epispace.readers.roads.read import read_roads

LIMA = Path(__file__).parents[2] / "shared" / "data" / "roads" / "gmns_lima"
SAMPLED = 4000  # trips that SciPy routes


def _lima() -> Path:
    if not LIMA.exists():
        raise Skipped("the public data ../shared/data/roads/gmns_lima are not here")
    return LIMA


def traffic() -> None:
    """The whole call, with reading the roads and the gap, for each second of a car on the road."""
    first_call(lambda: es.traffic(_lima(), {"origin": [1], "destination": [2]}))
    routed = exhibits_of(es.traffic(LIMA, LIMA / "demand.csv")).exports["trips"]
    trips = routed.drop_nulls("route").sort("departure")
    given = trips.select("origin", "destination", "departure", "route")

    def ours() -> Timing:
        began = time.perf_counter()
        answer = es.traffic(LIMA, given, threads=1)
        seconds = time.perf_counter() - began
        return Timing(seconds / answer.car_seconds, answer.arrived, 1)

    print(f"  ours: {trips.height:,} trips of {trips['minutes'].mean():.3g} minutes on average")
    peak_memory()
    with skippable("SUMO"), tempfile.TemporaryDirectory() as folder:
        require("sumo")
        _write_for_sumo(Path(folder), trips)
        against(ours, Rival("SUMO", lambda: _sumo(Path(folder)), 0.02, rounds=1))


def _run(program: str, folder: Path, arguments: str) -> None:
    import sumo

    line = [Path(sumo.SUMO_HOME) / "bin" / program, "--xml-validation", "never", *arguments.split()]
    subprocess.run(line, cwd=folder, check=True, capture_output=True)


def _write_for_sumo(folder: Path, trips: pl.DataFrame) -> None:
    roads = read_roads(LIMA)
    ids = roads.nodes["id"]
    nodes = [f'<node id="{n}" x="{x}" y="{y}"/>' for n, x, y in roads.nodes["id", "x", "y"].rows()]
    edges = [
        f'<edge id="{ids[a]}-{ids[b]}" from="{ids[a]}" to="{ids[b]}" numLanes="{lanes}" '
        f'speed="{speed}" length="{length}"/>'
        for a, b, lanes, speed, length in roads.links[
            "start", "end", "lanes", "speed", "length"
        ].rows()
    ]
    vehicles = []
    for k, (departure, route) in enumerate(trips["departure", "route"].rows()):
        passed = route.split()
        links = " ".join(map("{}-{}".format, passed, passed[1:]))
        vehicles.append(
            f'<vehicle id="{k}" depart="{departure}"><route edges="{links}"/></vehicle>'
        )
    for name, lines in (("nodes", nodes), ("edges", edges), ("routes", vehicles)):
        (folder / f"{name}.xml").write_text("\n".join([f"<{name}>", *lines, f"</{name}>"]))
    _run("netconvert", folder, "-n nodes.xml -e edges.xml -o net.xml --no-internal-links")


def _sumo(folder: Path) -> Timing:
    """By its own clock, which leaves out loading. Like ours, its junctions have no inner lanes."""
    output = "--statistic-output found.xml --duration-log.statistics --no-step-log -W"
    _run("sumo", folder, f"-n net.xml -r routes.xml --ignore-route-errors {output}")
    found = {each.tag: each.attrib for each in ElementTree.parse(folder / "found.xml").getroot()}
    trips = found["vehicleTripStatistics"]
    print(f"  SUMO: trips of {float(trips['duration']) / 60:.3g} minutes on average")
    seconds = float(found["performance"]["clockDuration"])
    return Timing(seconds / float(trips["totalTravelTime"]), int(trips["count"]), 1)


def routing() -> None:
    """SciPy's times cannot vary through the day, so the outcomes are compared on empty roads."""
    first_call(lambda: es.town(200, roads=_lima()))
    tables = exhibits_of(es.town(100_000, roads=LIMA)).exports
    roads = read_roads(LIMA)
    roads = roads._replace(nodes=roads.nodes.with_columns(is_centroid=False))  # as for SciPy
    streets = streets_of(roads, Settings(TRAFFIC, {}))
    node, _ = ground_of(roads, streets).nearest(1000 * tables["places"]["x", "y"].to_numpy())
    day = tables["trips"].filter(mode="car")
    trips = separate_trips(
        node[day["origin"]], node[day["destination"]], day["departure"].to_numpy()
    )
    empty = streets.empty_times()
    routes = quickest(streets.graph, empty, *trips[:3]).routes
    seed = np.random.SeedSequence(0)
    measured = drive(streets, trips, routes, period=600, patience=120, seed=seed).times
    chosen = np.random.default_rng(0).choice(day.height, SAMPLED, replace=False)

    def ours(times: LinkTimes, threads: int = 1) -> np.ndarray:
        return quickest(streets.graph, times, *trips[:3], threads=threads).duration

    def theirs() -> Timing:
        return timed(lambda: _by_scipy(streets, trips.origin[chosen], trips.destination[chosen]))

    print(f"  {day.height:,} trips by car")
    rival = Rival("SciPy, on empty roads", theirs, 0.05, slack=1e-6, ours=ours(empty)[chosen])
    against(lambda: timed(lambda: ours(empty)), rival)
    ratio = ratio_of(lambda: ours(measured), theirs, 3) * SAMPLED / day.height
    print(f"  SciPy, against ours under the day's measured times: {judged(ratio, 0.05)}")
    peak_memory()
    two_threads(lambda threads: ours(measured, threads))


def _by_scipy(streets: Streets, origin: np.ndarray, destination: np.ndarray) -> np.ndarray:
    nodes = len(streets.graph.first_out) - 1
    links = streets.free_time, streets.graph.end, streets.graph.first_out
    graph = sparse.csr_array(links, (nodes, nodes))
    durations, _ = csgraph.dijkstra(graph, indices=origin, return_predecessors=True)
    return durations[np.arange(len(origin)), destination]


def routed_city() -> None:
    """From nothing to the written tables, on the made-up grid, with one round."""
    first_call(lambda: es.town(200, roads="grid"))
    seconds = []
    for size in (160_000, 1_600_000):
        began = time.perf_counter()
        answer = es.town(size, roads="grid", plan={"rounds": 1})
        with tempfile.TemporaryDirectory() as folder:
            es.write_report(answer, folder)
        seconds.append(time.perf_counter() - began)
        print(f"  {seconds[-1]:.3g} s: {answer.verdict}")
    print(f"  ten times the size: {seconds[1] / seconds[0]:.3g} × the time")
    peak_memory(8000)

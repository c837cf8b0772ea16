"""Runs each workload in a process of its own, so that first calls and memory are its own."""

import importlib
import subprocess
import sys

from benchmarks.harness import Skipped

WORKLOADS = {
    "contacts": "exact",
    "network": "exact",
    "mixed": "exact",
    "lattice": "exact",
    "durations": "exact",
    "caution": "exact",
    "trigger": "interventions",
    "tracing": "tracing",
    "matching": "matching",
    "particles": "particles",
    "patches": "fields",
    "ages": "strata",
    "ages_stochastic": "strata",
    "commuting": "strata",
    "kendall": "fields",
    "pulses": "fields",
    "city_graph": "city",
    "city_epidemic": "city",
    "traffic": "roads",
    "routing": "roads",
    "routed_city": "roads",
    "reading": "reading",
    "compiling": "processes",
    "starting": "processes",
    "sizes": "sizes",
    "sweep": "parallel",
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"There is no workload {unknown.pop()}. They are: {', '.join(WORKLOADS)}.")
    if len(names) != 1:
        line = [sys.executable, "-m", "benchmarks"]
        return max(subprocess.call([*line, name]) for name in names or WORKLOADS)
    print(names[0], flush=True)
    try:
        getattr(importlib.import_module(f"benchmarks.{WORKLOADS[names[0]]}"), names[0])()
    except Skipped as reason:
        print(f"  skipped: {reason}")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

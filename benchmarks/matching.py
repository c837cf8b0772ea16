"""A comparison that refits each level, beside one that does not."""

from functools import partial

import epispace as es
from benchmarks import workplace
from benchmarks.harness import judged, peak_memory, ratio_of

MODEL = es.Model(
    ["S + I -> I + I : beta", "I -> R : 0.25"], parameters={"beta": 50}, incidence="density"
)


def matching() -> None:
    is_real = workplace.REAL_LOG.exists()
    print(f"  {'the real' if is_real else 'a synthetic'} workplace")
    log = workplace.real_log() if is_real else workplace.synthetic_log()
    space = es.Contacts(log, repeat_every=14)
    plain = partial(es.compare, MODEL, space, initial={"I": 1}, until=365, seed=1, threads=1)
    plain(runs=10, match="r0")
    for match, runs in (
        *((each, None) for each in ("size", "cases", "growth", "r0")),
        ("size", 1000),
        ("size", 100_000),
    ):
        ratio = ratio_of(partial(plain, match=match, runs=runs), partial(plain, runs=runs), 3)
        how = f"{runs:,} runs" if runs else "runs added as needed"
        print(f"  {match}, {how}, against no match: {judged(ratio, 5)}", flush=True)
    peak_memory()

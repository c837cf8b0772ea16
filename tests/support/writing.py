"""Writes a scenario out, reads it back, and holds its runs to those of the original."""

import numpy as np

import epispace as es
from epispace.analysis.comparison.ladder import plan_levels
from epispace.running.planning.jobs import plan
from epispace.running.workers.ensemble import Runner
from epispace.running.writing.files import job_files, scenario_files
from epispace.scenario.scenario import as_scenario, scenario_spec


def spec(model, space=None, *, by=None, bands=None, **options):
    usual = {"initial": {"I": 3}, "until": 20, "runs": 4, "seed": 1} if space else {}
    found = as_scenario(model, space, usual | options)
    grouping = {"compare.by": by} | ({"compare.bands": bands} if bands else {})
    return found.replace(grouping) if by else found


def written(subject, folder, name="level", files=scenario_files):
    folder.mkdir(exist_ok=True)
    for file, content in files(subject, name).items():
        (folder / file).write_bytes(content)
    return folder / f"{name}.toml"


def assert_same_runs(job, path):
    again = plan(scenario_spec(es.read_scenario(path)))
    assert again.task.method == job.task.method
    assert len(again.scenario.structure.notices) <= len(job.scenario.structure.notices)
    assert len(again.notices) <= len(job.notices), again.notices
    with Runner(1, None, False) as runner:
        wanted, found = (each.arrays for each in runner.all([job, again], "", None))
    assert np.ptp(wanted["counts"], axis=1).any(), "nothing happens in these runs"
    error = 0 if wanted["counts"].dtype.kind == "i" else 1e-6 * job.start.size
    for name in ("counts", "flows"):
        np.testing.assert_allclose(found[name], wanted[name], 0, error, err_msg=path.read_text())
    return again.scenario


def round_trip(scenario, folder):
    """The scenario as it is read back."""
    return assert_same_runs(plan(scenario), written(scenario, folder))


def round_trips(scenario, folder, *only):
    """The text of each level, by name."""
    texts = {}
    for name, job in plan_levels(scenario)[0].items():
        if name in only or not only:
            path = written(job, folder, name.replace(" ", "-"), job_files)
            assert_same_runs(job, path)
            texts[name] = path.read_text("utf-8")
    assert {*only} <= {*texts}
    return texts

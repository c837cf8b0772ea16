"""The manual's commands and snippets run, and its tables are the code's."""

import json
import re
import shlex

import matplotlib as mpl
import pytest

import epispace as es
from epispace._limits import limits_table
from epispace.running.planning.methods import support_table
from support import ROOT, in_process, mostly_slow, shared
from support.reference import reference

PAGES = {
    path.name: path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
LONG = "tutorial.md", "comparing.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["es"] is es


@pytest.mark.parametrize(
    "page", [*(p for p in PAGES if blocks(p, "sh") and p not in LONG), *mostly_slow(LONG)]
)
def test_commands_run(page, tmp_path, monkeypatch):
    """A TOML block that begins with a file's name is that file. A line after "# →" is printed,
    with any that go on under it.
    """
    monkeypatch.chdir(tmp_path)
    for text in blocks(page, "toml"):
        if name := re.match(r"# (\S+\.toml)\n", text):
            (tmp_path / name[1]).write_text(text, "utf-8")
    printed = ""
    for line in "".join(blocks(page, "sh")).replace("\n#   ", " ").splitlines():
        if line.startswith("# → "):
            assert printed.splitlines()[-1] == line.removeprefix("# → ")
        else:
            printed = in_process(*shlex.split(line)[1:])
            assert printed


@pytest.mark.slow
def test_the_readmes_workplace_says_what_the_readme_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = shared("contacts/workplace_InVS15_tij.dat.gz")
    (tmp_path / log.name).symlink_to(log)
    (tmp_path / "workplace.toml").write_text(blocks("README.md", "toml")[0])
    session = re.findall(r"^\$ epispace (.*)\n([^$`]*)", PAGES["README.md"], re.M)
    assert len(session) == 3
    for words, shown in session:
        assert in_process(*words.split()).splitlines()[-1].split() == shown.split()


def test_what_comes_from_the_code_is_current():
    assert support_table() in PAGES["spaces.md"]
    assert limits_table() in PAGES["files.md"]
    assert reference() == PAGES["reference.md"], "run: make docs"


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        folder = ROOT if page == "README.md" else ROOT / "docs"
        for link in re.findall(r"\]\(([^)#]+)", text):
            assert (folder / link).exists(), f"{page}: {link}"


def test_the_public_ages_and_commuters_give_what_the_manual_says(tmp_path):
    def run(page, *data, **options):
        for path in map(shared, data):
            (tmp_path / path.name).symlink_to(path)
        (tmp_path / "public.toml").write_text(blocks(page, "toml")[0], "utf-8")
        result = es.simulate(tmp_path / "public.toml", **options)
        attack_rate = float(result.cases[0] / result.final.sum())
        assert f"It infects {attack_rate:.1%} of the" in PAGES[page]
        return result

    run("groups.md", "age/United_Kingdom")
    files = "commuting/NY_counties_2011.geojson", "commuting/NY_commuting_flows_2011.csv"
    fields = run("travel.md", *files, record="fields", every=1).fields
    peaks = fields.sel(compartment="I", place=[36061, 36001, 36029]).idxmax("time")
    assert peaks.to_numpy().ravel().tolist() == [46, 59, 66]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ebola", "germany"])
def test_the_backtests_score_as_the_manual_says(name, tmp_path, monkeypatch):
    """Another machine rounds otherwise, so its chains are others, and agree only roughly."""
    monkeypatch.chdir(tmp_path)
    page = PAGES["forecasts.md"]
    text = next(each for each in blocks("forecasts.md", "toml") if each.startswith(f"# {name}"))
    (tmp_path / f"{name}.toml").write_text(text, "utf-8")
    words = shlex.split(
        re.search(rf"^epispace (forecast {name}.*)", page.replace("\\\n", ""), re.M)[1]
    )
    (tmp_path / words[2]).symlink_to(shared(f"counts/{words[2]}"))
    found = json.loads(in_process(*words, "--json"))["backtest"]
    cells = re.search(rf"^\| `{name}`.*", page, re.M)[0].replace(",", "").split("|")
    assert [found["score"], found["baseline"]] == pytest.approx(
        list(map(float, cells[3:5])), rel=0.15
    )

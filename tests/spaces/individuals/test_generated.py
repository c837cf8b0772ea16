"""The gregariousness model and the town."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import epispace as es
from support import assert_mean, command


def test_each_pair_meets_with_the_chance_of_eq_4():
    g, rho, steps, draws = np.array([0.2, 0.5, 1, 1, 1.9, 3]), 0.05, 6, 1500
    met, early, contacts = np.zeros((3, 6, 6))
    for seed in range(draws):
        space = es.Gregarious(6, rho=rho, steps=steps, g=g, seed=seed)
        share = space.coarsen().to_scipy().toarray()
        met, contacts = met + (share > 0), contacts + share * steps
        early += space.integrate(2, start=3).to_scipy().toarray() > 0
    pairs = np.triu_indices(6, 1)
    each = (rho * np.outer(g, g))[pairs]
    for seen, tries, chance in (
        (met, draws, 1 - (1 - each) ** steps),
        (early, draws, 1 - (1 - each) ** 2),
        (contacts, draws * steps, each),
    ):
        scores = (seen[pairs] - tries * chance) ** 2 / (tries * chance * (1 - chance))
        assert stats.chi2.sf(scores.sum(), len(scores)) > 1e-3


def test_constant_g_gives_poisson_degrees():
    space = es.Gregarious(200_000, rho=1e-6, steps=20)
    expected = 199_999 * (1 - (1 - 1e-6) ** 20)
    assert space.expected_degrees() == pytest.approx(expected)
    degree = space.degrees()
    assert_mean(degree, expected, also=(expected / len(degree)) ** 0.5)  # a link counts twice
    seen = np.bincount(degree.clip(0, 12))
    chances = np.diff([0, *stats.poisson.cdf(range(12), degree.mean()), 1])
    assert stats.chisquare(seen, chances * len(degree), ddof=1).pvalue > 1e-3


@pytest.mark.parametrize("options", [{"g": "exponential"}, {"g": "power", "exponent": 4.5}])
def test_rare_contact_is_the_chung_lu_model(options):
    space = es.Gregarious(50_000, rho=1e-6, steps=100, **options)
    g = space.people["g"].to_numpy()
    chung_lu = 1e-4 * g * (g.sum() - g)
    assert space.expected_degrees() == pytest.approx(chung_lu, rel=1e-4 * g.max() * 2)
    for group in np.array_split(np.argsort(g), 4):
        assert_mean(space.degrees()[group] - chung_lu[group], 0)


def test_expected_degrees_are_eq_5_without_oneself():
    space = es.Gregarious(2500, rho=1e-3, steps=500, g="power", exponent=2.2)
    g = space.people["g"].to_numpy()
    chance = 1 - (1 - 1e-3 * np.outer(g, g)) ** 500
    assert space.expected_degrees() == pytest.approx(
        chance.sum(axis=1) - chance.diagonal(), rel=1e-5
    )


def test_a_town_keeps_its_own_rules():
    town = es.Town(5000, seed=3)
    assert "synthetic" in town.assumptions[0]
    stays = town.person_place().join(town.places, left_on="place", right_on="id")
    stays = stays.join(town.people, left_on="person", right_on="id").sort("person", "start")
    assert set(stays["kind"]) == {"home", "school", "workplace", "shop", "transit"}
    assert set(stays.filter(kind="school")["job"]) == {"pupil", "teacher"}
    assert (
        stays.filter(job="cashier", kind="shop")["person"].n_unique()
        == town.people.filter(job="cashier").height
    )
    assert stays.filter(kind="home").select((pl.col("place") == pl.col("home")).all()).item()
    assert town.people.group_by("household").agg(pl.col("age").max())["age"].min() >= 18
    trips = stays.select(
        pl.col("kind").is_in(["transit"]).rolling_max(2).alias("rides"),
        same=pl.col("person").diff() == 0,
        hours=24 * (pl.col("start") - pl.col("end").shift()),
        km=(pl.col("x").diff() ** 2 + pl.col("y").diff() ** 2).sqrt(),
    ).filter(pl.col("same") & (pl.col("rides") == 0))
    assert (trips["hours"] >= trips["km"] / 20).all()


def test_near_places_are_likelier_and_the_plan_can_change_that():
    def km_to_work(**plan):
        town = es.Town(20_000, plan={"density": 100, **plan})
        stays = town.person_place().join(town.places, left_on="place", right_on="id")
        both = stays.filter(kind="workplace").join(stays.filter(kind="home"), on="person")
        return np.hypot(both["x"] - both["x_right"], both["y"] - both["y_right"]).mean()

    assert km_to_work(commute_km=1) < km_to_work() < km_to_work(commute_km=100)
    with pytest.raises(es.EpispaceError, match='Did you mean "commute_km"'):
        km_to_work(comute_km=1)


def test_a_towns_tables_are_ordinary_visits(tmp_path):
    assert (
        command("town", "--size", 800, "--seed", 2, "--places", 100, "--out", tmp_path).returncode
        == 0
    )
    files = {key: tmp_path / f"{key}.csv" for key in ("people", "places")}
    read = es.Visits(tmp_path / "visits.csv", **files, repeat_every=1)
    assert read.person_person().equals(es.Town(800, seed=2, places=100).person_person())
    assert not read.people.equals(es.Town(800, seed=3, places=100).people)
    assert es.network(tmp_path / "town.toml").places == 100

"""SEIR by age, and by age and county. It is latent for 2 days and infectious for 3, with R₀ 1.5."""

import numpy as np
import polars as pl

import epispace as es
from benchmarks import populations
from benchmarks.harness import Rival, first_call, race, require, timed, two_threads

LATENT, INFECTIOUS, R0 = 2.0, 3.0, 1.5
FIRST_CASES = 1000
AWAY = 1 / 3


def _beta(contact: np.ndarray) -> float:
    return R0 / INFECTIOUS / abs(np.linalg.eigvals(contact)).max()


def _model(beta: float) -> es.Model:
    lines = ["S + I -> E + I : beta", f"E -> I : 1 / {LATENT}", f"I -> R : 1 / {INFECTIOUS}"]
    return es.Model(lines, parameters={"beta": beta}, incidence="density")


def _groups(country: populations.Ages) -> es.Groups:
    print(f"  on {country.name}")
    sizes = {f"from {5 * k}": int(size) for k, size in enumerate(country.sizes)}
    return es.Groups(sizes, contact=country.contact)


def ages() -> None:
    """Each solve of a sweep gives every group's daily counts."""
    country = populations.ages()
    groups, size = _groups(country), country.sizes.sum()
    betas = _beta(country.contact) * np.linspace(0.95, 1.05, 100)
    options = {"initial": {"I": FIRST_CASES}, "until": 200, "every": 1, "threads": 1}

    def ours() -> np.ndarray:
        model = _model(betas[0])
        found = es.sweep(model, groups, vary={"beta": betas}, method="deterministic", **options)
        return found["group_counts"].isel(time=-1).sel(compartment="R").sum("group").values / size

    def memilio() -> list[float]:
        require("memilio")
        import memilio.simulation as mio
        from memilio.simulation import oseir

        mio.set_log_level(mio.LogLevel.Off)
        model, state = oseir.Model(populations.AGES), oseir.InfectionState
        bands = [mio.AgeGroup(k) for k in range(populations.AGES)]
        for band, people in zip(bands, country.sizes, strict=True):
            model.parameters.TimeExposed[band] = LATENT
            model.parameters.TimeInfected[band] = INFECTIOUS
            model.populations[band, state.Infected] = FIRST_CASES * people / size
            model.populations[band, state.Susceptible] = people * (1 - FIRST_CASES / size)
        model.parameters.ContactPatterns.cont_freq_mat[0].baseline = country.contact
        model.parameters.ContactPatterns.cont_freq_mat[0].minimum = 0 * country.contact
        found = []
        for beta in betas:
            for band in bands:
                model.parameters.TransmissionProbabilityOnContact[band] = beta
            daily = oseir.interpolate_simulation_result(oseir.simulate(0, 200, 0.1, model))
            found.append(daily.as_ndarray()[1:, -1].reshape(-1, 4)[:, 3].sum() / size)
        return found

    first_call(ours)
    race(lambda: timed(ours), Rival("MEmilio", lambda: timed(memilio), 1, rounds=21))


def ages_stochastic() -> None:
    """Epydemix needs steps of 0.025 days to come within 1% of the attack rate, so it makes few."""
    country = populations.ages()
    groups, size, beta = _groups(country), country.sizes.sum(), _beta(country.contact)
    options = {"initial": {"I": FIRST_CASES}, "until": 200, "every": 1, "seed": 1}

    def ours(threads: int = 1, **changes: object) -> np.ndarray:
        given = {"runs": 100, "threads": threads} | options | changes
        return es.simulate(_model(beta), groups, **given)["cases"].values / size

    def epydemix() -> np.ndarray:
        require("epydemix")
        from epydemix import EpiModel
        from epydemix.population import Population

        people = Population()
        people.add_population(country.sizes, [str(k) for k in range(populations.AGES)])
        people.add_contact_matrix(country.contact)
        rates = {"beta": beta, "onset": 1 / LATENT, "recovery": 1 / INFECTIOUS}
        model = EpiModel(compartments=list("SEIR"), parameters=rates)
        model.set_population(people)
        model.add_transition("S", "E", params=("beta", "I"), kind="mediated")
        model.add_transition("E", "I", params="onset", kind="spontaneous")
        model.add_transition("I", "R", params="recovery", kind="spontaneous")
        first = np.round(FIRST_CASES * country.sizes / size).astype(int)
        start = {"S": country.sizes - first, "E": 0 * first, "I": first, "R": 0 * first}
        runs = model.run_simulations(
            "2020-01-01", "2020-07-19", start, Nsim=2, dt=0.025
        ).get_stacked_compartments()
        return 1 - runs["S_total"][:, -1] / size

    first_call(ours)
    print(f"  the equations' attack rate: {ours(method='deterministic', runs=1)[0]:.4f}")
    race(lambda: timed(ours), Rival("Epydemix", lambda: timed(epydemix), 0.02, slack=0.01))
    two_threads(ours)


def commuting() -> None:
    """Both take the same plain steps."""
    country, region = populations.ages(), populations.region()
    print(f"  on {region.name}, with the contacts of {country.name}")
    home, there = np.nonzero(region.commuters)
    flows = pl.DataFrame({"from": home, "to": there, "count": region.commuters[home, there]})
    space = es.Patches(
        source=pl.DataFrame({"id": range(len(region.sizes)), "size": region.sizes}),
        contact={"flows": flows, "away": AWAY},
        groups=_groups(country),
    )
    beta, step, days = _beta(country.contact), 0.1, 365
    seeded = int(region.sizes.argmax())
    initial = {"I": {"count": 100, "where": f"id = {seeded}"}}

    def ours(threads: int = 1, **changes: object) -> np.ndarray:
        given = {"until": days, "every": 1, "runs": 10, "seed": 1, "step": step} | changes
        found = es.simulate(_model(beta), space, initial=initial, threads=threads, **given)
        return found["cases"].values / space.size

    def numpy_steps() -> list[float]:
        random = np.random.default_rng(1)
        sizes = np.outer(region.sizes, country.sizes / country.sizes.sum()).round().astype(int)
        visits = AWAY * region.commuters / region.sizes[:, None]
        visits += np.diag(1 - visits.sum(axis=1))
        present = visits.T @ sizes
        found = []
        for _ in range(2):
            exposed, infected = 0 * sizes, 0 * sizes
            infected[seeded] = random.multinomial(100, sizes[seeded] / sizes[seeded].sum())
            susceptible = sizes - infected
            for _ in range(round(days / step)):
                hazard = beta * visits @ (visits.T @ infected / present @ country.contact.T)
                cases = random.binomial(susceptible, -np.expm1(-hazard * step))
                onsets = random.binomial(exposed, -np.expm1(-step / LATENT))
                recoveries = random.binomial(infected, -np.expm1(-step / INFECTIOUS))
                susceptible -= cases
                exposed += cases - onsets
                infected += onsets - recoveries
            found.append(1 - susceptible.sum() / sizes.sum())
        return found

    first_call(ours)
    race(
        lambda: timed(ours), Rival("NumPy steps", lambda: timed(numpy_steps), 0.2, 0.002, rounds=7)
    )
    two_threads(ours)

"""The nonlocal forces: the velocities that they give (Fig. 1), and the centre of mass (eq. C1)."""

import numpy as np

import epispace as es
from epispace.papers.reproduction import Chart, Reproduction, Series
from epispace.papers.sander.model import LENGTH, PULSING, cell_centres


def kernel(strength: float, reach: float, apart: np.ndarray) -> np.ndarray:
    """A force's kernel on the ring, summed over its images."""
    x = apart % LENGTH
    force = strength * np.sinh((LENGTH / 2 - x) / reach) / np.sinh(LENGTH / 2 / reach)
    return np.where(x > 1e-9, force, 0)


def velocities(out: Reproduction) -> None:
    x = np.linspace(0, LENGTH, 400, endpoint=False)
    bumps = np.exp(-2 * (x - 3.5) ** 2) + 0.6 * np.exp(-3 * (x - 6.5) ** 2)
    panels = (("a", "S", "Z", -0.03, 0.3), ("b", "Z", "S", 1, 1))
    for letter, source, moved, strength, reach in panels:
        velocity = kernel(strength, reach, x[:, None] - x) @ bumps
        rescaled = velocity / abs(velocity).max()
        series = [
            Series(source, x, bumps, colour=1),
            Series(f"velocity of {moved}, rescaled", x, rescaled, "--", colour=6),
        ]
        title = f"Fig. 1{letter}: how {source} moves {moved}"
        out.charts.append(Chart(f"figure_1{letter}", title, "x", "", series))


def centre_of_mass(out: Reproduction) -> None:
    """Two tight crowds side by side, far from the ring's seam, for a moment."""
    chase = 0.9
    reach = 0.95
    cells = 4000
    moment = 1e-5
    x = cell_centres(cells)
    s = _crowd(x, at=5.05)
    z = _crowd(x, at=4.95)
    run = es.simulate(
        PULSING.with_parameters(F=chase, ell=reach),
        es.Continuum(LENGTH, cells),
        initial={"S": s, "Z": z},
        until=moment,
        every=moment,
        record="fields",
    )
    people = run.fields[0].sum("compartment").values
    centres = people @ x / people.sum(axis=1)
    measured = np.diff(centres).item() / moment

    apart = x[:, None] - x
    cell_width = LENGTH / cells
    fleeing = s @ kernel(1, 1, apart) @ z * cell_width**2 / 2
    chasing = s @ kernel(-chase, reach, apart) @ z * cell_width**2 / 2
    out.check(
        "Eq. C1: the centre of mass moves by K_S − K_Z, not K_S + K_Z",
        fleeing + chasing,
        measured,
        corrected=fleeing - chasing,
        within=1e-3,
    )
    summed_kernels = kernel(1, 1, x[1:200]) + kernel(-chase, reach, x[1:200])
    printed_bound = abs(summed_kernels).max() / 2
    corrected_bound = (1 + chase) / 2
    out.claim(
        "Eq. C3: its speed passes the printed bound, and not (1 + F) N / 4",
        f"below {printed_bound:.3f}",
        f"{measured:.3f}, below {corrected_bound:.2f}",
        printed_bound < measured < corrected_bound,
    )


def _crowd(x: np.ndarray, at: float) -> np.ndarray:
    """A narrow Gaussian of unit mass."""
    sd = 0.02
    return np.exp(-0.5 * ((x - at) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))

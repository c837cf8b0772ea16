"""Diffusion and drift along one axis, in flux form."""

from epispace._arrays import Floats
from epispace._compiling import inlined, summing

_SMOOTH = 0.8  # the least over the largest of four diffusivities, for the wider stencil to hold


@summing
def move(
    stride: int, step: float, diffusivity: float, u: Floats, v: Floats, flux: Floats, out: Floats
) -> None:
    """Add the divergence along one axis. flux[i] crosses from u[i + stride] to u[i + 2 stride]."""
    a = u
    b = u[stride:]
    c = u[2 * stride :]
    d = u[3 * stride :]
    conduct = diffusivity / step
    if len(v):
        va = v
        vb = v[stride:]
        vc = v[2 * stride :]
        vd = v[3 * stride :]
        for i in range(len(d)):
            carried = 7 * (b[i] * vb[i] + c[i] * vc[i]) - (a[i] * va[i] + d[i] * vd[i])
            full = (carried + conduct * (15 * (b[i] - c[i]) + d[i] - a[i])) * (1 / 12)
            cap = 2 * (conduct + max(abs(vb[i]), abs(vc[i])))
            flux[i] = min(max(full, -cap * abs(c[i])), cap * abs(b[i]))
    else:
        for i in range(len(d)):
            full = conduct * (15 * (b[i] - c[i]) + d[i] - a[i]) * (1 / 12)
            flux[i] = min(max(full, -2 * conduct * abs(c[i])), 2 * conduct * abs(b[i]))
    _add_divergence(stride, step, flux[: len(d)], out)


@summing
def move_unevenly(
    axis: tuple[int, float],
    medium: tuple[float, Floats, Floats],
    u: Floats,
    v: Floats,
    flux: Floats,
    out: Floats,
) -> None:
    """The same in a ``medium``: a factor, the field that it multiplies, and 0 within barriers.

    A face has the harmonic mean of the diffusivities on its two sides. Where those jump, or beside
    a barrier, the density has a kink, and only the two nearest cells are used.
    """
    stride, step = axis
    factor, field, is_open = medium
    faces = len(u) - 3 * stride
    for i in range(faces):
        a, b, c, d = i, i + stride, i + 2 * stride, i + 3 * stride
        least = min(field[a], field[b], field[c], field[d])
        is_smooth = least > _SMOOTH * max(field[a], field[b], field[c], field[d])
        conduct = factor * 2 * field[b] * field[c] / (max(field[b] + field[c], 1e-300) * step)
        drop = (15 * (u[b] - u[c]) + u[d] - u[a]) / 12 if is_smooth else u[b] - u[c]
        carried = speed = 0.0
        if len(v) and (not len(is_open) or is_open[b] * is_open[c]):
            carried = (u[b] * v[b] + u[c] * v[c]) / 2
            if not len(is_open) or is_open[a] * is_open[d]:
                carried += (carried - (u[a] * v[a] + u[d] * v[d]) / 2) / 6
            speed = max(abs(v[b]), abs(v[c]))
        cap = 2 * (conduct + speed)
        flux[i] = min(max(carried + conduct * drop, -cap * abs(u[c])), cap * abs(u[b]))
    _add_divergence(stride, step, flux[:faces], out)


@inlined
def _add_divergence(stride: int, step: float, flux: Floats, out: Floats) -> None:
    leaving = flux[stride:]
    change = out[2 * stride :]
    per_step = 1 / step
    for i in range(len(leaving)):
        change[i] += (flux[i] - leaving[i]) * per_step

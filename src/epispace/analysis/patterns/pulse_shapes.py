"""Tells what kind of pattern a run on a ring settles into, and how fast it moves."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from epispace._arrays import Floats

KINDS = ("uniform", "transient", "steady pulse", "oscillating pulse", "splitting and merging")
_FLAT = 0.02  # a compartment whose standard deviation is below this share of its mean is uniform
_RIPPLE = 0.1  # a pattern fainter than this need only fade slowly to count as uniform
_PRESENT = 1e-3  # a compartment with less of the population than this has no pattern to speak of
_CLEAR, _FAINT = 0.3, 0.1  # a peak's prominence, as a share of the field's range
_STEADY = 0.15  # by what share a steady pulse's shape and speed may vary, as a root mean square
_DRIFT = 0.15  # by what share a settled shape may change across the window


class Pattern(NamedTuple):
    kind: int
    velocity: float = math.nan
    pulses: int = 0
    wobble: float = math.nan  # the larger of the relative variations of its shape and its speed
    settled: bool = True


def classify(times: Floats, fields: Floats, length: float) -> Pattern:
    """From fields[time, compartment, cell] at even times. The first half is a transient."""
    means = fields.mean(axis=2)
    is_present = means > _PRESENT * means.sum(axis=1, keepdims=True)
    contrasts = np.where(is_present, fields.std(axis=2) / np.maximum(means, 1e-300), 0)
    contrast = contrasts.max(axis=1)
    half = len(times) // 2
    early, middle, late = (part.mean() for part in np.array_split(contrast[half:], 3))
    fall = 0.95 if late < _RIPPLE else 0.75
    is_fading = late < fall * middle < fall**2 * early
    if contrast[-len(times) // 20 :].max() < _FLAT or is_fading:
        spread = fields.std(axis=2).max(axis=1) / means.sum(axis=1)
        has_grown = ((spread > 1.5 * np.minimum.accumulate(spread)) & (spread > _FLAT)).any()
        return Pattern(
            int(has_grown),
            settled=bool(contrast[-1] < _FLAT and contrast[-1] <= 1.5 * contrast[half] + 1e-6),
        )
    watched = fields[half:, fields[half:].std(axis=2).mean(axis=0).argmax()]
    times = times[half:]
    settled = True
    clear, faint = np.array([_peaks(profile) for profile in watched]).T
    if clear.max() > faint.min():
        last = len(times) * 2 // 3
        if (clear > np.minimum.accumulate(faint)).any() and (
            faint < np.maximum.accumulate(clear)
        ).any():
            return Pattern(KINDS.index("splitting and merging"), pulses=int(clear.max()))
        times = times[last:]
        watched = watched[last:]
        clear = clear[last:]
        settled = False
    speeds = _shifts(watched) * length / watched.shape[1] / np.diff(times)
    # A profile's sorted values depend neither on where the pulses are, nor on how far apart.
    shape = np.sort(watched, axis=1)
    pace = max(abs(speeds.mean()), 0.02 * length / times[-1])
    trend = _trend(shape)
    swelling = np.linalg.norm(shape - trend) / np.linalg.norm(shape - shape.mean())
    wobble = float(max(swelling, np.std(speeds - _trend(speeds)) / pace))
    settled &= bool(np.linalg.norm(trend[-1] - trend[0]) < _DRIFT * np.linalg.norm(trend[-1]))
    return Pattern(
        2 + (wobble > _STEADY), float(speeds.mean()), int(np.median(clear)), wobble, settled
    )


def outruns(pair: Floats, apart: float, pulses: int) -> bool:
    """Whether pulses move so far between times that one may be taken for the next.

    ``pair`` is the fields at two moments, which are the share ``apart`` of that interval apart.
    """
    watched = pair[:, pair[-1].std(axis=1).argmax()]
    return bool(pulses and abs(_shifts(watched)[0]) / apart > pair.shape[2] / pulses / 3)


def _shifts(profiles: Floats) -> Floats:
    """In cells: the shift that best lays each profile on the next."""
    spectrum = np.fft.rfft(profiles)
    overlap = spectrum[1:] * spectrum[:-1].conj()
    cells = profiles.shape[1]
    lags = (np.arange(cells) + cells // 2) % cells - cells // 2
    correlation = np.fft.irfft(overlap, cells) - np.fft.irfft(overlap, cells).mean(
        axis=1, keepdims=True
    )
    # Of pulses that look alike, the nearest match is the true one.
    shifts = lags[(correlation * (1 - 0.3 * abs(lags) / cells)).argmax(axis=1)].astype(float)
    k = 2 * np.pi * np.arange(overlap.shape[1]) / cells
    for _ in range(4):
        turned = overlap * np.exp(1j * k * shifts[:, None])
        shifts -= np.clip(turned.imag @ k / np.maximum(turned.real @ k**2, 1e-300), -1, 1)
    return shifts


def _trend(values: Floats) -> Floats:
    """A slow drift is no oscillation."""
    scaled = np.linspace(-1, 1, len(values))
    return np.vander(scaled, 3) @ np.polyfit(scaled, values, 2)


def centres(fields: Floats, length: float) -> Floats:
    """The centre of mass on a ring, along the last axis; NaN where the mass is even."""
    angles = 2 * np.pi * (np.arange(fields.shape[-1]) + 0.5) / fields.shape[-1]
    pull = fields @ np.exp(1j * angles)
    return np.where(
        abs(pull) > 1e-6 * fields.sum(axis=-1), np.angle(pull) / (2 * np.pi) % 1 * length, np.nan
    )


def _peaks(profile: Floats) -> tuple[int, int]:
    rolled = np.roll(profile, -int(profile.argmin()))
    prominences = find_peaks(np.append(rolled, rolled[0]), prominence=0)[1]["prominences"] / np.ptp(
        profile
    )
    return int((prominences > _CLEAR).sum()), int((prominences > _FAINT).sum())

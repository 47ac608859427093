"""Synthetic lines to try the method on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import chirp, max_len_seq

from dsp.arrays import Complexes, Floats
from dsp.em.bodies import Plate, plate_response
from dsp.em.geometry import Axis, Geometry
from dsp.em.record import Record
from dsp.em.references import STRIKE_M, WIDTH_M, HorizontalSheet, MetalBall, screening

OVERBURDEN_S, TARGET_S, TARGET_DEPTH_M = 1.6, 12.8, 20.0
_CYCLES, _PERIOD = 512, 300  # sixteen windows; samples in a cycle
_LINE = np.arange(_CYCLES) / 32  # each cycle's place along the line, in windows
_AIRBORNE, _HAND_HELD = Geometry(40.0, 25.0), Geometry(0.05, 0.08)


def _half_sines(phase: Floats) -> Floats:
    into = phase * 10 % 5
    return np.where(into < 1, np.sin(np.pi * into), 0) * np.where(phase < 0.5, 1, -1)


# One cycle against its phase. At 80 Hz the sweep runs from 165 to 5280 Hz.
WAVEFORMS: dict[str, Callable[[Floats], Floats]] = {
    "sweep": lambda phase: chirp(phase, 165 / 80, 1, 5280 / 80, method="logarithmic", phi=-90),
    "pulse": _half_sines,
    "pseudo-random": lambda phase: 2.0 * max_len_seq(7)[0][(phase * 127).astype(int)] - 1,
}


def _between(start: float, end: float) -> Floats:
    """One along a stretch of the line, and zero elsewhere."""
    return ((start <= _LINE) & (end > _LINE)).astype(float)[:, None]


def _buried_sheet(frequency_hz: Floats, axis: Axis) -> Complexes:
    cover = HorizontalSheet(OVERBURDEN_S).response(frequency_hz, _AIRBORNE, axis)
    target = HorizontalSheet(TARGET_S, TARGET_DEPTH_M, OVERBURDEN_S)
    return cover + _between(5, 11) * target.response(frequency_hz, _AIRBORNE, axis)


def _steep_sheet(frequency_hz: Floats, axis: Axis) -> Complexes:
    places = np.linspace(0, 16, 49)
    ahead_m = (8 - places) * 12 + _AIRBORNE.offset_m / 2  # 30 m/s, over the plate at mid-line
    plates = [Plate(STRIKE_M, WIDTH_M, TARGET_DEPTH_M, position_m=x) for x in ahead_m]
    free = [plate_response(frequency_hz, TARGET_S, plate, _AIRBORNE, axis) for plate in plates]
    through = screening(frequency_hz, _AIRBORNE, TARGET_DEPTH_M + WIDTH_M / 4, OVERBURDEN_S)
    cover = HorizontalSheet(OVERBURDEN_S).response(frequency_hz, _AIRBORNE, axis)
    return np.asarray(cover + CubicSpline(places, free)(_LINE) * through)


def _two_balls(frequency_hz: Floats, axis: Axis) -> Complexes:
    steel, aluminium = (
        MetalBall(0.01, ferrous).response(frequency_hz, _HAND_HELD, axis)
        for ferrous in (True, False)
    )
    return _between(2, 6) * steel + _between(10, 14) * aluminium


@dataclass(frozen=True)
class Scene:
    geometry: Geometry
    repetition_hz: float
    noise: float
    """In each sample, as a fraction of the primary."""
    ground: Callable[[Floats, Axis], Complexes]
    """Cycles by harmonics."""


SCENES = {
    "sheet": Scene(_AIRBORNE, 80.0, 1e-3, _buried_sheet),
    "steep": Scene(_AIRBORNE, 80.0, 1e-4, _steep_sheet),
    "metal": Scene(_HAND_HELD, 320.0, 3e-5, _two_balls),
}


def synthesize(scene: Scene, waveform: str, seed: int) -> Record:
    """A z and an x coil that swing by up to 5 % a second, with noise on them and on the current."""
    rng = np.random.default_rng(seed)
    fine = WAVEFORMS[waveform](np.arange(64 * _PERIOD) / (64 * _PERIOD))
    number = np.arange(1, int(0.45 * _PERIOD))
    current = 100 * np.fft.rfft(fine)[number] / 64 / (1 + (number / (0.3 * _PERIOD)) ** 8)
    frequency_hz: Floats = number.astype(float) * scene.repetition_hz
    rate_hz = _PERIOD * scene.repetition_hz
    drive = 1e-6 * 2j * np.pi * frequency_hz * current

    def in_time(spectra: Complexes) -> Floats:
        padded = np.pad(np.broadcast_to(spectra, (_CYCLES, len(number))), ((0, 0), (1, 0)))
        return np.fft.irfft(padded, _PERIOD).ravel()

    primary, current_a = in_time(drive), in_time(current)
    swing = 0.025 * np.sin(2 * np.arange(len(primary)) / rate_hz + rng.uniform(0, 2 * np.pi))
    direct: dict[Axis, Floats] = {"z": primary * (1 + swing), "x": primary * swing / 2}
    voltage_v = {
        axis: coupled
        + in_time(drive * scene.ground(frequency_hz, axis))
        + rng.normal(0, scene.noise * primary.std(), len(primary))
        for axis, coupled in direct.items()
    }
    current_a += rng.normal(0, scene.noise * current_a.std() / 10, len(primary))
    return Record(rate_hz, current_a, voltage_v)

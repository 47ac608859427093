"""Each channel of a recording: its waveform, its spectrum, and the noise that it should have."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from dsp.amplifiers import Spectrum, converter_v_per_rthz
from dsp.arrays import Bools, Floats
from dsp.detection.planning import word_spectrum
from dsp.detection.screen import Screen
from dsp.detection.spectrum import NoiseSpectrum, Power, noise_spectrum, quiet_screens
from service.config.measurement import MeasurementSettings
from service.scope.sources import Line, identify
from service.station.recording import ABSENT, POTENTIAL, Recording, Stage
from service.station.screening import CYCLES, Screening

BAND_HZ = (1.0, 8.0)  # where the drives and their first harmonics lie
MOST_RATIO = 2.0  # either way. The data sheets allow up to 1.6 times the usual noise.
MOST_CLIPPED = 0.02

Verdict = Literal["ok", "noisy", "silent", "clipped", "no words"]
ADVICE = {
    "noisy": "check its two taps' contacts, its leads, and the amplifier's supply",
    "silent": "the amplifier is saturated or dead, or has less gain than the config says",
    "clipped": "its offset or its signal overfills the range: let the contacts settle",
    "no words": "too few of its words could be used",
}


@dataclass(frozen=True)
class Channel:
    """A column of a recording, or the difference of two."""

    name: str
    kind: Literal["segment", "difference", "potential"]
    columns: tuple[int, ...]

    def of(self, volts: Floats) -> Floats:
        """Its words, from those of every column."""
        first, *others = (volts[:, column] for column in self.columns)
        return first - others[0] if others else first


@dataclass(frozen=True)
class Trace:
    """One channel, with the current either off or on. Voltages are referred to its input."""

    channel: Channel
    current: str
    """``off`` or ``on``."""
    time_s: Floats
    voltage_v: Floats
    clipped: float
    """The share of its words."""
    spectrum: NoiseSpectrum | None
    tones: tuple[Line, ...]

    @property
    def level(self) -> tuple[float, float, float]:
        """The noise in ``BAND_HZ``, its sigma, and the expected noise."""
        if self.spectrum is None or self.spectrum.edges_hz[0] >= BAND_HZ[1]:
            return math.nan, math.nan, math.nan
        return self.spectrum.level(*BAND_HZ)

    @property
    def verdict(self) -> Verdict:
        """A channel is called noisy or silent only if it is so by two sigmas."""
        found, sigma, expected = self.level
        if self.clipped > MOST_CLIPPED:
            return "clipped"
        if math.isnan(found):
            return "no words"
        # The earth adds to the potential's noise, by no known amount.
        if found - 2 * sigma > MOST_RATIO * expected and self.channel.kind != "potential":
            return "noisy"
        return "silent" if found + 2 * sigma < expected / MOST_RATIO else "ok"

    def summary(self) -> dict[str, Any]:
        """Its single figures."""
        found, sigma, expected = self.level
        return {
            "channel": self.channel.name,
            "current": self.current,
            "verdict": self.verdict,
            "noise_v_per_rthz": found,
            "noise_sigma_v_per_rthz": sigma,
            "expected_noise_v_per_rthz": expected,
            "ratio": found / expected,
            "offset_v": float(np.median(self.voltage_v)) if self.voltage_v.size else None,
        } | {name: getattr(self.spectrum, name, None) for name in ("words", "spikes", "steps")}

    def as_row(self, waveform: bool = True) -> dict[str, Any]:
        """All of it, for JSON."""
        spectrum, arrays = self.spectrum, [np.zeros(0)] * 5
        if spectrum:
            floor = spectrum.density_v_per_rthz
            arrays = [spectrum.frequency_hz, spectrum.with_tones_v_per_rthz(), floor]
            arrays += [floor / (2 * np.sqrt(spectrum.bins)), spectrum.expected_v_per_rthz]
        names = (f"{name}_v_per_rthz" for name in ("density", "floor", "floor_sigma", "expected"))
        return (
            self.summary()
            | {"kind": self.channel.kind, "advice": ADVICE.get(self.verdict)}
            | {"tones": [asdict(line) for line in self.tones]}
            | dict(zip(("frequency_hz", *names), arrays, strict=True))
            | ({"time_s": self.time_s, "voltage_v": self.voltage_v} if waveform else {})
        )


def channels_of(segments: int) -> list[Channel]:
    """From the top, under the names that the self-test gives them."""
    names = ("upper", "lower") if segments == 2 else [f"segment {k + 1}" for k in range(segments)]
    places = [""] if segments == 2 else [f" at tap {tap}" for tap in range(1, segments)]
    return [
        *(Channel(name, "segment", (k,)) for k, name in enumerate(names)),
        *(Channel(f"difference{at}", "difference", (k, k + 1)) for k, at in enumerate(places)),
        Channel("potential", "potential", (POTENTIAL,)),
    ]


def expected_power(channel: Channel, settings: MeasurementSettings, rate_hz: float) -> Power:
    """That of the words on sound contacts: the analog noise filtered, and the converter's not."""
    part, converter = settings.amplifier.figures, converter_v_per_rthz(rate_hz) ** 2
    analog = Spectrum(0.0)
    if channel.kind != "potential":
        converter *= len(channel.columns) / settings.channel_gain**2
        for _ in channel.columns:
            analog += part.voltage_noise + part.own_noise()
        # A difference sees the contact between its two segments twice over.
        weights = (1, 1) if channel.kind == "segment" else (1, 2, 1)
        for tap, weight in enumerate(weights, channel.columns[0]):
            contact = part.tap_noise(inputs=1 + (0 < tap < settings.tool.taps - 1))
            analog += Spectrum(weight * contact.level_v_per_rthz, contact.corner_hz)
    level = analog.level_v_per_rthz
    return lambda hz: level**2 * word_spectrum(hz, rate_hz, analog.corner_hz) + converter


def traces_of(recording: Recording, settings: MeasurementSettings) -> list[Trace]:
    """Every channel with the current off, and then on, as far as the recording has each."""
    volts, rate_hz, traces = recording.volts(), 1 / recording.period_s, []
    for current, looks in (("off", _off(recording, settings)), ("on", _on(recording, settings))):
        for channel, rows, clipped, screens in looks:
            voltage_v = channel.of(volts)
            rows = rows & np.isfinite(voltage_v)
            if channel.kind == "potential" and not rows.any():
                continue  # with no converter of its own, it is not read while a station listens
            spectrum = noise_spectrum(screens, expected_power(channel, settings, rate_hz))
            drive_hz = recording.frequency_hz if current == "on" else None
            tones: tuple[Line, ...] = ()
            if spectrum:  # where there is no noise, rounding to a code makes lines of its own
                code_v = recording.volts_per_code[channel.columns[0]]
                real = [each for each in spectrum.tones if each[0].amplitude_v > code_v]
                tones = identify(real, rate_hz, spectrum.resolution_hz, drive_hz)
            words = recording.time_s[rows], voltage_v[rows]
            traces.append(Trace(channel, current, *words, clipped, spectrum, tones))
    return traces


_Look = tuple[Channel, Bools, float, list[Screen]]
"""A channel's frames, the share of them that is clipped, and its screened blocks."""


def _off(recording: Recording, settings: MeasurementSettings) -> Iterator[_Look]:
    codes, listening = recording.codes, recording.rows_of(Stage.LISTEN)
    railed = np.abs(codes - recording.zero_code) >= recording.limit_codes
    railed[:, POTENTIAL] = np.isin(codes[:, POTENTIAL], (0, recording.top_code))
    read = (codes != ABSENT) & listening[:, None]
    clipped = (railed & read).sum(axis=0) / np.maximum(read.sum(axis=0), 1)
    unfit = railed | (codes == recording.zero_code) | recording.suspect[:, None]
    volts = np.where(unfit, np.nan, recording.volts())
    corner_hz = settings.noise.corner_hz
    of_column: dict[tuple[int, int], list[Screen]] = {}
    for channel in channels_of(recording.segments):
        screens: list[Screen] = []
        for burst in np.unique(recording.burst[listening]):  # the converters restart for each
            rows = recording.burst == burst
            if np.isfinite(voltage_v := channel.of(volts[rows])).mean() > 0.5:
                parts = [of_column.get((burst, column), []) for column in channel.columns]
                found = [*quiet_screens(recording.time_s[rows], voltage_v, corner_hz, parts)]
                of_column.setdefault((burst, channel.columns[0]), found)
                screens += found
        yield channel, listening, clipped[[*channel.columns]].max(), screens


def _on(recording: Recording, settings: MeasurementSettings) -> Iterator[_Look]:
    """The waveform has the opening checks too, which are all there is of a station that failed."""
    driven = ~recording.rows_of(Stage.LISTEN, Stage.COMPENSATION_CURRENT, Stage.RETURN_CURRENT)
    if not driven.any():
        return
    algorithm = recording.algorithm or settings.station.opening_algorithm
    screening = Screening(recording, settings.noise, algorithm)
    cycles = screening.words(*CYCLES)
    faults = cycles.screen(screening.segments) if cycles else {}
    for channel in channels_of(recording.segments):
        potential, screens = channel.kind == "potential", []
        borrowed = potential and Stage.POTENTIAL in recording.stages
        words = screening.words(*([Stage.POTENTIAL] if borrowed else CYCLES), potential=potential)
        if words and (usable := words.usable[:, channel.columns].min(axis=1)).any():
            parts = [faults[column] for column in channel.columns if column in faults]
            voltage_v = channel.of(words.volts)
            screens = [*words.channels.screens(voltage_v, usable, words.trims_s, parts)]
        yield channel, driven, screening.clipped[[*channel.columns]].max(), screens

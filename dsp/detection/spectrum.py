"""The spectrum of what the detector's screen leaves of a record, beside the one expected.

Words are missing after every edge, and the drive, the drift and the tones have been fitted out, so
a plain periodogram would read low in places and high in others. Each band's power is therefore
divided by what noise of the expected spectrum would have left there after the same treatment.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import irfft, next_fast_len, rfft

from dsp.arrays import Floats
from dsp.detection.design import Design, LeastSquares, divide
from dsp.detection.record import build_record
from dsp.detection.result import Tone
from dsp.detection.screen import Screen

Power = Callable[[Floats], Floats]
"""The one-sided density at each frequency, in volts squared per hertz."""

BANDS_PER_OCTAVE = 12
_LEAST_BINS = 2  # independent ones, in a band of the longest block
_TAPER = 0.125  # of a block, at each end
_LEAST_KEPT = 0.5  # of a band's power: the spectrum begins above what the drift's fit takes
_DRIFT_S = 5.0  # of a quiet record, for each further degree of its drift


@dataclass(frozen=True)
class NoiseSpectrum:
    """Densities in bands. They are of the words, so the converter's filter is in them."""

    edges_hz: Floats
    density_v_per_rthz: Floats
    """Without the tones, spikes and steps."""
    expected_v_per_rthz: Floats
    bins: Floats
    """How many independent values each band is the mean of."""
    tones: tuple[tuple[Tone, float], ...]
    """Each with its amplitude's sigma, strongest first."""
    resolution_hz: float
    words: int
    spikes: int
    steps: int

    @property
    def frequency_hz(self) -> Floats:
        """The middle of each band."""
        return (self.edges_hz[:-1] + self.edges_hz[1:]) / 2

    def with_tones_v_per_rthz(self) -> Floats:
        """The density with each tone's power spread over its band."""
        tones_hz = [tone.frequency_hz for tone, _ in self.tones]
        powers = [tone.amplitude_v**2 / 2 for tone, _ in self.tones]
        lines, _ = np.histogram(tones_hz, self.edges_hz, weights=powers)
        return np.asarray(np.sqrt(self.density_v_per_rthz**2 + lines / np.diff(self.edges_hz)))

    def level(self, low_hz: float, high_hz: float) -> tuple[float, float, float]:
        """The rms density between two frequencies, its sigma, and the expected one."""
        share = np.diff(np.clip(self.edges_hz, low_hz, high_hz))
        share = share / share.sum()
        found, expected = share @ self.density_v_per_rthz**2, share * self.expected_v_per_rthz**2
        scatter = math.sqrt(np.sum(expected**2 / self.bins)) / expected.sum() / 2
        return math.sqrt(found), scatter * math.sqrt(found), math.sqrt(expected.sum())


def quiet_screens(
    time_s: Floats, voltage_v: Floats, corner_hz: float, parts: Sequence[Sequence[Screen]] = ()
) -> Iterator[Screen]:
    """Screen one burst that was taken with the current off, as ``find_tones`` does, to its end.

    A difference starts with the faults of its ``parts``, in each of which they are plainer.
    """
    record = build_record((time_s, np.zeros(time_s.size), voltage_v))
    for index, block in enumerate(record.blocks() if record else ()):
        span_s = float(np.ptp(block.time_s))
        across = 2 * (block.time_s - block.time_s[0]) / span_s - 1
        own = Design(block.without_edges()).drift.shape[1]
        slow = legvander(across, own + int(span_s / _DRIFT_S))[:, own + 1 :]
        known = [part[index].faults() for part in parts if part and part[index].usable]
        screen = Screen(Design(replace(block.without_edges(), nuisance=slow), corner_hz), (), known)
        screen.run()
        yield screen


def noise_spectrum(screens: Sequence[Screen], expected: Power) -> NoiseSpectrum | None:
    """That of one channel's blocks together; ``None`` if none had words enough."""
    if not (screens := [screen for screen in screens if screen.usable]):
        return None
    word_s = screens[0].design.block.word_s
    span_s = max(float(np.ptp(screen.design.block.time_s)) for screen in screens)
    edges_hz = _band_edges(_LEAST_BINS / span_s, 0.5 / word_s)
    sums = [_band_sums(screen, expected, edges_hz) for screen in screens]
    found, left, whole, bins = np.sum(sums, axis=0)
    first = int(np.argmax(left > _LEAST_KEPT * whole))
    edges_hz, centres_hz = edges_hz[first:], (edges_hz[first:-1] + edges_hz[first + 1 :]) / 2
    power = (found / left)[first:] * expected(centres_hz)
    words = sum(int(np.count_nonzero(screen.good)) for screen in screens)
    tones = tuple(
        (tone, math.sqrt(_near(tone.frequency_hz, centres_hz, power) / heard_s))
        for tone, heard_s in _merged_tones(screens, 1 / span_s)
    )
    return NoiseSpectrum(
        edges_hz,
        np.sqrt(power),
        np.sqrt(expected(centres_hz)),
        (bins * np.minimum(left / whole, 1))[first:],
        tones,
        1 / span_s,
        words,
        sum(int(np.count_nonzero(screen.spikes)) for screen in screens),
        sum(screen.steps for screen in screens),
    )


def _band_edges(least_hz: float, top_hz: float) -> Floats:
    edges_hz = [top_hz]
    while (edge := min(edges_hz[-1] - least_hz, edges_hz[-1] / 2 ** (1 / BANDS_PER_OCTAVE))) > 0:
        edges_hz.append(edge)
    return np.array(edges_hz[::-1] if len(edges_hz) > 1 else [top_hz / 2, top_hz])


def _band_sums(screen: Screen, expected: Power, edges_hz: Floats) -> Floats:
    """By band: the power found, that expected with the fit and without it, and the bins."""
    design, good = screen.design, screen.good
    block = design.block
    slots = np.rint((block.time_s[good] - block.time_s[good][0]) / block.word_s).astype(int)
    length = slots[-1] + 1
    # Twice the length keeps the covariance from wrapping round; more puts bins in every band.
    size = 2 * next_fast_len(
        max(length, math.ceil(2 / block.word_s / np.diff(edges_hz).min())), True
    )
    frequency_hz = np.arange(size // 2 + 1) / (size * block.word_s)
    model = expected(np.maximum(frequency_hz, frequency_hz[1])) / (2 * block.word_s)

    def transform(columns: Floats) -> np.ndarray:
        laid = np.zeros((*columns.shape[:-1], size))
        laid[..., slots] = columns
        return np.asarray(rfft(laid))

    # With the window W and the fitted columns Q, the transform is F W (1 - Q Q') x.
    ends = np.minimum(slots + 1, length - slots) / (_TAPER * length)
    window = np.sin(np.pi / 2 * np.minimum(ends, 1)) ** 2
    columns = np.hstack([*design.signals, design.gain_drift, design.drift])
    columns = np.hstack([columns, design.disturbances(screen.jump, screen.tones_hz)])[good]
    fit = LeastSquares(columns[:, columns.any(axis=0)])
    basis = divide(fit.lower, fit.columns.T)
    coloured = irfft(transform(basis) * model)[:, slots]
    fitted = transform(basis * window)
    whole = rfft(irfft(np.abs(transform(window)) ** 2) * irfft(model)).real
    taken = 2 * transform(coloured * window) - (coloured @ basis.T) @ fitted
    left = whole - np.sum(taken * fitted.conj(), axis=0).real
    found = np.abs(transform(fit.remove(screen.residual[good]) * window)) ** 2
    each = np.full(frequency_hz.size, np.sum(window**2) ** 2 / np.sum(window**4) / size)
    return np.array(
        [np.histogram(frequency_hz, edges_hz, weights=w)[0] for w in (found, left, whole, each)]
    )


def _near(tone_hz: float, centres_hz: Floats, power: Floats) -> float:
    """The noise about a tone. Its own band says little, since the tone's fit has emptied it."""
    return float(np.mean(power[np.argsort(np.abs(centres_hz - tone_hz))[:5]]))


def _merged_tones(screens: Sequence[Screen], same_hz: float) -> list[tuple[Tone, float]]:
    """Each tone once, as it was in the blocks that had it, and for how long it was heard."""
    heard: list[list[tuple[float, float, float]]] = []
    for screen in screens:
        heard_s = np.count_nonzero(screen.good) * screen.design.block.word_s
        for tone in screen.tones():
            same = (h for h in heard if abs(h[0][0] - tone.frequency_hz) < 2 * same_hz)
            if (known := next(same, None)) is None:
                heard.append(known := [])
            known.append((tone.frequency_hz, tone.amplitude_v, heard_s))
    merged = []
    for frequency_hz, amplitude_v, times_s in (np.transpose(each) for each in heard):
        power = amplitude_v**2 * times_s  # a tone that wanders is several in one block
        total_s = min(times_s.sum(), sum(s.good.sum() * s.design.block.word_s for s in screens))
        tone = Tone(float(frequency_hz @ power / power.sum()), math.sqrt(power.sum() / total_s))
        merged.append((tone, float(total_s)))
    return sorted(merged, key=lambda each: -each[0].amplitude_v)

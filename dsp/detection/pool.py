"""One amplitude, its uncertainty and its flags from the blocks of a record."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from dsp.arrays import Floats
from dsp.detection.creep import creep_v, late_rises_v
from dsp.detection.design import LeastSquares
from dsp.detection.record import Record
from dsp.detection.references import pulse_shape
from dsp.detection.result import Amplitude, Tone
from dsp.detection.screen import Screen
from dsp.detection.settling import Edges, Plateau, find_plateau
from dsp.detection.weighted import Evidence, chi_squared_z
from dsp.flags import Flag

_NEGLIGIBLE = 2e-3  # of the amplitude: a fault this small is not worth a flag, however clear
_WIDEN_Z, _FLAG_Z = 2.0, 4.0
_TONE_COST = 3.0
_NOISE_CHANGE = 25.0
_MOST_SPIKES = 0.1


@dataclass(frozen=True)
class Block:
    """What is kept of a fitted block."""

    evidence: Evidence
    words_at: Floats  # good words at each place after an edge
    rises_v: Floats
    spikes: int
    steps: int
    tones: tuple[Tone, ...]
    tone_near_drive: bool
    correlation: tuple[Floats, float, float] | None  # signal's columns, voltage and variance


def summarise(screen: Screen, evidence: Evidence, reference: str) -> Block:
    """Keep what ``pool`` needs of a block."""
    block, tones = screen.design.block, screen.tones()
    resolution_hz = 1 / np.ptp(block.time_s)
    return Block(
        evidence=evidence,
        words_at=np.bincount(block.since[screen.good]).astype(float),
        rises_v=late_rises_v(screen),
        spikes=int(np.count_nonzero(screen.spikes)),
        steps=screen.steps,
        tones=tones,
        tone_near_drive=any(
            abs(t.frequency_hz - block.frequency_hz) < resolution_hz for t in tones
        ),
        correlation=None if reference == "square" else _correlate(screen, evidence, reference),
    )


def _correlate(screen: Screen, evidence: Evidence, reference: str) -> tuple[Floats, float, float]:
    """Multiply by the reference, made blind to the disturbances, and sum."""
    design, block, good = screen.design, screen.design.block, screen.good
    fraction = (block.since + 0.5) / (block.since + block.until + 1)
    wave = block.polarity * pulse_shape(reference, fraction)
    disturbances = design.disturbances(screen.jump, screen.tones_hz)
    columns = np.hstack([design.gain_drift, disturbances, design.drift[:, : evidence.degree]])
    weights = np.zeros(len(block))
    weights[good] = LeastSquares(columns[good]).remove(wave[good])
    size = 2 * (evidence.spectrum.size - 1)
    variance = 2 * np.abs(rfft(weights, size)) ** 2 @ evidence.spectrum / size
    signal = weights @ np.hstack([design.signal, design.drive_tone])
    return signal, float(weights @ screen.voltage_v), float(variance)


def _weights(blocks: list[Block]) -> Floats:
    """Factors on the blocks' information that even out chance differences in their noise.

    Like blocks then count by their words alone, so gain drift averages the same way every time.
    """
    per_word = np.array([b.evidence.information[0, 0] / b.words_at.sum() for b in blocks])
    relative = per_word / np.median(per_word)
    like = np.abs(np.log(relative)) < math.log(1.6)
    evened = 1 / np.mean(1 / per_word[like]) / per_word if like.any() else 1.0
    excess = [b.evidence.excess if b.evidence.excess_z > _WIDEN_Z else 1.0 for b in blocks]
    return np.asarray(np.where(like, evened, 1.0) / excess)


def _disagreement(blocks: list[Block], weights: Floats) -> tuple[float, float, float]:
    """The blocks' variance over their own estimate of it, its z-score, and their range in volts."""
    freedom = len(blocks) - 1
    if not freedom:
        return 1.0, 0.0, 0.0
    values = np.array([b.evidence.amplitude_v for b in blocks])
    precision = weights * [b.evidence.information[0, 0] for b in blocks]
    ratio = float(precision @ (values - np.average(values, weights=precision)) ** 2 / freedom)
    return ratio, chi_squared_z(ratio, freedom), float(np.ptp(values))


def _by_reference(blocks: list[Block], plateau: Plateau) -> tuple[float, float]:
    """The reference's reading, scaled by its response to the signal's own shape."""
    parts = [block.correlation for block in blocks if block.correlation]
    signal, total, variance = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    reading = plateau.amplitude_v + (total - signal @ plateau.shape_v) / signal[0]
    return float(reading), max(math.sqrt(variance) / abs(signal[0]), plateau.sigma_v)


def pool(blocks: list[Block], record: Record, *, told: bool) -> Amplitude:
    """Combine blocks. ``told`` says that the caller has left out the unsettled words."""
    found, weights = [block.evidence for block in blocks], _weights(blocks)
    first = max(int(np.argmax(b.words_at > 0.2 * b.words_at.max())) for b in blocks)
    plateau = find_plateau(
        np.tensordot(weights, [evidence.information for evidence in found], 1),
        weights @ [evidence.score for evidence in found],
        float(np.median([evidence.word_sigma_v for evidence in found])),
        Edges(record.half_words, first, told),
    )
    amplitude_v, sigma_v = plateau.amplitude_v, plateau.sigma_v
    if blocks[0].correlation:
        amplitude_v, sigma_v = _by_reference(blocks, plateau)
    ratio, z_score, range_v = _disagreement(blocks, weights)
    least_v = _NEGLIGIBLE * abs(amplitude_v)
    if z_score > _WIDEN_Z + 1 and range_v > least_v:
        sigma_v *= math.sqrt(ratio)
    words, spikes = int(sum(b.words_at.sum() for b in blocks)), sum(b.spikes for b in blocks)
    late_v = max(abs(plateau.late_v), creep_v(np.concatenate([b.rises_v for b in blocks])))
    unsettled = late_v > max(5 * least_v, sigma_v)
    flags = {
        Flag.INTERFERENCE: plateau.locked_tone_v > 5 * least_v
        or any(
            b.tone_near_drive
            or (b.evidence.tone_cost > _TONE_COST and b.evidence.sigma_v > least_v)
            for b in blocks
        ),
        Flag.UNSTEADY: (z_score > _FLAG_Z and range_v > 5 * least_v)
        or spikes > _MOST_SPIKES * words
        or any(_unsteady(evidence, least_v) for evidence in found),
        Flag.UNSETTLED: unsettled,
    }
    return Amplitude(
        amplitude_v=amplitude_v,
        sigma_v=math.hypot(sigma_v, late_v * (1.0 if unsettled else 0.3)),
        flags=tuple(flag for flag, raised in flags.items() if raised),
        words_used=words,
        settle_s=plateau.settle_words * record.word_s,
        spikes=spikes,
        steps=sum(block.steps for block in blocks),
        tones=max((block.tones for block in blocks), key=len),
    )


def _unsteady(evidence: Evidence, least_v: float) -> bool:
    scattered = (
        evidence.excess_z > _FLAG_Z and evidence.sigma_v * evidence.excess**0.5 > least_v / 4
    )
    return (
        scattered
        or abs(evidence.gain_change_v) > 5 * least_v
        or evidence.noise_change > _NOISE_CHANGE
    )

"""Each drive's amplitude, its uncertainty and its flags from the screened blocks of a record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from dsp.arrays import Floats
from dsp.detection.design import LeastSquares
from dsp.detection.plateau import Edges, Plateau, find_plateau
from dsp.detection.references import pulse_shape
from dsp.detection.result import Amplitude, Tone
from dsp.detection.screen import Screen
from dsp.detection.weighted import Evidence, Weighed, chi_squared_z, solve_out, weigh
from dsp.flags import Flag

_NEGLIGIBLE = 2e-3  # of the amplitude: a fault this small is not worth a flag, however clear
_WIDEN_Z, _FLAG_Z = 2.0, 4.0
_TONE_COST = 3.0
_NOISE_CHANGE = 25.0
_MOST_SPIKES = 0.1
_LINE = np.ix_([0, -1], [0, -1])  # the amplitude and its drift, in a block's normal equations


@dataclass(frozen=True)
class _Block:
    """What is kept of a fitted block, for one drive."""

    evidence: Evidence
    word_sigma_v: float
    noise_change: float
    words_at: Floats  # good words at each place after an edge
    spikes: int
    words: int  # good ones, under any drive
    steps: int
    tones: tuple[Tone, ...]
    tone_near_drive: bool
    correlation: tuple[Floats, float, float] | None  # signal's columns, voltage and variance


class Pool:
    """Takes a record's blocks in turn, and keeps only their sums."""

    def __init__(self, drives: int, reference: str) -> None:
        self._reference = reference
        self._blocks: list[list[_Block]] = [[] for _ in range(drives)]

    def add(self, screen: Screen) -> Floats:
        """Fit a screened block, and return its whitened residual."""
        block, tones, weighed = screen.design.block, screen.tones(), weigh(screen)
        resolution_hz = 1 / float(np.ptp(block.time_s))
        for index, (drive, evidence) in enumerate(zip(block.drives, weighed.drives, strict=True)):
            if evidence is None:
                continue
            running = (drive.polarity != 0) | (drive.swing != 0)
            apart_hz = [abs(tone.frequency_hz - drive.frequency_hz) for tone in tones]
            self._blocks[index].append(
                _Block(
                    evidence=evidence,
                    word_sigma_v=screen.noise_v(),
                    noise_change=weighed.noise_change,
                    words_at=np.bincount(drive.since[screen.good & running]).astype(float),
                    spikes=int(np.count_nonzero(screen.spikes)),
                    words=int(np.count_nonzero(screen.good)),
                    steps=screen.steps,
                    tones=tones,
                    tone_near_drive=min(apart_hz, default=math.inf) < resolution_hz,
                    correlation=_correlate(screen, weighed, index, self._reference),
                )
            )
        return weighed.residual

    def amplitude(
        self, drive: int, half_words: float, word_s: float, told: bool, step_v: float = 0.0
    ) -> Amplitude:
        """One drive's. ``told`` says that the caller has left out the unsettled words.

        In a difference of two signals, tails and the gain's drift go with their size, ``step_v``.
        """
        if not (blocks := self._blocks[drive]):
            return Amplitude(math.nan, math.nan, (Flag.FEW_PERIODS,))
        found, weights = [block.evidence for block in blocks], _weights(blocks)
        information = np.tensordot(weights, [evidence.information for evidence in found], 1)
        score = weights @ [evidence.score for evidence in found]
        line_covariance = np.linalg.pinv(information[_LINE], hermitian=True)
        rough_v, drift_v = line_covariance @ score[[0, -1]]
        step_v = max(abs(rough_v), step_v)
        first = max(int(np.argmax(b.words_at > 0.2 * b.words_at.max())) for b in blocks)
        plateau = find_plateau(
            *_at_the_middle(information, score),
            float(np.median([block.word_sigma_v for block in blocks])),
            Edges(half_words, first, told, step_v),
        )
        amplitude_v, sigma_v = plateau.amplitude_v, plateau.sigma_v
        if blocks[0].correlation:
            amplitude_v, sigma_v = _by_reference(blocks, plateau, drift_v)
        ratio, z_score = _disagreement(found, weights, np.array([rough_v, drift_v]))
        if z_score > _WIDEN_Z + 1:
            sigma_v *= math.sqrt(ratio)
        least_v, late_v = _NEGLIGIBLE * abs(amplitude_v), plateau.late_v
        words, spikes = int(sum(b.words_at.sum() for b in blocks)), sum(b.spikes for b in blocks)
        unsettled = late_v > max(5 * least_v, sigma_v)
        flags = {
            Flag.INTERFERENCE: plateau.locked_tone_v > 5 * least_v
            or any(_interfered(block, least_v) for block in blocks),
            Flag.UNSTEADY: (z_score > _FLAG_Z and sigma_v > least_v)
            or abs(drift_v) > 5 * max(_NEGLIGIBLE * step_v, line_covariance[1, 1] ** 0.5)
            or spikes > _MOST_SPIKES * sum(block.words for block in blocks)
            or any(_unsteady(block, least_v) for block in blocks),
            Flag.UNSETTLED: unsettled,
        }
        return Amplitude(
            amplitude_v=amplitude_v,
            sigma_v=math.hypot(sigma_v, late_v * (1.0 if unsettled else 0.3)),
            flags=tuple(flag for flag, raised in flags.items() if raised),
            words_used=words,
            settle_s=plateau.settle_words * word_s,
            spikes=spikes,
            steps=sum(block.steps for block in blocks),
            tones=max((block.tones for block in blocks), key=len),
        )


def _at_the_middle(information: Floats, score: Floats) -> tuple[Floats, Floats]:
    """The normal equations with the gain's drift solved out."""
    drift = score.size - 1
    gram = np.block([[information, score[:, None]], [score, 0.0]])
    reduced = solve_out(gram, [*range(drift), drift + 1], [drift])[0]
    return reduced[:-1, :-1], reduced[:-1, -1]


def _correlate(
    screen: Screen, weighed: Weighed, index: int, reference: str
) -> tuple[Floats, float, float] | None:
    """Multiply by the reference, made blind to the disturbances, and sum."""
    if reference == "square":
        return None
    design, drive, good = screen.design, screen.design.block.drives[index], screen.good
    fraction = (drive.since + 0.5) / (drive.since + drive.until + 1)
    wave = drive.polarity * pulse_shape(reference, fraction)
    others = (np.delete(of, index, axis=1) for of in (design.polarities, design.gain_drift))
    disturbances = design.disturbances(screen.jump, screen.tones_hz)
    columns = np.hstack([*others, disturbances, design.drift[:, : weighed.degree]])
    weights = np.zeros(good.size)
    weights[good] = LeastSquares(columns[good]).remove(wave[good])
    size = 2 * (weighed.spectrum.size - 1)
    variance = 2 * np.abs(rfft(weights, size)) ** 2 @ weighed.spectrum / size
    signal = weights @ np.column_stack([design.signals[index], design.gain_drift[:, index]])
    return signal, float(weights @ screen.voltage_v), float(variance)


def _by_reference(blocks: list[_Block], plateau: Plateau, drift_v: float) -> tuple[float, float]:
    """The reference's reading, scaled by its response to the signal's own shape."""
    parts = [block.correlation for block in blocks if block.correlation]
    signal, total, variance = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    reading = plateau.amplitude_v + (total - signal @ [*plateau.shape_v, drift_v]) / signal[0]
    return float(reading), max(math.sqrt(variance) / abs(signal[0]), plateau.sigma_v)


def _weights(blocks: list[_Block]) -> Floats:
    """Factors on the blocks' information that even out chance differences in their noise.

    Like blocks then count by their words alone, so gain drift averages the same way every time.
    """
    per_word = np.array([b.evidence.information[0, 0] / b.words_at.sum() for b in blocks])
    relative = per_word / np.median(per_word)
    like = np.abs(np.log(relative)) < math.log(1.6)
    evened = 1 / np.mean(1 / per_word[like]) / per_word if like.any() else 1.0
    excess = [b.evidence.excess if b.evidence.excess_z > _WIDEN_Z else 1.0 for b in blocks]
    return np.asarray(np.where(like, evened, 1.0) / excess)


def _disagreement(found: Sequence[Evidence], weights: Floats, line: Floats) -> tuple[float, float]:
    """How the blocks scatter about a steady drift, over their own estimate, and its z-score."""
    freedom = 2 * (len(found) - 1)
    if not freedom:
        return 1.0, 0.0
    squares = 0.0
    for evidence, weight in zip(found, weights, strict=True):
        pull = evidence.score[[0, -1]] - evidence.information[_LINE] @ line
        squares += (
            weight * pull @ np.linalg.pinv(evidence.information[_LINE], hermitian=True) @ pull
        )
    return squares / freedom, chi_squared_z(squares / freedom, freedom)


def _interfered(block: _Block, least_v: float) -> bool:
    costly = block.evidence.tone_cost > _TONE_COST and block.evidence.sigma_v > least_v
    return block.tone_near_drive or costly


def _unsteady(block: _Block, least_v: float) -> bool:
    evidence = block.evidence
    scatter_v = evidence.sigma_v * evidence.excess**0.5
    scattered = evidence.excess_z > _FLAG_Z and scatter_v > least_v / 4
    return scattered or block.noise_change > _NOISE_CHANGE

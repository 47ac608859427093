"""The plateau's height, averaged over the ways in which the edges may settle.

At 40 nV no single word shows whether it has settled, but all the edges together show roughly
how. Cutting at a fixed word wastes words or reads low; choosing one cut from the record hides the
doubt. So every plausible edge is weighed by its evidence, and their disagreement joins sigma.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from dsp.arrays import Floats
from dsp.detection.design import EARLY_BINS, settling_bins

_FINE = 8  # points per word
_LAGS_WORDS = (0.0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.3, 3.3, 4.7, 6.5, 9.0)
_TAILS_WORDS = (0.7, 1.5, 3.0, 6.0, 12.0)
_ODD = 0.02  # the prior chance of an edge that no filter and lag describe
_LOCKED_TONE = 2e-4


@dataclass(frozen=True)
class Edges:
    """What is known of the edges beforehand."""

    half_words: float
    first: int  # the first word after an edge that was kept
    told: bool  # the caller says that it has settled


@dataclass(frozen=True)
class Plateau:
    """The settled amplitude, and what the edges look like."""

    amplitude_v: float
    sigma_v: float
    settle_words: int
    shape_v: Floats  # the coefficients of the signal's columns
    late_v: float  # how far from settled the last words are
    locked_tone_v: float  # a sinusoid at the drive frequency itself; zero unless it is likely


def _in_columns(after: Floats, before: Floats, half: int) -> Floats:
    """Departures from the plateau, word by word, as coefficients of the signal's columns."""
    starts = settling_bins(half)
    bins = np.add.reduceat(after[:, :half], starts, axis=1) / np.diff(starts, append=half)
    last = bins[:, -1:]
    return np.hstack([last, bins[:, :-1] - last, before, np.zeros((len(after), 2))])


@lru_cache(maxsize=8)
def _edges(half: int) -> tuple[Floats, Floats]:
    """Known edges and their prior chances: a lag, with or without a sinc-cubed filter, delayed."""
    lead = 6 * _FINE
    step = (np.arange(lead + (half + 3) * _FINE) >= lead).astype(float)
    smooth = step
    for _ in range(3):
        smooth = lfilter(np.ones(_FINE) / _FINE, 1, smooth)
    words = lead + _FINE * np.array([*range(half), -1, -2])
    responses, chances = [step[words]], [0.1]
    for source, shifts, share in ((smooth, range(-10, 16, 2), 0.7), (step, range(0, 9, 2), 0.2)):
        for lag in _LAGS_WORDS:
            keep = math.exp(-1 / (lag * _FINE)) if lag else 0.0
            response = lfilter([1 - keep], [1, -keep], source)
            # A short lag and an edge within the word before are what the hardware gives.
            likely = [(0.2 if lag > 0.6 else 1) * (1 if -2 <= s <= 8 else 0.2) for s in shifts]
            responses += [response[words + shift] for shift in shifts]
            chances += [share * chance / (5.6 * len(shifts) * 0.6) for chance in likely]
    table = np.array(responses)
    shapes = _in_columns(2 * (table[:, :half] - 1), 2 * table[:, half:], half)
    shapes[:, 0] += 1
    return shapes, np.array(chances)


@lru_cache(maxsize=32)
def _departures(half: int, first: int) -> tuple[Floats, Floats]:
    """Sets of free columns, in word sigmas, and their prior chances. Words start at ``first``."""
    starts = settling_bins(half)
    size = starts.size + EARLY_BINS + 2
    unit, words = np.eye(size), np.arange(half)
    sets, chances = [unit[:0]], [1.0]
    for stop in range(1, starts.size):
        if starts[stop] > first:  # the bin after the last free one may still be a little off
            free = np.vstack([2 * unit[1 : stop + 1], 0.15 * unit[stop + 1 : starts.size][:1]])
            sets += [free, np.vstack([free, 2 * unit[starts.size : -2]])]
            chances += [_ODD / 3, _ODD / 20]
    for tail in _TAILS_WORDS:
        decay = np.exp(-np.maximum(words - first, 0) / tail)
        rows = np.array([2 * decay, 0.3 * decay * np.maximum(words - first, 0) / tail])
        sets.append(_in_columns(rows, np.zeros((2, EARLY_BINS)), half))
        chances.append(_ODD / (2 + tail))
    # Last come those with a tone locked to the drive, with and without free first words.
    for scale, edge in ((0.5, 0), (0.5, 4), (5.0, 0), (5.0, 4)):
        sets.append(np.vstack([scale * unit[-2:], 2 * unit[1 : starts.size][:edge]]))
        chances.append(_LOCKED_TONE)
    padded = np.zeros((len(sets), size, size))
    for into, columns in zip(padded, sets, strict=True):
        into[: len(columns)] = columns
    return padded, np.array(chances)


def find_plateau(information: Floats, score: Floats, word_sigma_v: float, edges: Edges) -> Plateau:
    """Weigh the edges, given the normal equations of the signal's columns."""
    half, first, told = int(edges.half_words), edges.first, edges.told
    shapes, shape_chances = _edges(half)
    if told or first:  # once an edge's steep part is gone, its tail is better left free
        shapes, shape_chances = shapes[:1], shape_chances[:1]
    free, free_chances = _departures(half, first)
    if first and not told:
        free_chances = np.concatenate([[5 * _ODD], free_chances[1:]])
    information, score = information * word_sigma_v**2, score * word_sigma_v

    # Solve out each set of free columns, then fit each shape to what is left.
    reach = free @ information
    inner = np.eye(score.size) + reach @ free.transpose(0, 2, 1)
    pull = free @ score
    solved = np.linalg.solve(inner, np.concatenate([reach, pull[..., None]], axis=2))
    left = information - reach.transpose(0, 2, 1) @ solved[..., :-1]
    weight = np.maximum(((shapes @ left) * shapes).sum(axis=2), 1e-300)
    match = (score - np.einsum("mfk,mf->mk", reach, solved[..., -1])) @ shapes.T
    amplitude = match / weight
    shared = (pull * solved[..., -1]).sum(axis=1) - np.linalg.slogdet(inner)[1]
    evidence = (match * amplitude - np.log(weight) + shared[:, None]) / 2
    chance = np.exp(evidence - evidence.max()) * free_chances[:, None] * shape_chances
    chance /= chance.sum()
    mean = float((chance * amplitude).sum())
    variance = float((chance * (1 / weight + (amplitude - mean) ** 2)).sum())

    model, shape = np.unravel_index(chance.argmax(), chance.shape)
    known = amplitude[model, shape] * shapes[shape]
    best = known + (solved[model, :, -1] - solved[model, :, :-1] @ known) @ free[model]
    starts = settling_bins(half)
    late = float(best[0] - amplitude[model, shape])
    departure = np.abs(best[1 : starts.size] + late)
    moving = np.flatnonzero(departure > max(0.02 * min(abs(mean), 5.0), 0.5 * variance**0.5))
    locked = math.hypot(*best[-2:]) if chance[-4:].sum() > 0.5 else 0.0
    return Plateau(
        amplitude_v=mean * word_sigma_v,
        sigma_v=math.sqrt(variance) * word_sigma_v,
        settle_words=max(first, int(starts[moving[-1] + 1]) if moving.size else 0),
        shape_v=(best + (mean - amplitude[model, shape]) * shapes[shape]) * word_sigma_v,
        late_v=late * word_sigma_v,
        locked_tone_v=locked * word_sigma_v,
    )

"""The plateau's height, averaged over the ways in which the edges may settle.

At 40 nV no single word shows whether it has settled, but all the edges together show roughly
how. Cutting at a fixed word wastes words or reads low; choosing one cut from the record hides the
doubt. So every plausible edge is weighed by its evidence, and their disagreement joins sigma.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Floats, Ints
from dsp.detection.design import EARLY_BINS
from dsp.detection.edge import (
    FILTER_WORDS,
    TAILS_WORDS,
    edge_basis,
    edge_knots,
    lagging,
    latest_settling,
    tail_terms,
)

# Prior chances. The pipe's lag is under half a word at the usual rates, and most converters
# have a sinc-cubed filter, but a record that shows otherwise soon outweighs them.
_LAGS_WORDS = (0.0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.3, 3.3, 4.7, 6.5, 9.0)
_LAG_CHANCES = (0.5, 0.17, 0.08, 0.04, 0.04, 0.06, 0.05, 0.03, 0.01, 0.01, 0.005, 0.005)
_INSTANT, _FILTERED, _UNFILTERED = 0.1, 0.72, 0.18
_ODD = 0.02  # an edge that no filter and lag describe
_LOCKED_TONE, _TONE_SHOWS = 5e-3, 0.05
_TOLD_TAIL = 0.03  # of the amplitude: what may be left after a settling time that was given
_TOLD_DOUBT = 0.05
_SLACK = 0.6  # of a tail's size: how far the words nearest an edge may be from any known shape
_PLAIN_SIGMAS = 8.0
_STILL_TO_COME = 2.0  # times the last rise, for a time constant of a third of the pulse
_TAIL, _LARGE_TAIL, _WORDS, _TONE = range(4)


@dataclass(frozen=True)
class Edges:
    """What is known of the edges beforehand."""

    half_words: float
    first: int  # the first word after an edge that was kept
    told: bool  # the caller says that it has settled
    step_v: float  # their size, which in a difference of two signals is not the plateau's


@dataclass(frozen=True)
class Plateau:
    """The settled amplitude, and what the edges look like."""

    amplitude_v: float
    sigma_v: float
    settle_words: int
    shape_v: Floats  # the coefficients of the signal's columns
    late_v: float  # how far from settled the last words are
    locked_tone_v: float  # a sinusoid at the drive frequency itself; zero unless it is likely


def _in_columns(after: Floats, before: Floats, half: int, first: int = 0) -> Floats:
    """Departures from the plateau, word by word, as coefficients of the signal's columns."""
    last = after[:, half - 1, None]
    fitted = np.linalg.lstsq(edge_basis(half)[first:], (after[:, first:half] - last).T)[0]
    return np.hstack([last, fitted.T, before, np.zeros((len(after), 2))])


@lru_cache(maxsize=8)
def _edges(half: int) -> tuple[Floats, Floats, Floats]:
    """Known edges, their outer products and their prior chances.

    Each is a lag, with or without a sinc-cubed filter, delayed.
    """
    words = np.array([*range(half), -1, -2], dtype=float)
    responses, chances = [(words >= 0).astype(float)], [_INSTANT]
    for filtered, first_ages, share in (
        (True, np.arange(-1, 2.1, 0.25), _FILTERED),
        (False, np.arange(0.125, 1.2, 0.25), _UNFILTERED),
    ):
        timing = np.where(first_ages >= -0.25, 1.0, 0.3)
        for lag, chance in zip(_LAGS_WORDS, _LAG_CHANCES, strict=True):
            responses += list(lagging(words + first_ages[:, None], lag, filtered))
            chances += (share * chance * timing / timing.sum()).tolist()
    table = np.array(responses)
    shapes = _in_columns(2 * (table[:, :half] - 1), 2 * table[:, half:], half)
    shapes[:, 0] += 1
    squares = (shapes[:, :, None] * shapes[:, None, :]).reshape(len(shapes), -1)
    return shapes, squares, np.array(chances)


@lru_cache(maxsize=32)
def _departures(half: int, first: int) -> tuple[Floats, Floats, Ints]:
    """Sets of free columns of unit size, their prior chances, and which kind each set is."""
    knots = edge_knots(half)
    unit, age = np.eye(knots.size + EARLY_BINS + 2), np.maximum(np.arange(half) - first, 0)
    bins, early, tone = unit[1 : knots.size], unit[knots.size : -2], unit[-2:]
    slack = _SLACK * np.vstack([bins[:4], 0.3 * early[:1]]) * (not first)
    sets = [(slack, 1.0, _TAIL)]
    for size, chance in ((0.5, _LOCKED_TONE), (1.3, _LOCKED_TONE), (4.0, _LOCKED_TONE / 30)):
        if first <= FILTER_WORDS + 1:  # else the screen saw a tail, and a curve is its rest
            sets.append((np.vstack([size * tone, 0.5 * bins[:4]]), chance, _TONE))
    for stop in np.flatnonzero((knots > first) & (knots <= latest_settling(half))):
        free = np.vstack(
            [bins[:stop], 0.08 * bins[stop : stop + 1]]
        )  # the next may be a little off
        chance = _ODD / 3 * min(1.0, (4 / (knots[stop] - first)) ** 2)
        sets += [(free, chance, _WORDS), (np.vstack([free, early]), chance / 6, _WORDS)]
    kept_knots = knots.size - np.searchsorted(knots, first, side="right") + 1
    for tail in (tail for tail in TAILS_WORDS if tail < half and kept_knots > 1):
        rows = _in_columns(tail_terms(age, tail), np.zeros((3, EARLY_BINS)), half, first)
        chance = _ODD / (2 + tail**2) * (15 if first else 1)  # the words kept may begin on a tail
        sets += [(rows, chance, _TAIL), (rows, chance / 100, _LARGE_TAIL)]
    columns, chances, kinds = zip(*sets, strict=True)
    padded = np.zeros((len(sets), max(map(len, columns)), len(unit)))
    for into, rows in zip(padded, columns, strict=True):
        into[: len(rows)] = rows
    return padded, np.array(chances), np.array(kinds)


def find_plateau(information: Floats, score: Floats, word_sigma_v: float, edges: Edges) -> Plateau:
    """Weigh the edges, given the normal equations of the signal's columns."""
    half, first, told = max(int(edges.half_words), 1), edges.first, edges.told
    shapes, squares, shape_chances = _edges(half)
    if told or first:  # once an edge's steep part is gone, its tail is better left free
        shapes, squares, shape_chances = shapes[:1], squares[:1], shape_chances[:1]
    free, free_chances, kinds = _departures(half, first)
    if told:  # believe the caller, unless the record speaks against it
        free_chances = np.concatenate([free_chances[:1], _TOLD_DOUBT * free_chances[1:]])
    # A tail scales with the signal, but a switching spike does not. Larger ones were screened out.
    signal = edges.step_v / word_sigma_v
    tail = min(3.0, signal * (_TOLD_TAIL if told else 0.6))
    free = (
        free
        * np.array([tail, min(0.3 * signal, 1e3), tail if told else 2.0, 1.0])[kinds, None, None]
    )
    information, score = information * word_sigma_v**2, score * word_sigma_v

    # Solve out each set of free columns, then fit each shape to what is left.
    reach = free @ information
    inner = np.eye(free.shape[1]) + reach @ free.transpose(0, 2, 1)
    pull = free @ score
    solved = np.linalg.solve(inner, np.concatenate([reach, pull[..., None]], axis=2))
    left = information - reach.transpose(0, 2, 1) @ solved[..., :-1]
    weight = np.maximum(left.reshape(len(left), -1) @ squares.T, 1e-300)
    match = (score - np.einsum("mfk,mf->mk", reach, solved[..., -1])) @ shapes.T
    amplitude = match / weight
    shared = (pull * solved[..., -1]).sum(axis=1) - np.linalg.slogdet(inner)[1]
    evidence = (match * amplitude - np.log(weight) + shared[:, None]) / 2
    chance = np.exp(evidence - evidence.max()) * free_chances[:, None] * shape_chances
    if chance[kinds == _TONE].sum() < _TONE_SHOWS * chance.sum():
        chance[kinds == _TONE] = 0.0  # no sign of one: a doubt that no record could lift
    chance /= chance.sum()
    mean = float((chance * amplitude).sum())
    variance = float((chance * (1 / weight + (amplitude - mean) ** 2)).sum())

    model, shape = np.unravel_index(chance.argmax(), chance.shape)
    known = amplitude[model, shape] * shapes[shape]
    best = known + (solved[model, :, -1] - solved[model, :, :-1] @ known) @ free[model]
    knots = edge_knots(half)
    late = float(best[0] - amplitude[model, shape])
    departure = np.abs(best[1 : knots.size] + late)
    moving = np.flatnonzero(departure > max(0.02 * min(abs(mean), 5.0), 0.5 * variance**0.5))
    # Few words cannot show how slow a tail is, so one that plainly runs to the end is doubted.
    rise = abs(float(edge_basis(half)[latest_settling(half)] @ best[1 : knots.size]))
    plain = rise > _PLAIN_SIGMAS * information[0, 0] ** -0.5
    locked = math.hypot(*best[-2:]) if chance[kinds == _TONE].sum() > 0.5 else 0.0
    return Plateau(
        amplitude_v=mean * word_sigma_v,
        sigma_v=math.sqrt(variance) * word_sigma_v,
        settle_words=max(first, int(knots[moving[-1] + 1]) if moving.size else 0),
        shape_v=(best + (mean - amplitude[model, shape]) * shapes[shape]) * word_sigma_v,
        late_v=max(abs(late), _STILL_TO_COME * rise * plain) * word_sigma_v,
        locked_tone_v=locked * word_sigma_v,
    )

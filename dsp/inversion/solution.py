"""The conductivities of all the beds at once, and their uncertainties.

A bed enters only the rows near it, so the normal equations are a band, bordered by the two
unknowns that every row shares: the potential's ratio and an offset of all the leaks.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from dsp.arrays import Floats
from dsp.inversion.equations import Equations, Layers, rows_of
from dsp.inversion.noise import Whitener
from dsp.inversion.search import Edges, Limits

_MISMATCH_SIGMAS, _DOUBTING_SIGMAS = 3.3, 2.5
_DRIFT_SIGMA = 0.01  # from the amplifiers' gain and unseen rock: it counts as an error of the ratio
# A sound ratio lies further below one, since a bed too resistive to measure cuts off the rock's
# own currents, which are a tenth of the drift.
_SOUND_ABOVE, _SOUND_BELOW = 0.025, 0.05
_FREE_RATIO = 10.0
_RATIOS = (0.05, 20.0)


@dataclass(frozen=True)
class Solution:
    layers: Layers
    sigma_s_per_m: Floats
    """Of each apparent conductivity times the ratio."""
    edge_sigma_m: Floats
    ratio_sigma: float
    mismatch: bool
    """Whether the currents contradict the potential, which then has no say in the ratio."""
    offset: float
    """Of every leak, in sigmas of the shared error."""


def solve(
    equations: Equations,
    band: Floats,
    edges: Edges,
    limits: Limits,
    ratio_sigma: float,
    offsets: Floats,
) -> Solution:
    """``offsets`` is one sigma of an error that all the rows share."""
    count = len(edges.depth_m)
    normal, right, corner = _normal_equations(equations, band, edges.depth_m, offsets)
    prior = np.zeros(2 * count + 1)
    prior[::2] = limits.largest_s_per_m**-2.0

    def eliminated(prior: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
        """The band's root, its answers to the shared columns, and what is left for those."""
        scaled = normal * scale
        for lag in range(len(scaled)):
            scaled[lag, : len(scale) - lag] *= scale[lag:]
        scaled[0] = scaled[0] * (1 + 1e-12) + prior
        root = cholesky_banded(scaled, lower=True)
        answers = cho_solve_banded((root, True), right * scale[:, None])
        return root, answers, corner - (right * scale[:, None]).T @ answers

    # The search has placed the edges. They are freed only to see what that costs in precision.
    scale = np.ones(len(prior))
    scale[1::2], prior[1::2] = 0.0, limits.thinnest_m**-2.0
    _, answers, left = eliminated(prior, scale)
    free, covariance = _shared(left, _FREE_RATIO)
    noise, ratio_sigma = math.sqrt(covariance[0, 0]), math.hypot(ratio_sigma, _DRIFT_SIGMA)
    sound = _SOUND_ABOVE if free[0] > 0 else _SOUND_BELOW
    mismatch = bool(abs(free[0]) > math.hypot(_MISMATCH_SIGMAS * noise, sound))
    if mismatch or abs(free[0]) > _DOUBTING_SIGMAS * math.hypot(noise, ratio_sigma):
        ratio_sigma = _FREE_RATIO
    shared = _shared(left, ratio_sigma)[0]
    apparent = (answers[:, 2] - answers[:, :2] @ shared)[::2]
    ratio = float(np.clip(1 + shared[0], *_RATIOS))

    freedom = np.where(edges.held, edges.given_sigma_m / limits.thinnest_m, 1.0)
    scale[1::2] = np.diff(apparent) * freedom
    root, answers, left = eliminated(prior, scale)
    covariance, own = _shared(left, ratio_sigma)[1], _inverse_diagonal(root)
    by_shared = -answers[:, :2]
    by_shared[::2, 0] += apparent / ratio
    sigma = np.sqrt(own + np.einsum("ij,jk,ik->i", by_shared, covariance, by_shared))
    return Solution(
        Layers(edges.depth_m, apparent, ratio),
        sigma[::2] * ratio,
        sigma[1::2] * freedom,
        math.sqrt(covariance[0, 0]),
        mismatch,
        float(shared[1]),
    )


def _shared(left: Floats, ratio_sigma: float) -> tuple[Floats, Floats]:
    """The ratio less one, and the offset; and their covariance."""
    covariance = np.linalg.inv(left[:2, :2] + np.diag([ratio_sigma**-2.0, 1.0]))
    return covariance @ left[:2, 2], covariance


def _normal_equations(
    equations: Equations, band: Floats, edges_m: Floats, offsets: Floats
) -> tuple[Floats, Floats, Floats]:
    """Beds and edges by turns: their band, their products with the shared columns, and those.

    Each block of rows is whitened after the rows just before it, which is all that it remembers.
    """
    shared = np.c_[equations.drift, offsets, equations.values - equations.drift]
    block_m = 64 * float(np.ptp(equations.depth_m)) / len(equations.depth_m)
    pieces = []
    right, corner = np.zeros((2 * len(edges_m) + 1, 3)), np.zeros((3, 3))
    for stations, leading in equations.blocks(block_m, block_m):
        part, rows = equations.part(stations), rows_of(stations)
        near = part.reached(edges_m)
        columns = np.empty((len(part.values), 2 * (near.stop - near.start) + 1))
        columns[:, ::2], columns[:, 1::2] = part.beds(edges_m[near]), part.shifts(edges_m[near])
        white = Whitener(band[:, rows])(np.c_[columns, shared[rows]])[max(2 * leading - 1, 0) :]
        products = white.T @ white
        right[2 * near.start : 2 * near.stop + 1] += products[:-3, -3:]
        corner += products[-3:, -3:]
        pieces.append((2 * near.start, products[:-3, :-3]))
    normal = np.zeros((max(len(piece) for _, piece in pieces), len(right)))
    for first, piece in pieces:
        for lag in range(len(piece)):
            normal[lag, first : first + len(piece) - lag] += piece.diagonal(lag)
    return normal, right, corner


def _inverse_diagonal(root: Floats) -> Floats:
    """The diagonal of a banded matrix's inverse, from its lower root, by Takahashi's recursion."""
    width, count = root.shape
    corner, diagonal = np.zeros((width, width)), np.empty(count)
    for index in reversed(range(count)):
        below = root[1:, index] / root[0, index]
        corner[1:, 1:] = corner[:-1, :-1].copy()
        corner[0, 1:] = corner[1:, 0] = -corner[1:, 1:] @ below
        corner[0, 0] = diagonal[index] = root[0, index] ** -2 - corner[0, 1:] @ below
    return diagonal

"""Least squares whose unknowns each enter only the rows near them, but for a few shared by all.

The normal equations are then a band with a border, so time and memory grow as the log does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from dsp.arrays import Floats, Ints
from dsp.errors import DataError

_TEETH = 12  # sums this many apart are as good as independent


@dataclass(frozen=True, eq=False)
class Term:
    """Groups of rows, whose errors are independent from one group to the next."""

    unknowns: Ints
    """(group, slot): the local unknowns that a group holds."""
    weights: Floats
    """(group, row, slot)."""
    covariance: Floats
    """(group, row, row)."""
    sides: Floats | None = None
    """(group, row, column): a column for each shared unknown, then the values. Default: zero."""

    @classmethod
    def small(cls, unknowns: Ints, weights: Floats, variance: Floats) -> "Term":
        """Sums of unknowns, one to a group, that should each be near zero."""
        rows = np.broadcast_to(weights, unknowns.shape)[:, None]
        return cls(unknowns, rows, variance[:, None, None])

    @cached_property
    def precision(self) -> Floats:
        single = self.covariance.shape[1] == 1
        return 1 / self.covariance if single else np.asarray(np.linalg.inv(self.covariance), float)

    def left(self, local: Floats) -> Floats:
        """What these values of the local unknowns, a column for each, leave of the last sides."""
        explained = self.weights @ local[self.unknowns]
        return -explained if self.sides is None else self.sides[..., -local.shape[1] :] - explained


class Solution:
    """``shared_sigma`` gives each shared unknown a prior about zero. The first term has sides."""

    def __init__(self, terms: Sequence[Term], size: int, shared_sigma: Floats) -> None:
        width = 1 + max(int(np.ptp(term.unknowns, axis=1).max(initial=0)) for term in terms)
        band = np.zeros(width * size)
        for term in terms:
            row, column = term.unknowns[:, :, None], term.unknowns[:, None, :]
            normal = _transposed(term.weights) @ term.precision @ term.weights
            lower = row >= column
            band += np.bincount(((row - column) * size + column)[lower], normal[lower], band.size)
        try:
            self._root = cholesky_banded(band.reshape(width, size), lower=True)
        except ValueError:  # which a matrix that is not positive raises too
            raise DataError("no rock explains these stations") from None

        def solved(pairs: Sequence[tuple[Term, Floats]]) -> Floats:
            right = np.zeros((pairs[0][1].shape[2], size))
            for term, sides in pairs:
                pulls = _transposed(term.weights) @ (term.precision @ sides)
                for row, pull in zip(right, pulls.reshape(-1, len(right)).T, strict=True):
                    row += np.bincount(term.unknowns.ravel(), pull, size)
            return self._solved(right.T)

        answers = np.array(solved([(t, t.sides) for t in terms if t.sides is not None]), order="C")
        # Once more for the values, whose long sums leave rounding errors as large as the noise.
        answers[:, -1:] += solved([(term, term.left(answers[:, -1:])) for term in terms])
        self._answers, corner = answers, np.diag(np.r_[shared_sigma**-2.0, 0.0])
        self._left = {term: term.left(answers) for term in terms}
        for term, left in self._left.items():
            corner += np.tensordot(left, term.precision @ left, ((0, 1), (0, 1)))
        self.shared_covariance = np.linalg.inv(corner[:-1, :-1])
        self.shared = self.shared_covariance @ corner[:-1, -1]
        self._mix = np.r_[-self.shared, 1.0]
        self.local: Floats = answers @ self._mix
        self.chi_squared = float(self._mix @ corner @ self._mix)

    @property
    def surprise(self) -> float:
        """Twice the negative log of the likelihood, with every unknown integrated out."""
        errors = sum(np.linalg.slogdet(term.covariance)[1].sum() for term in self._left)
        unknowns = 2 * np.log(self._root[0]).sum() - np.linalg.slogdet(self.shared_covariance)[1]
        return float(self.chi_squared + errors + unknowns)

    def residuals(self, term: Term) -> tuple[Floats, Floats]:
        """Each group's residuals (group, row), and the covariance of its fitted values."""
        left = self._left[term] if term in self._left else term.left(self._answers)
        row, column = term.unknowns[:, :, None], term.unknowns[:, None, :]
        block, within = np.divmod(np.minimum(row, column), self._inverse.shape[2])
        local = self._inverse[block, within + np.abs(row - column), within]
        covariance = term.weights @ local @ _transposed(term.weights)
        covariance += np.tensordot(left[..., :-1], self.shared_covariance, 1) @ _transposed(
            left[..., :-1]
        )
        return left @ self._mix, covariance

    def scores(self, term: Term) -> tuple[Floats, Floats]:
        """Each group's residuals times its precision, and the covariance of those.

        Along any direction, the first over the second is the error that all the other groups find.
        """
        residuals, fitted = self.residuals(term)
        pulls = (term.precision @ residuals[..., None])[..., 0]
        return pulls, term.precision - term.precision @ fitted @ term.precision

    def sums(self, unknowns: Ints, weights: Floats, groups: Ints) -> tuple[Floats, Floats]:
        """The weighted sum of each group of unknowns, and its variance. Groups are in order."""
        combs = np.zeros((len(self.local), _TEETH))
        np.add.at(combs, (unknowns, groups % _TEETH), weights)
        own = np.bincount(groups, weights * self._solved(combs)[unknowns, groups % _TEETH])
        sums = np.array([np.bincount(groups, weights * x) for x in self._answers[unknowns].T]).T
        shared = ((sums[:, :-1] @ self.shared_covariance) * sums[:, :-1]).sum(axis=1)
        return sums @ self._mix, np.abs(own) + shared

    def _solved(self, right: Floats) -> Floats:
        return np.asarray(cho_solve_banded((self._root, True), right, check_finite=False))

    @cached_property
    def _inverse(self) -> Floats:
        """The band of the inverse, by Takahashi's recursion: each block and the one below it."""
        width, size = self._root.shape
        count, across = -(-size // width), np.arange(width)
        root = np.zeros((width, count * width))
        root[0], root[:, :size] = 1.0, self._root
        root[across[:, None] + np.arange(count * width) >= size] = 0.0
        root[0, size:] = 1.0
        panels = np.zeros((count, 2 * width, width))
        panels[:, across[:, None] + across, across] = root.reshape(width, count, width).swapaxes(
            0, 1
        )
        inverses = np.linalg.inv(panels[:, :width])
        carriers, owns = panels[:, width:] @ inverses, _transposed(inverses) @ inverses
        after = np.zeros((width, width))
        for block in reversed(range(count)):
            panels[block, width:] = below = -after @ carriers[block]
            panels[block, :width] = after = owns[block] - carriers[block].T @ below
        return panels


def _transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)

"""The rules for trusting a window's conductance."""

import math

from dsp.em.conductance import Scale, Sheet
from dsp.em.problem import Fit, Problem
from dsp.em.results import WindowFlag

_DETECTION = 20  # fall in chi-squared: 4.5 sigma
_FAINTEST = 5e-7  # of the primary: rounding alone leaves a trace this big in a noiseless record
_NUMERICAL = 1e-3  # of the conductance
_TOLERATED = 0.02  # of the secondary field: no real sheet is quite thin, flat and endless


def unexplained(problem: Problem, fit: Fit, rival: Fit) -> float:
    """The share of the secondary field that ``fit`` misses; zero if noise could account for it."""
    spare = max(problem.spare - fit.parameters, 1)
    excess = fit.chi2 - spare
    if excess < 0.25 * spare + 5 * math.sqrt(2 * spare):
        excess = fit.chi2 - rival.chi2
        if excess < 20 * problem.noise(rival):
            return 0.0
    return math.sqrt(excess / max(float(problem.data @ problem.data) - spare, excess))


def _threshold(problem: Problem, fit: Fit) -> float:
    """The least fall in chi-squared that counts as a conductor."""
    total = float(problem.seen.data @ problem.seen.data)
    return max(_DETECTION * problem.noise(fit), _FAINTEST**2 * total)


def _stands_out(problem: Problem, sheet: Sheet, rival: Fit) -> bool:
    """Something is there, whether or not it is a sheet."""
    total = float(problem.seen.data @ problem.seen.data)
    if problem.noise(rival) > 4 and rival.chi2 > (20 * _FAINTEST) ** 2 * total:
        return True
    fall = max(sheet.evidence, float(problem.data @ problem.data) - rival.chi2)
    return fall > 1.5 * _threshold(problem, rival)


def is_unmatched(problem: Problem, channels: Fit, sheet: Sheet, rival: Fit) -> bool:
    """Two neighbouring channels stand in for a conductor between them only to a few per cent."""
    return _stands_out(problem, sheet, rival) and unexplained(problem, channels, rival) > 0.05


def judge(
    problem: Problem, sheet: Sheet, rival: Fit, scale: Scale
) -> tuple[float, float, set[WindowFlag]]:
    """The conductance, its sigma and its flags. ``rival`` is the best fit of any ground."""
    if float(problem.data @ problem.data) - sheet.fit.chi2 < _threshold(problem, sheet.fit):
        other = _stands_out(problem, sheet, rival)
        return math.nan, math.nan, {WindowFlag.POOR_FIT if other else WindowFlag.NO_CONDUCTOR}
    missed = unexplained(problem, sheet.fit, rival)
    if sheet.amplitude <= 0 or missed > 0.7:
        return math.nan, math.nan, {WindowFlag.POOR_FIT}
    # A shape that fits at the wrong strength means the wrong height, which biases conductance.
    poor = missed > _TOLERATED or not scale.allows(sheet.amplitude)
    flags = {WindowFlag.POOR_FIT} if poor else set()
    if not sheet.bounded or sheet.log_sigma > 0.7:
        return math.nan, math.nan, flags | {WindowFlag.UNRESOLVED}
    relative = math.hypot(sheet.log_sigma, missed, _NUMERICAL)
    if relative > 0.1:
        flags.add(WindowFlag.IMPRECISE)
    return sheet.conductance_s, sheet.conductance_s * relative, flags

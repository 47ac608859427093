"""Choose, from the peaks of a velocity scan, the reflections that one earth could give."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter

from dsp.seismic.events import FEWEST_TRACES, Events, Pick
from dsp.seismic.scan import Scan

_SURE = 8.0  # noise reaches this significance in about one scan in a thousand
_WEAK = 6.0  # enough on the trend of the sure picks, where few trials lie
_CANDIDATE = 3.5  # lower, since a peak of the panel has not been refined yet
_MOST_CANDIDATES = 150
_EVEN = 0.3
_IMPRECISE, _USELESS = 0.015, 0.1  # sigma as a share of the velocity
_RISE_PER_S = 0.5  # the steepest usual rise of ln(velocity) with time
# No pile of rock averages more, nor does any soil carry sound more slowly.
_SLOWEST_M_PER_S, _FASTEST_M_PER_S = 100.0, 6500.0
_SLACK = 0.04  # dip and noise move a stacking velocity off the rms one


def _candidates(scan: Scan, events: Events) -> list[Pick]:
    """Peaks of the stack's power inside the range of velocities, the surest first."""
    strength = scan.power * scan.semblance
    reach = 2 * max(1, round(0.5 * scan.period_s / scan.gather.interval_s)) + 1
    peaks = (strength == maximum_filter(strength, (5, reach))) & (scan.fold >= FEWEST_TRACES)
    peaks[[0, -1]] = False
    rows, columns = np.nonzero(peaks)
    significance = events.significance(scan.semblance[peaks], scan.fold[peaks])
    best = np.argsort(-significance)[:_MOST_CANDIDATES]
    times_s = scan.gather.times_s
    return [
        Pick(float(times_s[columns[i]]), float(scan.velocities_m_per_s[rows[i]]))
        for i in best[significance[best] > _CANDIDATE]
    ]


def _reflections(scan: Scan) -> list[Pick]:
    events = Events(scan)
    lowest, highest = scan.velocities_m_per_s[[0, -1]]
    found = []
    for candidate in _candidates(scan, events):
        if events.weigh(candidate).significance < _CANDIDATE:
            continue
        pick = events.refine(candidate)
        if pick is None or not lowest < pick.velocity_m_per_s < highest:
            continue
        pick = events.weigh(pick)
        if pick.significance > _WEAK and events.evenness(pick) > _EVEN:
            events.claim(pick)
            useful = pick.sigma_m_per_s < _USELESS * pick.velocity_m_per_s
            if useful and not events.is_straight(pick):
                found.append(pick)
    return sorted(found, key=lambda pick: pick.time_s)


def _is_multiple(pick: Pick, picks: list[Pick], period_s: float) -> bool:
    """An earlier event again, at a whole multiple of its time, where the earth is faster."""
    faster = any(
        other.time_s < 1.25 * pick.time_s
        and other.velocity_m_per_s > (1 + 2 * _SLACK) * pick.velocity_m_per_s
        for other in picks
    )
    return faster and any(
        (bounces := round(pick.time_s / first.time_s)) >= 2
        and abs(pick.time_s - bounces * first.time_s) < bounces * period_s / 2
        and abs(pick.velocity_m_per_s / first.velocity_m_per_s - 1) < _SLACK
        for first in picks
    )


def _can_follow(above: Pick, below: Pick, lowest: float, highest: float) -> bool:
    """Whether Dix's velocity of the layer between two picks can lie in the scanned range."""
    slack = _SLACK + 2 * math.hypot(
        above.sigma_m_per_s / above.velocity_m_per_s, below.sigma_m_per_s / below.velocity_m_per_s
    )
    upper = above.velocity_m_per_s**2 * above.time_s
    lower = below.velocity_m_per_s**2 * below.time_s
    span_s = below.time_s - above.time_s
    least = upper * (1 - slack) ** 2 + lowest**2 * span_s
    return least <= lower <= upper * (1 + slack) ** 2 + highest**2 * span_s


def _best_chain(picks: list[Pick], lowest: float, highest: float) -> list[Pick]:
    chains: list[list[Pick]] = [[]]
    for pick in picks:
        fitting = [c for c in chains if not c or _can_follow(c[-1], pick, lowest, highest)]
        chains.append([*max(fitting, key=evidence), pick])
    return max(chains, key=evidence)


def _on_trend(pick: Pick, sure: list[Pick]) -> bool:
    """Near the line between the sure picks, or past their ends at a usual gradient."""
    if not sure:
        return False
    times_s = [other.time_s for other in sure]
    expected = np.interp(pick.time_s, times_s, [other.velocity_m_per_s for other in sure])
    rise = _RISE_PER_S * (pick.time_s - np.clip(pick.time_s, times_s[0], times_s[-1]))
    miss = math.log(pick.velocity_m_per_s / expected)
    return bool(min(rise, 0) - _SLACK < miss < max(rise, 0) + _SLACK)


def evidence(picks: list[Pick]) -> float:
    """A score under which several good events outweigh one very strong one."""
    return sum(math.sqrt(pick.significance - _CANDIDATE) for pick in picks)


def pick_velocities(scan: Scan) -> list[Pick]:
    """The gather's primary reflections in order of time; none where there is only noise."""
    found = _reflections(scan)
    primaries = [pick for pick in found if not _is_multiple(pick, found, scan.period_s)]
    limits = scan.velocities_m_per_s[[0, -1]]
    sure = _best_chain([pick for pick in primaries if pick.significance > _SURE], *limits)
    if not sure:  # weak picks can still bear each other out
        agreeing = [a for a in primaries if sum(_on_trend(b, [a]) for b in primaries) >= 3]
        sure = _best_chain(agreeing, *limits)
    kept = [pick for pick in primaries if pick in sure or _on_trend(pick, sure)]
    picks, fastest = [], 0.0
    for pick in _best_chain(kept, *limits):
        flags = {
            "weak": pick.significance <= _SURE,
            "imprecise": pick.sigma_m_per_s > _IMPRECISE * pick.velocity_m_per_s,
            "implausible": not _SLOWEST_M_PER_S <= pick.velocity_m_per_s <= _FASTEST_M_PER_S,
            "inversion": pick.velocity_m_per_s + 2 * pick.sigma_m_per_s < (1 - _SLACK) * fastest,
        }
        fastest = max(fastest, pick.velocity_m_per_s - 2 * pick.sigma_m_per_s)
        picks.append(replace(pick, flags=tuple(name for name, up in flags.items() if up)))
    return picks

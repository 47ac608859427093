"""What the check of a log against itself found, in one sentence."""

from collections.abc import Sequence
from typing import Protocol

from dsp.flags import Flag
from dsp.survey.check import Ratio, mean_ratio

_MOST_LISTED = 5
_TELLING = 0.1  # a ratio with a larger sigma would pass the faults that it is meant to catch
_TOO_HIGH = (
    "a reference electrode near the well (--reference-distance, with --return-distance), "
    "a second string (--outer-shoe-depth), a conductive bed beyond the log (--well or --tie), "
    "or pick-up or a wrong gain in the instrument (selftest)"
)
_TOO_LOW = (
    "a return on or near the wellhead (--return-distance), a reference electrode near the well "
    "(--reference-distance), very resistive cement (--cement-resistivity and --hole-diameter), "
    "a shoe that is not where it was said to be (--shoe-depth), wrong depths, "
    "or pick-up or a wrong gain in the instrument (selftest)"
)
_WRONG_COURSE = (
    "a second string (--outer-shoe-depth), "
    "electrodes near the well (--return-distance, --reference-distance), "
    "or a reference or a current that did not stay steady"
)


class Checked(Protocol):
    """A station's result, from a table or from a store."""

    @property
    def flags(self) -> tuple[Flag, ...]: ...
    @property
    def k_method(self) -> str | None: ...
    @property
    def potential_ratio(self) -> float | None: ...
    @property
    def potential_ratio_sigma(self) -> float | None: ...


def _ratio(results: Sequence[Checked]) -> Ratio | None:
    """The worst of the stretches that disagree, or else the mean of them all."""
    ratios = {
        Ratio(result.potential_ratio, result.potential_ratio_sigma or 0.0)
        for result in results
        if result.potential_ratio is not None
    }
    if not ratios:
        return None
    if wrong := [ratio for ratio in ratios if not ratio.agrees()]:
        return max(wrong, key=lambda ratio: abs(ratio.value - 1) - 3 * ratio.sigma)
    return mean_ratio(list(ratios))


def _flagged(results: Sequence[Checked]) -> list[Checked]:
    return [result for result in results if Flag.POTENTIAL_MISMATCH in result.flags]


def log_ratio(results: Sequence[Checked]) -> tuple[float, float] | None:
    """One potential ratio and its sigma for a log's header; ``None`` if it was not checked."""
    ratio = _ratio(_flagged(results)) or _ratio(results)
    return (ratio.value, ratio.sigma) if ratio else None


def agreed(results: Sequence[Checked]) -> bool:
    """Whether a log was checked and nothing was found."""
    ratio = _ratio(results)
    found = _flagged(results) or any(Flag.SET_ASIDE in result.flags for result in results)
    return ratio is not None and ratio.agrees() and ratio.sigma < _TELLING and not found


def listed(items: list[str]) -> str:
    """The first few, and how many more there are."""
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def verdict(results: Sequence[Checked], depths_m: Sequence[float | None] | None = None) -> str:
    """Whether the potential agrees with the currents, why not, and which stations were set aside.

    ``depths_m`` names the stations of results that do not hold their own depths.
    """
    depths_m = depths_m or [getattr(result, "depth_m", None) for result in results]
    aside = [z for z, r in zip(depths_m, results, strict=True) if Flag.SET_ASIDE in r.flags]
    if not aside:
        return _of_potential(results)
    where = listed([f"{z:.2f} m" for z in sorted(z for z in aside if z is not None)])
    which = (
        "One station contradicts its"
        if len(aside) == 1
        else f"{len(aside)} stations contradict their"
    )
    return (
        f"{_of_potential(results)} {which} neighbours, and had no say in the others "
        f"({Flag.SET_ASIDE}){f': {where}' * bool(where)}."
    )


def _of_potential(results: Sequence[Checked]) -> str:
    solved = [result for result in results if result.k_method]
    unchecked = sum(result.potential_ratio is None for result in solved)
    if (found := log_ratio(results)) is None:
        if results and all(Flag.OUTER_STRING in result.flags for result in results):
            return "Every station lies inside the outer string, which hides the rock."
        live = any(result.k_method == "self" for result in solved)
        return (
            f"{'K is live, from each station alone, and the' if live else 'The'} potential has not "
            "been checked against the currents, which takes a finished or reprocessed log of five "
            "or more stations at most 10 m apart."
        )
    ratio, flagged = Ratio(*found), len(_flagged(results))
    text = (
        f"The potential is {ratio.value:.3f} +/- {max(ratio.sigma, 0.001):.3f} times "
        "what the currents imply"
    )
    if flagged:
        causes = _TOO_HIGH if ratio.value > 1 else _TOO_LOW
        if ratio.agrees():
            text, causes = f"{text}, but does not follow them with depth", _WRONG_COURSE
        return (
            f"{text}, so {flagged} of {len(results)} stations are flagged "
            f"{Flag.POTENTIAL_MISMATCH}: the likely causes are {causes}."
        )
    if ratio.agrees():
        text += ", so they agree" if ratio.sigma < _TELLING else ", too unsure to be a check"
    elif any(result.k_method == "tie" for result in solved):
        text += ", which the tie allows for"
    else:
        text += (
            ", and has been corrected, since the cause is clear: the gain of its channel, "
            "or the ground under a reference that is known to be near"
        )
    return (
        f"{text}; {unchecked} of the stations have not been checked." if unchecked else f"{text}."
    )

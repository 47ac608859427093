"""The ``power`` block: what the drive is rated for, and what a job asks of it."""

from dataclasses import dataclass

from pydantic import Field

from service.config.base import Section

LEAST_LOOP_OHM = 0.1  # of the switches and the shunt, at their best: the rest heats the regulator
REFERENCE_V, REFERENCE_A, REFERENCE_W = 24.0, 6.5, 70.0
LETHAL_V = 50.0
_CLAMP_OVER_SUPPLY = 1.9  # a suppressor that stands the supply off clamps at this multiple of it


class PowerSettings(Section):
    """The drive as it was built. The ratings' defaults are the bench circuit's."""

    local_supply_v: float | None = Field(None, gt=0, le=2000)
    """Feeds the compensation and the dummy load. Left out, ``drive.supply_v`` feeds them too."""
    rated_v: float = Field(REFERENCE_V, gt=0, le=5000)
    """The highest supply that the bridge, its clamp, the relays and the isolation can take."""
    rated_a: float = Field(REFERENCE_A, gt=0, le=100)
    regulator_w: float = Field(REFERENCE_W, gt=0, le=100_000)
    """What the regulator can shed on its heat sink for as long as a station lasts."""


def regulator_heat_w(supply_v: float, current_a: float, cable_ohm: float) -> float:
    """The most that a linear regulator burns: all that the loop leaves of the supply."""
    return max(current_a * (supply_v - current_a * (cable_ohm + LEAST_LOOP_OHM)), 0.0)


@dataclass(frozen=True)
class Stress:
    """What a job asks of the drive. A figure is ``None`` where no supply is known."""

    figures: dict[str, float | None]
    exceeded: list[str]
    """Each rating that is passed, with its remedy."""
    cautions: list[str]


def stress(
    power: PowerSettings,
    current_a: float,
    return_current_a: float,
    supply_v: float | None,
    cable_ohm: float | None,
) -> Stress:
    """The regulator's heat on each path and the switches' voltage, judged against ``power``.

    Without ``supply_v`` the least that the cable needs is assumed, and without ``cable_ohm`` no
    cable, which is the hottest case.
    """
    from dsp.planning import supply_needed_v  # numpy, which reading a config does not need

    needed_v = None if cable_ohm is None else supply_needed_v(return_current_a, cable_ohm)
    supply_v = supply_v or needed_v
    local_v, least_local_v = power.local_supply_v or supply_v, supply_needed_v(current_a, 0.0)
    local_w = None if local_v is None else regulator_heat_w(local_v, current_a, 0.0)
    return_w = supply_v and regulator_heat_w(supply_v, return_current_a, cable_ohm or 0.0)
    highest_v = max(supply_v or 0.0, local_v or 0.0) or None
    switch_v = highest_v and _CLAMP_OVER_SUPPLY * highest_v

    def rating(key: str, unit: str) -> str:
        whose = "" if key in power.model_fields_set else "the bench circuit's "
        return f"{whose}{getattr(power, key):g} {unit} (power.{key})"

    exceeded, cautions = [], []
    if local_w and local_w > power.regulator_w:
        remedy = "lower" if power.local_supply_v else "give those paths their own supply, as"
        exceeded.append(
            f"the regulator burns {local_w:.0f} W of the {local_v:.4g} V supply during the "
            f"compensation and the zero test, beyond {rating('regulator_w', 'W')}: {remedy} "
            f"power.local_supply_v; {least_local_v:.3g} V is enough"
        )
    if return_w and return_w > power.regulator_w:
        remedy = "give drive.cable_resistance_ohm, which takes its share"
        if needed_v:
            remedy = f"lower drive.supply_v; {needed_v:.4g} V is enough"
        exceeded.append(
            f"the regulator burns {return_w:.0f} W of the {supply_v:.4g} V supply during the "
            f"measurement, beyond {rating('regulator_w', 'W')}: {remedy}"
        )
    if highest_v and highest_v > power.rated_v:
        exceeded.append(
            f"a supply of {highest_v:.4g} V is beyond {rating('rated_v', 'V')}: it needs a drive "
            f"built for it, with switches that stand the clamp's {switch_v:.0f} V"
        )
    if (most_a := max(current_a, return_current_a)) > power.rated_a:
        exceeded.append(f"{most_a:g} A is beyond {rating('rated_a', 'A')}: lower the current")
    if power.local_supply_v and power.local_supply_v < least_local_v:
        cautions.append(
            f"power.local_supply_v: {current_a:g} A needs {least_local_v:.3g} V, so "
            f"{power.local_supply_v:g} V will starve the compensation"
        )
    if highest_v and highest_v > LETHAL_V:
        cautions.append(f"drive.supply_v: {highest_v:.4g} V can kill: guard every terminal")
    figures = {"compensation_heat_w": local_w, "measurement_heat_w": return_w, "switch_v": switch_v}
    return Stress(figures, exceeded, cautions)

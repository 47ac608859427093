"""A job's plan as rows and plain advice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from scipy.optimize import brentq

from dsp import planning
from dsp.earth import skin_limit_hz
from dsp.planning import Instrument, StationPlan, plan_station
from dsp.resistivity.transverse import SIGNIFICANT_SIGMAS
from service.config.power import PowerSettings, stress
from service.config.site import SiteSettings
from service.errors import InputError
from service.kfactor import setup_for
from service.modelling.electrodes import electrode_advice

_MINUTE_S = 60.0
_LEAST_PERIODS = 16
_LEAST_OHMM = 0.01


@dataclass(frozen=True)
class Job:
    """What is wanted of each station, and how many there are."""

    precision: float
    min_drive_s: float
    max_drive_s: float
    depths_m: Sequence[float]
    move_s: float
    site: SiteSettings
    cable_resistance_ohm: float | None = None
    supply_v: float | None = None
    power: PowerSettings = field(default_factory=PowerSettings)

    def __post_init__(self) -> None:
        if not 0 < self.precision <= 0.5:
            raise InputError("the precision is a fraction up to 0.5: write 5% or 0.05")
        if not 1 <= self.max_drive_s <= 1e6:
            raise InputError("the longest drive must be from 1 s to a million")
        if self.move_s < 0:
            raise InputError("the time to move cannot be negative")

    @property
    def stations(self) -> int:
        return len(self.depths_m)


def resistivities_ohmm(least: float, most: float) -> list[float]:
    """The two ends, and the round values between them."""
    if not _LEAST_OHMM <= least <= most <= 1e5:
        raise InputError("resistivities must be from 0.01 to 100000 ohm-m, the lower one first")
    decades = range(math.floor(math.log10(least)), math.ceil(math.log10(most)))
    between = (round(step * 10.0**decade, 9) for decade in decades for step in (1, 3))
    return sorted({least, most, *(value for value in between if least < value < most)})


def overview(instrument: Instrument, job: Job) -> dict[str, Any]:
    """What holds for every resistivity."""
    casing, rate_hz = instrument.casing, instrument.word_rate_hz
    signal_v = instrument.peak_v
    gain, allowed_hz = planning.best_gain(signal_v), planning.drive_frequencies_hz(casing, rate_hz)
    return {
        "conductance_s_m": casing.conductance_s_m,
        "current_a": instrument.current_a,
        "peak_v": signal_v,
        "gain": gain,
        "headroom_v": planning.headroom_v(signal_v, gain or planning.GAINS[0]),
        "compensation_skin_limit_hz": skin_limit_hz(casing, "compensation"),
        "measurement_skin_limit_hz": skin_limit_hz(casing, "measurement"),
        "min_frequency_hz": allowed_hz[-1],
        "max_frequency_hz": allowed_hz[0],
        "frequency_hz": instrument.drive_hz,
        "settle_words": planning.settle_words(casing, rate_hz),
        "target_precision": job.precision,
        "max_drive_s": job.max_drive_s,
        "stations": job.stations,
    }


def at_the_site(
    instrument: Instrument, job: Job, rocks_ohmm: Sequence[float]
) -> tuple[dict[str, Any], list[str]]:
    """The supply and the surface electrodes, as figures; and what else the site implies."""
    tool, casing, notes = instrument.tool, instrument.casing, []
    current_a, supply_v = instrument.return_current_a or instrument.current_a, None
    if (cable_ohm := job.cable_resistance_ohm) is not None:
        supply_v = planning.supply_needed_v(current_a, cable_ohm)
        notes.append(
            f"{current_a:g} A through {cable_ohm:g} ohm of cable needs a supply of "
            f"{_figures(supply_v, 3)} V or more."
        )
    load = stress(job.power, instrument.current_a, current_a, job.supply_v, cable_ohm)
    notes += [f"Over its rating: {why}." for why in load.exceeded] + load.cautions
    setup = setup_for(tool, casing, job.site)
    if hidden := sum(map(setup.hidden, job.depths_m)):
        notes.append(
            f"{hidden} of the stations lie inside the outer string, and can give no value."
        )
    if (shoe_m := job.site.shoe_depth_m) and (below := sum(z > shoe_m for z in job.depths_m)):
        notes.append(f"{below} of the stations lie below the shoe, where there is no pipe.")
    # The electrodes feel the rock at large, for which the middle of the range stands.
    typical_ohmm = float(_figures(math.sqrt(min(rocks_ohmm) * max(rocks_ohmm))))
    electrodes = electrode_advice(tool, casing, job.site, min(job.depths_m), typical_ohmm)
    costs = (f"{100 * cost.worst:.0f} % at {cost.distance_m:g} m" for cost in electrodes.costs)
    nearer = f"Nearer ones must be described, or they cost {', '.join(costs)}."
    figures = {
        "supply_needed_v": supply_v,
        **load.figures,
        "within_ratings": not load.exceeded,
        "electrode_distance_m": electrodes.least_distance_m,
        "electrode_error": electrodes.error,
        "electrode_advice": f"{electrodes.sentence} {nearer}",
    }
    return figures, notes


def _station(instrument: Instrument, job: Job, resistivity_ohmm: float) -> StationPlan:
    """Cement is in series with the rock: it lessens the leak, and the rock's share of that."""
    bare = plan_station(instrument, resistivity_ohmm)
    radius_m = instrument.casing.outer_radius_m
    if (cement := job.site.to_cement(radius_m)) is None:
        return bare
    sheath_ohmm = cement.resistivity_ohmm * cement.k_share(radius_m)
    leak_a = bare.voltages.comp_current_a * bare.difference_v / bare.voltages.comp_upper_v
    gain = 1 + sheath_ohmm * leak_a / (bare.voltages.potential_v * instrument.tool.spacing_m)
    cemented = plan_station(instrument, resistivity_ohmm * gain)
    return replace(cemented, noise_v_rts=cemented.noise_v_rts * gain)


def row(instrument: Instrument, job: Job, resistivity_ohmm: float) -> dict[str, Any]:
    """A job in rock of one resistivity. Stations end at the target or at the longest drive."""
    station = _station(instrument, job, resistivity_ohmm)
    if job.max_drive_s < (least_s := _LEAST_PERIODS / instrument.drive_hz):
        raise InputError(
            f"a station at {instrument.drive_hz:.3g} Hz needs {least_s:.3g} s of drive"
        )
    needed_s = station.drive_s(job.precision)
    drive_s = min(max(needed_s, job.min_drive_s, least_s), job.max_drive_s)
    station_s = drive_s + instrument.overhead_s
    return {
        "resistivity_ohmm": resistivity_ohmm,
        "signal_nv": 1e9 * station.difference_v,
        "potential_mv": 1e3 * station.voltages.potential_v,
        "minute_precision": station.precision(_MINUTE_S),
        "needed_s": needed_s,
        "reachable": needed_s <= job.max_drive_s,
        "drive_s": drive_s,
        "precision": station.precision(drive_s),
        "station_s": station_s,
        "job_h": (job.stations * station_s + (job.stations - 1) * job.move_s) / 3600,
    }


def advice(instrument: Instrument, job: Job, rows: list[dict[str, Any]]) -> list[str]:
    """What stands between this job and its target."""
    per_ampere_v = instrument.peak_v / instrument.current_a
    most_a = planning.headroom_v(0.0, planning.GAINS[0]) / per_ampere_v
    notes = []
    if instrument.current_a >= most_a:
        notes.append(
            f"The signal clips even at gain {planning.GAINS[0]}: "
            f"keep the current under {_rounded_down(most_a):g} A."
        )
    worst = max(rows, key=lambda row: row["needed_s"])
    if worst["reachable"]:
        return notes
    wanted_a = instrument.current_a * worst["precision"] / job.precision
    remedy = f"{_figures(wanted_a)} A" + (", which would clip" if wanted_a >= most_a else "")
    notes.append(
        f"{_percent(job.precision)} is out of reach at {worst['resistivity_ohmm']:g} ohm-m. "
        f"At {instrument.current_a:g} A, a minute gives {_percent(worst['minute_precision'])} "
        f"and the longest drive, {job.max_drive_s:g} s, gives {_percent(worst['precision'])}."
    )
    if worst["precision"] > 1 / SIGNIFICANT_SIGMAS:
        notes.append("That leak is lost in the noise: expect a lower bound, not a value.")
    notes.append(f"The target needs {_duration(worst['needed_s'])} a station, or {remedy}.")
    if instrument.algorithm == "compensated":
        summed = replace(instrument, algorithm="sum_of_fields")
        needed_s = _station(summed, job, worst["resistivity_ohmm"]).drive_s(job.precision)
        notes.append(f"With the sum of fields it needs {_duration(needed_s)}.")
    if reach_ohmm := _reach_ohmm(instrument, job, worst["resistivity_ohmm"]):
        notes.append(f"As planned, it is within reach up to {_rounded_down(reach_ohmm):g} ohm-m.")
    return notes


def brief(row: dict[str, Any]) -> dict[str, Any]:
    """A row as a person reads it."""
    return {
        "resistivity_ohmm": row["resistivity_ohmm"],
        "signal_nv": _figures(row["signal_nv"], 3),
        "potential_mv": _figures(row["potential_mv"], 3),
        "in_a_minute": _percent(row["minute_precision"]),
        "target_needs": _duration(row["needed_s"]),
        "station_s": round(row["station_s"]),
        "precision": _percent(row["precision"]),
        "job_h": _figures(row["job_h"]),
        "target": "met" if row["reachable"] else "out of reach",
    }


def _reach_ohmm(instrument: Instrument, job: Job, beyond_ohmm: float) -> float | None:
    """The highest resistivity at which the longest drive meets the target, if any rock does."""

    def excess(resistivity_ohmm: float) -> float:
        return (
            _station(instrument, job, resistivity_ohmm).precision(job.max_drive_s) - job.precision
        )

    return float(brentq(excess, _LEAST_OHMM, beyond_ohmm)) if excess(_LEAST_OHMM) < 0 else None


def _figures(value: float, count: int = 2) -> str:
    return f"{float(f'{value:.{count}g}'):g}"


def _rounded_down(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / step) * step


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.0f} %" if fraction >= 0.1 else f"{100 * fraction:.2g} %"


def _duration(seconds: float) -> str:
    if seconds < 300:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"

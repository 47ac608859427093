"""A job's plan as rows and plain advice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from scipy.optimize import brentq

from dsp import planning
from dsp.amplifiers import INA101, AmplifierPart, Spectrum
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
    """Of the tool's centre at each set-down."""
    move_s: float
    site: SiteSettings
    cable_resistance_ohm: float | None = None
    supply_v: float | None = None
    power: PowerSettings = field(default_factory=PowerSettings)
    max_duty: float = 1.0
    amplifier: AmplifierPart = INA101

    def __post_init__(self) -> None:
        if not 0 < self.precision <= 0.5:
            raise InputError("the precision is a fraction up to 0.5: write 5% or 0.05")
        if not 1 <= self.max_drive_s <= 1e6:
            raise InputError("the longest drive must be from 1 s to a million")
        if self.move_s < 0:
            raise InputError("the time to move cannot be negative")
        if not 0.01 <= self.max_duty <= 1:
            raise InputError("the duty limit is a fraction from 1% to 100%")

    def rest_s(self, instrument: Instrument, drive_s: float) -> float:
        """How long the duty limit holds the next set-down back, beyond the move to it."""
        return max(drive_s / self.max_duty - drive_s - instrument.overhead_s - self.move_s, 0.0)

    def drive_s(self, instrument: Instrument, needed_s: float) -> float:
        """Set-downs end at the target, or at the longest drive."""
        if self.max_drive_s < (least_s := _LEAST_PERIODS / instrument.drive_hz):
            raise InputError(
                f"a station at {instrument.drive_hz:.3g} Hz needs {least_s:.3g} s of drive"
            )
        return min(max(needed_s, self.min_drive_s, least_s), self.max_drive_s)

    def hours(self, instrument: Instrument, drives_s: Sequence[float]) -> float:
        """From the first set-down's start to the last one's end."""
        between_s = sum(self.move_s + self.rest_s(instrument, drive_s) for drive_s in drives_s[:-1])
        return (sum(drives_s) + len(drives_s) * instrument.overhead_s + between_s) / 3600


def noise_of(part: AmplifierPart, by_datasheet: bool) -> Spectrum:
    """A segment's whole noise, on sound contacts."""
    if by_datasheet:
        own = replace(part.voltage_noise, level_v_per_rthz=part.datasheet_v_per_rthz)
        part = replace(part, voltage_noise=own)
    return part.noise(gain=part.gain)


def within_supply(instrument: Instrument, job: Job) -> tuple[Instrument, list[str]]:
    """The instrument with the currents that its supplies can drive, and a note if they are less."""

    def most_a(supply_v: float | None, cable_ohm: float) -> float:
        return planning.supplied_current_a(supply_v, cable_ohm) if supply_v else math.inf

    wanted_a = (instrument.current_a, instrument.measuring_current_a)
    local_a = min(wanted_a[0], most_a(job.power.local_supply_v or job.supply_v, 0.0))
    return_a = min(wanted_a[1], most_a(job.supply_v, job.cable_resistance_ohm or 0.0))
    notes = [
        f"The supply drives only {_figures(got_a, 3)} of the {asked_a:g} A {where}: "
        "the plan is for that."
        for got_a, asked_a, where in zip(
            (local_a, return_a), wanted_a, ("between the electrodes", "to the surface"), strict=True
        )
        if got_a < asked_a
    ]
    return replace(instrument, current_a=local_a, return_current_a=return_a), notes


def _headroom_v(part: AmplifierPart, signal_v: float, gain: float | None = None) -> float:
    """What the signal and its offset leave of the input's range, by default at the usual gain."""
    offset_v = planning.TRIM_STEP_V if part.needs_trim else part.offset_v
    return planning.headroom_v(signal_v, gain or part.gain, offset_v)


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
    part = job.amplifier
    gain = part.gain if part.fixed_gain else planning.best_gain(signal_v)
    headroom_v = _headroom_v(part, signal_v, gain)
    allowed_hz = planning.drive_frequencies_hz(casing, rate_hz)
    return {
        "conductance_s_m": casing.conductance_s_m,
        "amplifier": part.name,
        "current_a": instrument.current_a,
        "return_current_a": instrument.measuring_current_a,
        "peak_v": signal_v,
        "gain": gain if headroom_v > 0 else None,
        "headroom_v": headroom_v,
        "compensation_skin_limit_hz": skin_limit_hz(casing, "compensation"),
        "measurement_skin_limit_hz": skin_limit_hz(casing, "measurement"),
        "min_frequency_hz": allowed_hz[-1],
        "max_frequency_hz": allowed_hz[0],
        "frequency_hz": instrument.drive_hz,
        "settle_words": planning.settle_words(casing, rate_hz),
        "target_precision": job.precision,
        "max_drive_s": job.max_drive_s,
        "set_downs": len(job.depths_m),
        "stations": len(job.depths_m) * (instrument.tool.taps - 2),
    }


def at_the_site(
    instrument: Instrument, job: Job, rocks_ohmm: Sequence[float]
) -> tuple[dict[str, Any], list[str]]:
    """The supply that the wanted current needs and the electrodes, as figures; and any advice."""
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
    stations_m = [depth_m for centre_m in job.depths_m for depth_m in tool.depths_m(centre_m)]
    if hidden := sum(map(setup.hidden, stations_m)):
        notes.append(
            f"{hidden} of the stations lie inside the outer string, and can give no value."
        )
    if (shoe_m := job.site.shoe_depth_m) and (below := sum(z > shoe_m for z in stations_m)):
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
    gain = 1 + sheath_ohmm / transverse_ohmm(instrument, bare)
    return diluted(plan_station(instrument, resistivity_ohmm * gain), gain)


def transverse_ohmm(instrument: Instrument, station: StationPlan) -> float:
    """The pipe's potential over the current that leaves a metre of it."""
    v = station.voltages
    leak_a = v.comp_current_a * station.difference_v / v.comp_upper_v
    return v.potential_v * instrument.tool.spacing_m / leak_a


def diluted(station: StationPlan, gain: float) -> StationPlan:
    """For rock that is only one part in ``gain`` of what the leak passes through."""
    noise_v_rts, zero_sigma_v = gain * station.noise_v_rts, gain * station.zero_sigma_v
    return replace(station, noise_v_rts=noise_v_rts, zero_sigma_v=zero_sigma_v)


def station_row(
    instrument: Instrument, job: Job, station: StationPlan, drive_s: float
) -> dict[str, Any]:
    """What a station gives in that much drive, and what it costs."""
    needed_s, precision = station.drive_s(job.precision), station.precision(drive_s)
    return {
        "signal_nv": 1e9 * station.difference_v,
        "potential_mv": 1e3 * station.voltages.potential_v,
        "algorithm": station.voltages.algorithm,
        "minute_precision": station.precision(_MINUTE_S),
        "needed_s": needed_s,
        "reachable": needed_s <= job.max_drive_s,
        "drive_s": drive_s,
        "precision": precision,
        "total_precision": math.hypot(precision, station.zero_sigma_v / station.difference_v),
        "station_s": drive_s + instrument.overhead_s,
        "rest_s": job.rest_s(instrument, drive_s),
    }


def row(instrument: Instrument, job: Job, resistivity_ohmm: float) -> dict[str, Any]:
    """A job in rock of one resistivity."""
    station = _station(instrument, job, resistivity_ohmm)
    drive_s = job.drive_s(instrument, station.drive_s(job.precision))
    return {
        "resistivity_ohmm": resistivity_ohmm,
        **station_row(instrument, job, station, drive_s),
        "job_h": job.hours(instrument, [drive_s] * len(job.depths_m)),
    }


def most_current_a(instrument: Instrument, job: Job) -> float:
    """Beyond this, the signal clips at the amplifier's lowest gain."""
    return instrument.current_a * _headroom_v(job.amplifier, 0.0) / instrument.peak_v


def clipping(instrument: Instrument, job: Job) -> list[str]:
    """A warning, if the current is too much for the amplifier."""
    most_a = most_current_a(instrument, job)
    warning = (
        f"The signal clips even at gain {job.amplifier.gain:g}: "
        f"keep the current under {_rounded_down(most_a):g} A."
    )
    return [warning] * (instrument.current_a >= most_a)


def advice(instrument: Instrument, job: Job, rows: list[dict[str, Any]]) -> list[str]:
    """What stands between this job and its target."""
    most_a, notes = most_current_a(instrument, job), clipping(instrument, job)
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
    if "depth_m" in row:
        return {
            **{key: row[key] for key in ("depth_m", "set_down", "algorithm")},
            "resistivity_ohmm": _figures(row["resistivity_ohmm"], 3),
            "signal_nv": _figures(row["signal_nv"], 3),
            "station_s": round(row["station_s"]),
            "precision": _percent(row["precision"]),
            "target": "met" if row["reachable"] else "out of reach",
        }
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

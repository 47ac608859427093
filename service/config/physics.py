"""Checks of a config against the physics: the skin effect and the amplifiers' headroom."""

import math
from typing import Self

from pydantic import model_validator

from dsp.earth import skin_limit_hz
from dsp.errors import DataError
from dsp.planning import (
    SPARE_RANGE,
    TRIM_STEP_V,
    compensation_v,
    drive_frequencies_hz,
    headroom_v,
    supply_needed_v,
)
from service.config import timing
from service.config.base import SettingError
from service.config.model import Config
from service.config.power import Stress, stress

MEASUREMENT_SHARE = 0.5  # of the current that passes the taps, far from the pipe's ends
SHORT_PIPE_M, USUAL_GROUND_OHMM = 100.0, 10.0


def signal_v(config: Config) -> float:
    """The largest signal that a segment of nominal pipe carries."""
    one_v = compensation_v(config.casing.to_casing(), config.tool.to_tool(), config.drive.current_a)
    both = config.board.wiring.second_bridge and config.station.algorithm != "sum_of_fields"
    share = MEASUREMENT_SHARE * config.drive.measuring_current_a / config.drive.current_a
    return one_v * (1 + share if both else max(1.0, share))


def _offset_v(config: Config) -> float:
    """One step of the trim, or without one the amplifier's whole offset."""
    part = config.amplifier.figures
    return TRIM_STEP_V if part.needs_trim else part.offset_v


def gain_remedy(config: Config) -> str:
    """What to do about a signal that is too large for the converters."""
    gains = {
        "converter.gain": config.converter.gain > 1,
        "amplifier.gain": not config.amplifier.figures.fixed_gain,
        "drive.current_a": True,
    }
    return "lower " + " or ".join(key for key, can_fall in gains.items() if can_fall)


def spare_range(config: Config) -> float:
    """The share of the input range that the signal and its offset leave."""
    limit_v = timing.output_limit_v(config)
    gain = config.amplifier.gain
    return headroom_v(signal_v(config), gain, _offset_v(config), limit_v) * gain / limit_v


def supply_v(config: Config) -> float | None:
    """The least supply that drives the current round the cable, if its resistance is given."""
    if (cable_ohm := config.drive.cable_resistance_ohm) is None:
        return None
    return supply_needed_v(config.drive.measuring_current_a, cable_ohm)


def drive_stress(config: Config) -> Stress:
    """The heat and the voltage that the config puts on the drive."""
    drive = config.drive
    currents_a = (drive.current_a, drive.measuring_current_a)
    return stress(config.power, *currents_a, drive.supply_v, drive.cable_resistance_ohm)


def fixture_problem(config: Config) -> str | None:
    """What is wrong, if the fixture's potential overfills its converter."""
    if (fixture := config.to_fixture()) is None:
        return None
    ohm = fixture.array_response(0.0).upper_source.centre_ohm
    if (potential_v := ohm * config.drive.measuring_current_a) < _most_potential_v(config):
        return None
    return (
        f"the bar would stand at {potential_v:.3g} V, but the converter takes "
        f"{_most_potential_v(config):.3g} V: lower drive.current_a, or the ends' resistors"
    )


def short_pipe(config: Config) -> str | None:
    """What is wrong, if the casing is too short for the ground to take its current."""
    wells = (config.well, config.k_factor.well, config.simulator.well if config.simulated else None)
    length_m = next((well.shoe_depth_m for well in wells if well and well.shoe_depth_m), math.inf)
    if config.fixture or length_m > SHORT_PIPE_M:
        return None
    rock_ohmm = USUAL_GROUND_OHMM
    if config.simulated:
        rock_ohmm = config.simulated_well().to_well().resistivity_at(length_m / 2)
    # The resistance of a rod that is driven into the ground.
    slender = math.log(max(4 * length_m / config.casing.outer_radius_m, math.e**2)) - 1
    potential_v = config.drive.measuring_current_a * rock_ohmm * slender / (2 * math.pi * length_m)
    if potential_v < _most_potential_v(config):
        return None
    return (
        f"{length_m:g} m of pipe in {rock_ohmm:g} ohm-m would stand at about {potential_v:.2g} V, "
        "and clip: describe a pipe on a bench under `fixture`, or lower drive.current_a"
    )


def _most_potential_v(config: Config) -> float:
    return 0.98 * config.board.wiring.reference_v


def warnings(config: Config) -> list[str]:
    """What is allowed but unwise."""
    found = []
    if (spare := spare_range(config)) < SPARE_RANGE:
        found.append(
            f"amplifier.gain: the signal leaves only {spare:.0%} of the range, "
            f"so drift or worn pipe will clip it: {gain_remedy(config)}"
        )
    drive, needed_v = config.drive, supply_v(config)
    if needed_v and drive.supply_v and drive.supply_v < needed_v:
        found.append(
            f"drive.supply_v: {drive.measuring_current_a:g} A through this cable needs "
            f"{needed_v:.3g} V, so {drive.supply_v:g} V will starve the current"
        )
    shorted = config.board.wiring.short_pin is not None and config.station.zero_test_s
    if config.amplifier.ground == "reference" and not shorted:
        found.append(
            "amplifier.ground: without a shorting relay and a zero test, every station will be "
            "flagged pick_up"
        )
    on_line = config.simulated and not config.fixture and config.simulator.model == "line"
    if on_line and config.k_factor.method not in ("fixed", "tie"):
        found.append("simulator.model: the line needs `k_factor: {method: fixed, value: 1}`")
    if not config.simulated and not config.station.zero_test_s:
        found.append("station.zero_test_s: without a zero test, crosstalk stays in the results")
    if not config.simulated and config.plan and not (config.plan.pause_s or config.plan.trigger):
        found.append("plan.pause_s: the winch has no time to move the tool between stations")
    return found


class CheckedConfig(Config):
    """A config with which a station can be measured."""

    @model_validator(mode="after")
    def _can_measure(self) -> Self:
        try:
            self._check_frequency()
        except DataError as error:
            raise SettingError("casing", str(error)) from None
        if not timing.candidate_frequencies_hz(self):
            raise SettingError(
                "station.max_drive_s",
                f"is shorter than the {timing.LEAST_PERIODS} periods that a station needs",
            )
        if problem := fixture_problem(self):
            raise SettingError("fixture", problem)
        if spare_range(self) <= 0:
            written = [("amplifier", "gain"), ("converter", "gain"), ("drive", "current_a")]
            keys = [
                ".".join(key) for key in written if key[1] in vars(self)[key[0]].model_fields_set
            ]
            raise SettingError(
                (*keys, "casing")[0],
                f"this casing gives {signal_v(self) * 1e6:.0f} uV, which with its offset "
                f"overfills the range of {timing.output_limit_v(self):.2f} V at a gain of "
                f"{self.amplifier.gain:g}: {gain_remedy(self)}",
            )
        return self

    def _check_frequency(self) -> None:
        casing = self.casing.to_casing()
        allowed_hz = drive_frequencies_hz(casing, timing.word_rate_hz(self))
        if (asked_hz := self.drive.frequency_hz) is None:
            return
        if asked_hz > (limit_hz := skin_limit_hz(casing, "compensation")):
            raise SettingError(
                "drive.frequency_hz",
                f"the skin effect in this casing allows at most {limit_hz:.3g} Hz",
            )
        nearest_hz = min(allowed_hz, key=lambda hz: abs(hz - asked_hz))
        if not math.isclose(asked_hz, nearest_hz, rel_tol=0.005):
            raise SettingError(
                "drive.frequency_hz",
                f"half a period must be a whole number of words, from {min(allowed_hz):.3g} to "
                f"{max(allowed_hz):.3g} Hz: the nearest is {nearest_hz:.4g} Hz",
            )


def check_files(config: Config) -> None:
    """Read every log that the config names, so that a bad one is found before the job."""
    if config.simulated:
        config.simulated_well().to_well()
    if config.k_factor.well:
        config.k_factor.well.to_well()
    if tie := config.k_factor.tie:
        tie.read()

"""Finding a tool's calibration on its fixture, and keeping it.

A segment's voltage is its gain times its length, so those two need a step each: first every
channel reads one measured length of the bar, and then each reads its own taps. The potential's
scale comes from a known leak, and the shunt from the current that the regulator was set to.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.flags import Flag
from dsp.resistivity.fixture import Fixture
from service.bench.session import Prompt, Session, Taken, fixture_of, with_leak
from service.config.model import Config
from service.daemon.store_recovery import locked, open_store
from service.errors import InputError, ServiceError
from service.station.calibration import Calibration, build_of, latest_for
from service.station.upkeep import StoredCalibration
from service.store import Reader, Writer

LEAKS_OHM = (10.0, 1.0, 0.1)  # the larger, the less its leads matter
NOISE_OVER_DENSITY, USUAL_HZ = 1.6, 1.6  # a difference's sigma after one second, roughly
DRIVE_S = 30.0
MOST_SCALE_SIGMA = 0.005
MOST_TAPS_APART = 0.01  # between the scales that an array's resistors give
_SPOILING = {Flag.CLIPPED, Flag.CONVERTER_FAULT, Flag.MOVED, Flag.PICK_UP, Flag.UNSETTLED}


def _for_calibrating(config: Config) -> Config:
    """A fixed time, and the algorithm in which the whole current passes the taps."""
    drive_s = min(DRIVE_S, config.station.max_drive_s)
    fixed = {"precision": None, "precision_v": None, "min_drive_s": drive_s, "max_drive_s": drive_s}
    station = config.station.model_copy(update=fixed | {"algorithm": "compensated"})
    return config.model_copy(update={"station": station})


def _usual_leak_ohm(config: Config) -> float:
    """The largest resistor whose leak this tool measures well, and none above the config's."""
    noise_v = NOISE_OVER_DENSITY * config.noise.density(USUAL_HZ) / config.station.max_drive_s**0.5
    most_ohm = min(fixture_of(config).leaks_ohm)
    for leak_ohm in sorted({min(ohm, most_ohm) for ohm in LEAKS_OHM}, reverse=True):
        fed = fixture_of(with_leak(config, leak_ohm)).array_response(0.0).upper_source
        leak_v = -np.diff(fed.segments_ohm).max() * config.drive.measuring_current_a
        if noise_v < MOST_SCALE_SIGMA / 2 * leak_v:
            break
    return leak_ohm


def _sound(taken: Taken) -> Taken:
    if spoilt := _SPOILING.intersection(flag for flags in taken.flags for flag in flags):
        raise ServiceError(f"the step was flagged {', '.join(sorted(spoilt))}: nothing was stored")
    return taken


def _potential_scale(calibration: Calibration, taken: Taken, fixture: Fixture) -> float:
    voltages = calibration.applied_to(taken.voltages, taken.shunt_measured)
    scales = []
    for tap, right_ohmm in enumerate(right_readings_ohmm(fixture, calibration), 1):
        station = voltages.station(tap)
        read = fixture.read(station, tap) if station else None
        ohmm, sigma_ohmm = (read.resistivity_ohmm, read.sigma_ohmm) if read else (None, None)
        if not ohmm or (sigma_ohmm or 0.0) > MOST_SCALE_SIGMA * ohmm:
            raise ServiceError(
                f"too little current leaks at tap {tap} to calibrate with: check its resistor, or "
                "give a smaller one with --leak"
            )
        scales.append(ohmm / right_ohmm)
    if np.ptp(scales) > MOST_TAPS_APART:
        listed = ", ".join(f"{scale:.3f}" for scale in scales)
        raise ServiceError(f"the taps read {listed} of their resistors: one of those is wrong")
    return float(np.mean(scales))


def right_readings_ohmm(fixture: Fixture, calibration: Calibration | None) -> list[float]:
    """Each inner tap's resistor times its spacing, as far as that is known."""
    tool = fixture.tool
    spacings_m = calibration.spacings_m if calibration else [tool.spacing_m] * (tool.taps - 1)
    around_m = np.convolve(spacings_m, [0.5, 0.5], "valid")
    return list((around_m * fixture.leaks_ohm).tolist())


def measure(
    config: Config,
    config_path: Path,
    prompt: Prompt,
    say: Callable[[str], None],
    leak_ohm: float | None = None,
) -> Calibration:
    """Take the user through the two steps."""
    config, session = _for_calibrating(config), Session(config_path, say)
    leak_ohm = leak_ohm or _usual_leak_ohm(config)
    config = with_leak(config, leak_ohm)
    fixture, tool, current_a = fixture_of(config), config.tool, config.drive.current_a

    even, odd = (", ".join(map(str, range(first, tool.taps, 2))) for first in (0, 1))
    prompt(
        f"Fit {leak_ohm:g} ohm from each inner tap's place to the return. Clip the leads of taps "
        f"{even} to one screw on the bar, and those of {odd} to the next screw down, exactly "
        f"{tool.spacing_m:g} m from it"
    )
    gauged = _sound(session.measure(config, gauged=True)[0])
    prompt("Put every tap on the bar, as the tool holds them")
    placed = _sound(session.measure(config)[0])

    gauged_v, placed_v = (np.abs(each.voltages.comp_segments_v) for each in (gauged, placed))
    ideal_v = current_a * fixture.array_response(0.0).compensation.segments_ohm
    shunt_ohm = config.drive.shunt_ohm
    if shunt_ohm and not (gauged.shunt_measured and placed.shunt_measured):
        raise ServiceError("the shunt gives no signal: check its leads")
    shunt_a = (gauged.voltages.comp_current_a + placed.voltages.comp_current_a) / 2
    unscaled = Calibration(
        gains=tuple((gauged_v / ideal_v).tolist()),
        spacings_m=tuple((tool.spacing_m * placed_v / gauged_v).tolist()),
        potential_scale=1.0,
        shunt_ohm=shunt_ohm and shunt_ohm * shunt_a / current_a,
        nominal=build_of(config),
    )
    return replace(unscaled, potential_scale=_potential_scale(unscaled, placed, fixture))


def as_rows(calibration: Calibration) -> list[dict[str, Any]]:
    """Each figure with its limits, and whether it is within them."""
    return [
        {
            "quantity": quantity,
            "part": part,
            "result": "pass" if abs(found / nominal - 1) <= share else "fail",
            "found": found,
            "least": nominal * (1 - share),
            "most": nominal * (1 + share),
        }
        for quantity, part, found, nominal, share in calibration.figures()
    ]


def stored_for(config: Config, store: Path) -> StoredCalibration | None:
    """The calibration that a store has for this config's tool."""
    if not store.exists():
        return None
    with Reader(store) as reader:
        return latest_for(config, reader.calibrations())


def copied(config: Config, source: Path) -> StoredCalibration:
    """The one in another store, which must have one."""
    with Reader(source) as reader:
        if found := latest_for(config, reader.calibrations()):
            return found
    raise InputError(
        f"{source} has no calibration for this tool: one needs the same tool.serial, taps, "
        "spacing, amplifier, gain and shunt, and the same backend"
    )


@contextmanager
def keeping(config: Config) -> Iterator[Writer]:
    """The config's store, held from before the first step, so that no work is done in vain."""
    with locked(config.store), open_store(config.store.resolve()) as store:
        yield store

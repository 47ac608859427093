"""The ``board.wiring`` block: its defaults, and whether it can work."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dsp.amplifiers import AmplifierPart
from hal.ad8400 import SPI_MODES as TRIM_MODES
from hal.ports import SpiAddress
from hal.wiring import (
    INNER_CONVERTERS,
    MOST_TAPS,
    SECOND_BRIDGE,
    BridgeWiring,
    ConverterWiring,
    Wiring,
    default_wiring,
)

PINS = range(28)
BOOT_HIGH_PINS = {*range(9), 14}  # pulled up at boot, or driven high by the serial console
SPI_PINS = {0: (7, 8, 9, 10, 11), 1: (18, 19, 20, 21)}
UART_PINS = (14, 15)
HEADER_UARTS = {Path("/dev", name) for name in ("serial0", "ttyAMA0", "ttyS0")}
CLOCK_IDLES_HIGH = 0b10  # the bit of an SPI mode
CONVERTER_MODES = (1, 3)
MAX_SPEED_HZ = 5_000_000
MIN_SPEED_HZ = 50_000  # slower, and three words could not be read before the next edge
TRIM_KEYS = ("upper_trim", "lower_trim")
_RANGES = {
    "selector_settle_s": (0.0, 1.0),
    "converter_clock_hz": (4e5, 2.5e6),
    "reference_v": (1.0, 2.6),
}


def _overlay(defaults: Any, given: Any) -> Any:
    if isinstance(defaults, dict) and isinstance(given, dict):
        return defaults | {key: _overlay(defaults.get(key), value) for key, value in given.items()}
    if isinstance(defaults, tuple) and isinstance(given, list | tuple):
        return [*map(_overlay, defaults, given), *given[len(defaults) :]]
    return given


def _parts(wiring: Wiring) -> Iterator[tuple[str, Any]]:
    yield from vars(wiring).items()
    for index, converter in enumerate(wiring.inner_converters):
        yield f"inner_converters.{index}", converter


def _chips(wiring: Wiring) -> Iterator[tuple[str, SpiAddress, tuple[int, ...]]]:
    for key, part in _parts(wiring):
        if isinstance(part, ConverterWiring):
            yield f"{key}.spi", part.spi, CONVERTER_MODES
        elif isinstance(part, SpiAddress):
            yield key, part, TRIM_MODES


def _pins(wiring: Wiring) -> Iterator[tuple[str, int, bool]]:
    """Each pin's key, its number, and whether it can start or steer a current."""
    for key, chip, _ in _chips(wiring):
        if chip.select_pin is not None:
            yield f"{key}.select_pin", chip.select_pin, False
    for key, part in _parts(wiring):
        if isinstance(part, ConverterWiring) and part.drdy_pin is not None:
            yield f"{key}.drdy_pin", part.drdy_pin, False
        elif isinstance(part, BridgeWiring):
            yield from ((f"{key}.pins", pin, True) for pin in part.pins)
    yield from (("selector_pins", pin, True) for pin in wiring.selector_pins)
    yield "heartbeat_pin", wiring.heartbeat_pin, False
    yield "trigger_pin", wiring.trigger_pin, False
    for key in ("short_pin", "sync_pin"):
        if (pin := getattr(wiring, key)) is not None:
            yield key, pin, False


def _problems_with_pins(wiring: Wiring) -> Iterator[tuple[str, str]]:
    users = {pin: f"SPI{chip.bus}" for chip in wiring.chips for pin in SPI_PINS.get(chip.bus, ())}
    usual = list(_pins(default_wiring(MOST_TAPS)))
    # Pins left at their defaults go first, so that a clash is blamed on the key that was written.
    for key, pin, is_power in sorted(_pins(wiring), key=lambda entry: entry not in usual):
        if pin not in PINS:
            yield key, f"GPIO {pin} is not on the header: use BCM numbers, 0 to 27"
        if pin in users:
            yield key, f"GPIO {pin} is also used by {users[pin]}"
        if is_power and pin in BOOT_HIGH_PINS:
            yield key, f"GPIO {pin} is high during boot, which could switch the current on"
        users[pin] = key


def _problems_with_chips(wiring: Wiring) -> Iterator[tuple[str, str]]:
    seen: list[tuple[str, SpiAddress]] = []
    for key, chip, modes in _chips(wiring):
        if min(chip.bus, chip.device) < 0:
            yield key, "bus and device must not be negative"
        if chip.mode not in modes:
            yield f"{key}.mode", f"this chip needs SPI mode {modes[0]} or {modes[1]}"
        if not MIN_SPEED_HZ <= chip.speed_hz <= MAX_SPEED_HZ:
            yield f"{key}.speed_hz", f"should be from {MIN_SPEED_HZ} to {MAX_SPEED_HZ}"
        for other_key, other in seen:
            same_node = (chip.bus, chip.device) == (other.bus, other.device)
            if same_node and None in (chip.select_pin, other.select_pin):
                yield key, f"shares its device with {other_key}, so each needs a select_pin"
        seen.append((key, chip))
    if all(converter.drdy_pin is None for converter in wiring.converters):
        yield "upper_converter.drdy_pin", "at least one converter needs its DRDY line"


def _problems_with_figures(wiring: Wiring) -> Iterator[tuple[str, str]]:
    for key, part in vars(wiring).items():
        if isinstance(part, BridgeWiring) and not 50e-6 <= part.dead_time_s <= 5e-3:
            yield f"{key}.dead_time_s", "should be from 50e-6 to 5e-3"
        if key in _RANGES and not _RANGES[key][0] <= part <= _RANGES[key][1]:
            yield key, "should be from {:g} to {:g}".format(*_RANGES[key])


def with_defaults(given: Any, usual: Wiring) -> Any:
    """The usual wiring, changed only where a key is written."""
    defaults = asdict(usual)
    spare = {
        "second_bridge": asdict(SECOND_BRIDGE),
        "inner_converters": tuple(map(asdict, INNER_CONVERTERS)),
    } | {key: asdict(Wiring())[key] for key in TRIM_KEYS}
    if isinstance(given, dict):
        defaults |= {key: part for key, part in spare.items() if given.get(key) is not None}
    return _overlay(defaults, given)


def misfits(wiring: Wiring, taps: int, part: AmplifierPart) -> Iterator[tuple[str, str]]:
    """Each key that does not suit the tool, and why."""
    if (count := len(wiring.inner_converters)) != taps - 3:
        yield "inner_converters", f"{taps} taps need {taps - 3} in this list, not {count}"
    for key in TRIM_KEYS:
        if part.needs_trim and getattr(wiring, key) is None:
            yield key, f"the {part.name} cannot do without its trim"
        if not part.needs_trim and getattr(wiring, key) is not None:
            yield key, f"the {part.name} has no trim: leave this key out"


def hazards(wiring: Wiring, rtu_device: Path | None) -> Iterator[tuple[str, str]]:
    """Each key that may work on one Raspberry Pi and misbehave on another, and why.

    ``check`` refuses these. Loading does not, since a tool that has them may be in a well.
    """
    if rtu_device and {rtu_device, rtu_device.resolve()} & HEADER_UARTS:
        for key, pin, is_power in _pins(wiring):
            if pin in UART_PINS:
                harm = ", so a message could switch the current" if is_power else ""
                yield key, f"GPIO {pin} carries Modbus RTU on {rtu_device}{harm}: use another pin"
    # The driver lets the clock settle before it lowers a GPIO select, but cannot for CE0 or CE1.
    chips = [(key, chip) for key, chip, _ in _chips(wiring)]
    for own_key, own in (entry for entry in chips if entry[1].select_pin is None):
        for key, chip in chips:
            if chip.bus == own.bus and (chip.mode ^ own.mode) & CLOCK_IDLES_HIGH:
                yield (
                    f"{key}.mode",
                    f"mode {chip.mode} shares SPI{chip.bus} with mode {own.mode} of {own_key}, "
                    "which would slip a bit on a Pi 5: tie POL high and use mode 3 for every chip",
                )


def problems(wiring: Wiring) -> Iterator[tuple[str, str]]:
    """Each key that cannot work, and why."""
    for find in (_problems_with_pins, _problems_with_chips, _problems_with_figures):
        yield from find(wiring)

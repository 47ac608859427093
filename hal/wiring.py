"""Which pin and chip select goes where. Pins are BCM numbers."""

from dataclasses import dataclass, replace
from typing import Literal

from hal.ports import SpiAddress

MOST_TAPS = 8


@dataclass(frozen=True)
class ConverterWiring:
    """One AD7714."""

    spi: SpiAddress
    drdy_pin: int | None
    """On one clock they all finish together, so an array needs only a few of these lines."""


@dataclass(frozen=True)
class BridgeWiring:
    """One four-FET bridge. Both pins are active high, and both low means no current."""

    pins: tuple[int, int]
    """Direct drive: the positive and the negative diagonal. Flip-flop: enable and clock."""
    drive: Literal["direct", "flip_flop"] = "direct"
    dead_time_s: float = 200e-6
    """Longer than the optocouplers and FETs take to turn off."""


SECOND_BRIDGE = BridgeWiring(pins=(20, 21))
"""The pins kept free for a second bridge."""
INNER_CONVERTERS = tuple(
    ConverterWiring(SpiAddress(0, 1, select_pin=pin), drdy_pin=None) for pin in (2, 3, 4, 16, 1)
)
"""Two of them take the trims' selects. The last takes a pin that a HAT's EEPROM would want."""
SYNC_PIN = 18


@dataclass(frozen=True)
class Wiring:
    """The whole board.

    SPI0 has two selects for five chips. The upper converter takes CE0; the others share
    ``spidev0.1``, whose CE1 stays unconnected, and have GPIO selects. Those sit on pins that
    boot pulled up (deselected), and everything that can start a current on pins that boot low.
    """

    upper_converter: ConverterWiring = ConverterWiring(SpiAddress(0, 0), drdy_pin=23)
    lower_converter: ConverterWiring = ConverterWiring(SpiAddress(0, 1, select_pin=5), drdy_pin=24)
    potential_converter: ConverterWiring | None = ConverterWiring(
        SpiAddress(0, 1, select_pin=6), drdy_pin=25
    )
    """Without it, the casing potential goes to AIN2 of the lower converter."""
    upper_trim: SpiAddress | None = SpiAddress(0, 1, select_pin=3)
    lower_trim: SpiAddress | None = SpiAddress(0, 1, select_pin=4)
    """Both or neither, as the amplifier needs."""
    bridge: BridgeWiring = BridgeWiring(pins=(17, 27))
    second_bridge: BridgeWiring | None = None
    """With its own isolated supply; it feeds the compensation path while the first measures."""
    selector_pins: tuple[int, int] = (12, 13)
    """Connect the bridge between the electrodes (first pin), or the upper electrode to the
    surface return (second pin). Both high feeds both electrodes; both low, the dummy load."""
    selector_settle_s: float = 0.02
    heartbeat_pin: int = 22
    """Toggles about 20 times a second while the current may flow."""
    trigger_pin: int = 26
    """Active high, from the tool string."""
    converter_clock_hz: float = 2_457_600.0
    """One oscillator for all converters, so that their words stay aligned."""
    reference_v: float = 2.5
    short_pin: int | None = None
    """If fitted: high moves every amplifier input to the middle tap, to measure pick-up."""
    inner_converters: tuple[ConverterWiring, ...] = ()
    """Of an array's segments between the upper and the lower, from the top."""
    sync_pin: int | None = None
    """If fitted: low holds every converter's filter, so that they all start at one instant."""

    @property
    def segment_names(self) -> tuple[str, ...]:
        """From the top. Taps count from 0, and segment ``k`` ends at tap ``k``."""
        if not self.inner_converters:
            return ("upper", "lower")
        return tuple(f"segment {k + 1}" for k in range(len(self.inner_converters) + 2))

    @property
    def lower_reads_potential(self) -> bool:
        """Whether the potential and the shunt reach the lower converter: an array's spare way."""
        return self.potential_converter is None or bool(self.inner_converters)

    @property
    def converters(self) -> tuple[ConverterWiring, ...]:
        """Each segment's from the top and, if fitted, the potential's."""
        segments = (self.upper_converter, *self.inner_converters, self.lower_converter)
        return (*segments, self.potential_converter) if self.potential_converter else segments

    @property
    def trims(self) -> tuple[SpiAddress, ...]:
        """Each segment's, or none."""
        return tuple(trim for trim in (self.upper_trim, self.lower_trim) if trim)

    @property
    def bridges(self) -> tuple[BridgeWiring, ...]:
        """The one or two bridges."""
        return tuple(bridge for bridge in (self.bridge, self.second_bridge) if bridge)

    @property
    def chips(self) -> tuple[SpiAddress, ...]:
        """Everything on SPI."""
        return (*(converter.spi for converter in self.converters), *self.trims)

    @property
    def relay_pins(self) -> tuple[int, ...]:
        """The pins that, all low, release every relay. Lower them only with the current off."""
        return (*self.selector_pins, *(() if self.short_pin is None else (self.short_pin,)))

    @property
    def drive_pins(self) -> tuple[int, ...]:
        """The pins that, all low, switch the current off. Gates come first."""
        return (*(pin for bridge in self.bridges for pin in bridge.pins), self.heartbeat_pin)


def default_wiring(taps: int = 3, trimmed: bool = True) -> Wiring:
    """The board for a tool, on a Raspberry Pi's header."""
    wiring = Wiring() if trimmed else Wiring(upper_trim=None, lower_trim=None)
    if taps == 3:
        return wiring
    return replace(wiring, inner_converters=INNER_CONVERTERS[: taps - 3], sync_pin=SYNC_PIN)

"""The amplifiers that the tool can be built with. Every figure is referred to the input."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self, TypeVar

if TYPE_CHECKING:  # a config needs the table, and must load without numpy
    from dsp.arrays import Floats

PartName = Literal["ina101", "ad8428"]
Hertz = TypeVar("Hertz", float, "Floats")

WELL_K = 358.15  # 85 C: resistors are taken at the hottest that the parts are specified for
FOUR_KT = 4 * 1.380649e-23 * WELL_K
CONTACT_OHM = 1.0  # assumed of a tap that has bitten into clean steel
_CONVERTER_RMS_V = ((50.0, 4.3e-6), (60.0, 5.3e-6), (100.0, 12e-6))  # the AD7714's, from memory


def converter_v_per_rthz(word_rate_hz: float) -> float:
    """The converter's own noise at a gain of 1, white in the words. Slower ones get 50 Hz's."""
    (low_hz, low_v), (high_hz, high_v) = _CONVERTER_RMS_V[word_rate_hz > 60 :][:2]
    slope = math.log(high_v / low_v) / math.log(high_hz / low_hz)
    return low_v * math.pow(max(word_rate_hz / low_hz, 1), slope) / math.sqrt(word_rate_hz / 2)


CONVERTER_V_PER_RTHZ = converter_v_per_rthz(60.0)


@dataclass(frozen=True)
class Spectrum:
    """White noise that rises as 1/f in power below a corner. Independent sources add."""

    level_v_per_rthz: float
    corner_hz: float = 0.0

    def density(self, frequency_hz: Hertz) -> Hertz:
        """The one-sided density, in volts per root hertz."""
        density: Hertz = self.level_v_per_rthz * (1 + self.corner_hz / frequency_hz) ** 0.5
        return density

    def __add__(self, other: Self) -> Self:
        mine, theirs = self.level_v_per_rthz**2, other.level_v_per_rthz**2
        flicker = mine * self.corner_hz + theirs * other.corner_hz
        return type(self)(math.sqrt(mine + theirs), flicker and flicker / (mine + theirs))


@dataclass(frozen=True, kw_only=True)
class AmplifierPart:
    """One segment's amplifier, with the resistors that protect its inputs."""

    name: str
    gain: float
    """The usual one."""
    fixed_gain: bool
    needs_trim: bool
    """Whether the gain leaves too little range for a contact potential."""
    voltage_noise: Spectrum
    datasheet_v_per_rthz: float
    """The white level that the data sheet allows, with the same corner."""
    current_noise_a_per_rthz: float
    current_corner_hz: float
    series_ohm: float
    """In each input leg."""
    rejection_db: float
    swing_v: float
    """At the output."""
    offset_v: float
    nonlinearity: float
    """As a share of 20 V of output."""
    rated_c: float
    unconfirmed: tuple[str, ...]
    """The figures that are from memory or inferred, and not from a data sheet or a bench."""

    def own_noise(self, contact_ohm: float = CONTACT_OHM) -> Spectrum:
        """What the two input legs add to the voltage noise, short of ``tap_noise``."""
        legs_ohm2 = 2 * self.series_ohm * (self.series_ohm + 2 * contact_ohm)
        johnson = Spectrum(math.sqrt(2 * FOUR_KT * self.series_ohm))
        return johnson + self._current_noise(math.sqrt(legs_ohm2))

    def tap_noise(self, contact_ohm: float = CONTACT_OHM, inputs: int = 1) -> Spectrum:
        """Across one contact that feeds so many inputs, all of which see it."""
        johnson = Spectrum(math.sqrt(FOUR_KT * contact_ohm))
        return johnson + self._current_noise(math.sqrt(inputs) * contact_ohm)

    def noise(self, contact_ohm: float = CONTACT_OHM, gain: float = math.inf) -> Spectrum:
        """One segment alone between two contacts. With ``gain``, the converter's noise too."""
        tap, converter = self.tap_noise(contact_ohm), Spectrum(CONVERTER_V_PER_RTHZ / gain)
        return self.voltage_noise + self.own_noise(contact_ohm) + tap + tap + converter

    def _current_noise(self, ohm: float) -> Spectrum:
        return Spectrum(self.current_noise_a_per_rthz * ohm, self.current_corner_hz)


INA101 = AmplifierPart(
    name="INA101",
    gain=10_000.0,  # two in cascade
    fixed_gain=False,
    needs_trim=True,
    voltage_noise=Spectrum(8.1e-9, 9.2),  # the data sheet's shape, fitted to the thesis's bench
    datasheet_v_per_rthz=13e-9,
    current_noise_a_per_rthz=0.35e-12,
    current_corner_hz=42.0,
    series_ohm=0.0,  # whatever the bench had is in its noise
    rejection_db=106.0,
    swing_v=10.0,
    offset_v=100e-6,
    nonlinearity=20e-6,
    rated_c=85.0,
    unconfirmed=("current_noise_a_per_rthz", "current_corner_hz"),
)

AD8428 = AmplifierPart(
    name="AD8428",
    gain=2000.0,
    fixed_gain=True,
    needs_trim=False,
    voltage_noise=Spectrum(1.3e-9, 3.0),
    datasheet_v_per_rthz=1.5e-9,
    current_noise_a_per_rthz=1.5e-12,
    current_corner_hz=50.0,
    series_ohm=33.0,
    rejection_db=130.0,  # the A grade
    swing_v=3.3,  # on supplies of 5 V either way
    offset_v=100e-6,
    nonlinearity=5e-6,
    rated_c=85.0,
    unconfirmed=(
        "voltage_noise.corner_hz",
        "current_corner_hz",
        "swing_v",
        "offset_v",
        "nonlinearity",
    ),
)

AMPLIFIERS: Mapping[PartName, AmplifierPart] = {"ina101": INA101, "ad8428": AD8428}

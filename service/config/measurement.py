"""The settings that a result depends on. A store keeps them, so that it can be reprocessed."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from dsp.amplifiers import AMPLIFIERS, AmplifierPart, PartName, Spectrum
from hal.ad7714 import GAINS
from service.config.base import Section, SettingError
from service.config.fixture import FixtureSettings
from service.config.kfactor import KFactorSettings
from service.config.well import CasingSettings, ToolSettings, WellSettings

if TYPE_CHECKING:
    from dsp.resistivity.fixture import Fixture

Reference = Literal["square", "trimmed", "sine", "sine14", "sine30", "sine130"]
LEAST_SHUNT_V, MOST_SHUNT_V = 0.002, 2.0


def _auto(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() == "auto" else value


def _converter_gain(gain: int) -> int:
    if gain not in GAINS:
        raise ValueError(f"should be one of {', '.join(map(str, GAINS))}, not {gain}")
    return gain


class DriveSettings(Section):
    """The current."""

    current_a: float = Field(2.0, ge=0.01, le=10)
    """What the regulator is set to."""
    frequency_hz: Annotated[float | None, BeforeValidator(_auto)] = Field(None, ge=0.1, le=10)
    """Chosen at each station when ``auto``."""
    cable_resistance_ohm: float | None = Field(None, ge=0, le=10_000)
    """Of the whole return loop: the cable and the electrode at surface."""
    supply_v: float | None = Field(None, gt=0, le=2000)
    """What feeds the regulator."""
    return_current_a: float | None = Field(None, ge=0.01, le=10)
    """What flows to the return at surface, if not ``current_a``. A shunt overrules it."""
    shunt_ohm: float | None = Field(None, ge=1e-3, le=10)
    """Between the bridges and the selector, if fitted, so that the current is measured."""

    @model_validator(mode="after")
    def _shunt_fits(self) -> Self:
        least_a, most_a = sorted((self.current_a, self.measuring_current_a))
        if (
            self.shunt_ohm
            and not LEAST_SHUNT_V / least_a <= self.shunt_ohm <= MOST_SHUNT_V / most_a
        ):
            raise SettingError(
                "shunt_ohm",
                f"must give {LEAST_SHUNT_V:g} to {MOST_SHUNT_V:g} V at the converter: "
                f"use {LEAST_SHUNT_V / least_a:.2g} to {MOST_SHUNT_V / most_a:.2g} ohm",
            )
        return self

    @property
    def measuring_current_a(self) -> float:
        """What the measurement stage is taken to carry, short of a shunt."""
        return self.return_current_a or self.current_a


class AmplifierSettings(Section):
    """The channels between the taps and the converters."""

    gain: float = Field(10_000.0, ge=100, le=100_000)
    output_limit_v: float = Field(2.45, gt=0, le=15)
    """Words beyond this, or beyond the converter's range, count as clipped."""
    ground: Literal["casing", "reference"] = "casing"
    """Where the floating front end is grounded. At the far reference it picks up the potential."""
    part: PartName = "ina101"
    """It brings the default gain, and the need for a trim."""
    gain_shift: float = Field(0.0, ge=0, le=1e-3)
    """One sigma of how far two channels' gains move apart between the stages, if it is known."""

    @model_validator(mode="after")
    def _gain_suits_the_part(self) -> Self:
        part = self.figures
        if "gain" not in self.model_fields_set:
            vars(self)["gain"] = part.gain  # a default still, which a frozen model cannot assign
        elif part.fixed_gain and self.gain != part.gain:
            raise SettingError(
                "gain", f"the {part.name}'s gain is fixed at {part.gain:g}: leave this key out"
            )
        return self

    @property
    def figures(self) -> AmplifierPart:
        """The part's row of the table."""
        return AMPLIFIERS[self.part]


class ConverterSettings(Section):
    """The AD7714s. The one for the casing potential always runs at a gain of 1."""

    word_rate_hz: float = Field(60.0, ge=25, le=100)
    gain: Annotated[int, AfterValidator(_converter_gain)] = 1


class StationSettings(Section):
    """How a station is measured, and when it is good enough."""

    algorithm: Literal["compensated", "sum_of_fields", "auto"] = "compensated"
    """``auto`` takes the quieter at each set-down, and is the default with the AD8428."""
    reference: Reference = "square"
    precision: float | None = Field(0.03, gt=0, le=0.5)
    """Sigma as a fraction of the resistivity."""
    precision_v: float | None = Field(None, gt=0, le=1e-5)
    """Sigma of the compensated difference. Whichever precision is met first ends the station."""
    min_drive_s: float = Field(12.0, ge=0, le=1800)
    max_drive_s: float = Field(120.0, gt=0, le=1800)
    listen_s: float = Field(4.0, ge=1, le=60)
    zero_test_s: float = Field(0.0, ge=0, le=1800)
    """How long to measure crosstalk for, at start-up, if the store has no zero test yet."""

    @model_validator(mode="after")
    def _times_agree(self) -> Self:
        if self.min_drive_s > self.max_drive_s:
            key = "min_drive_s" if "min_drive_s" in self.model_fields_set else "max_drive_s"
            raise SettingError(
                key,
                f"min_drive_s ({self.min_drive_s:g} s) exceeds max_drive_s "
                f"({self.max_drive_s:g} s)",
            )
        if 0 < self.zero_test_s < 10:
            raise SettingError("zero_test_s", "under 10 s adds more noise than it removes")
        return self

    @property
    def opening_algorithm(self) -> Literal["compensated", "sum_of_fields"]:
        """The one that a station starts with. Its checks decide for ``auto``."""
        return "compensated" if self.algorithm == "auto" else self.algorithm


class MeasurementSettings(Section):
    """The part of a config that processing needs. It reads stored settings, ignoring the rest."""

    model_config = ConfigDict(extra="ignore")

    well: WellSettings = WellSettings()
    casing: CasingSettings = CasingSettings()
    tool: ToolSettings = ToolSettings()
    drive: DriveSettings = DriveSettings()
    amplifier: AmplifierSettings = AmplifierSettings()
    converter: ConverterSettings = ConverterSettings()
    station: StationSettings = StationSettings()
    k_factor: KFactorSettings = KFactorSettings()
    fixture: FixtureSettings | None = None

    @model_validator(mode="after")
    def _fixture_stands_for_the_well(self) -> Self:
        if self.fixture:
            self.fixture.require_fit(self.tool)
            if self.k_factor.method in ("well", "tie") or self.k_factor.value not in (None, 1):
                raise SettingError("k_factor", "on a fixture K is 1: leave this block out")
            written = self.casing if "casing" in self.model_fields_set else None
            vars(self)["casing"] = self.fixture.as_casing(written)
        return self

    def to_fixture(self) -> "Fixture | None":
        """The bench's network, if the tool is on one."""
        return self.fixture.to_fixture(self.tool.to_tool(), self.casing) if self.fixture else None

    @model_validator(mode="after")
    def _algorithm_suits_the_part(self) -> Self:
        if self.amplifier.part != "ina101" and "algorithm" not in self.station.model_fields_set:
            station = self.station.model_copy()
            vars(station)["algorithm"] = "auto"  # a default still, as the part's gain is
            vars(self)["station"] = station
        return self

    @property
    def noise(self) -> Spectrum:
        """What one segment is expected to show, on sound contacts."""
        return self.amplifier.figures.noise(gain=self.channel_gain)

    @property
    def channel_gain(self) -> float:
        """From the taps to the modulator."""
        return self.amplifier.gain * self.converter.gain

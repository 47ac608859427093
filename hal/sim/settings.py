"""What can be set in the simulator. Voltages are referred to the taps unless said otherwise."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from dsp.amplifiers import CONTACT_OHM
from hal.wiring import MOST_TAPS

Size = Annotated[float, Field(ge=0, le=1)]
Fraction = Annotated[float, Field(ge=0, le=0.5)]
Permeability = Annotated[float, Field(ge=1, le=1e4)]

_PROFILES: dict[str, dict[str, Any]] = {
    "off": {"amplifier_v_per_rthz": 0, "converter": False, "resistors": False},
    "bench": {},
    "datasheet": {},
    "field": {
        "offset_v": 300e-6,
        "ramp_v_per_s": 2e-6,
        "settling_v": 50e-6,
        "pump_v": 1e-6,
        "mains_v": 100e-6,
        "step_v": 5e-6,
        "spike_fraction": 0.005,
        "lost_fraction": 0.01,
    },
}
# Other programs rewrite YAML's `off` as `false`.
_SPELLINGS = {"false": "off", "no": "off", "true": "bench", "on": "bench", "yes": "bench"}


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Noise(_Settings):
    """A profile, and any of its disturbances changed. Each channel draws its own."""

    profile: Literal["off", "bench", "datasheet", "field"] = "bench"
    amplifier_v_per_rthz: Size | None = None
    corner_hz: float | None = Field(None, ge=0, le=1000)
    """Of the amplifier's voltage noise. Each is the part's own when not given."""
    converter: bool = True
    resistors: bool = True
    """The Johnson and current noise of the contacts and of the inputs' series resistors."""
    offset_v: Size = 0.0
    """Contact potential: up to this much, drawn anew at each station, like the ramp."""
    ramp_v_per_s: Size = 0.0
    settling_v: Size = 0.0
    settling_s: float = Field(20.0, gt=0)
    pump_v: Size = 0.0
    pump_hz: float | None = Field(None, gt=0, le=1000)
    """Drawn from 0.3 to 8 Hz at each station when not given."""
    mains_v: Size = 0.0
    mains_hz: float = Field(50.0, gt=0, le=1000)
    step_v: Size = 0.0
    """One unannounced step at each station."""
    spike_v: Size = 20e-6
    spike_fraction: Fraction = 0.0
    lost_fraction: Fraction = 0.0
    """How often the host is held up for long enough that a word is overwritten."""

    @model_validator(mode="before")
    @classmethod
    def _start_from_profile(cls, value: Any) -> Any:
        given = value if isinstance(value, dict) else {"profile": value}
        if isinstance(value, cls) or "profile" not in given:
            return value
        name = str(given["profile"]).lower()
        name = _SPELLINGS.get(name, name)
        return _PROFILES.get(name, {}) | given | {"profile": name}


class Chain(_Settings):
    """How the analog chain falls short of ideal. Sizes are limits; the seed picks the values.

    What is not given, and has no default, is the amplifier part's own figure.
    """

    gain_error: Fraction = 0.002
    gain_drift_per_s: float = Field(0.2e-6, ge=0, le=1e-4)
    """Reached in opposite directions by neighbouring channels, which is the worst case."""
    offset_v: Size | None = None
    drift_v_per_s: Size = 20e-9
    saturation_v: float | None = Field(None, gt=0)
    """The amplifiers' swing, at their output."""
    trim_range_v: Size = 600e-6
    trim_tolerance: Fraction = 0.2
    tap_error_m: float = Field(0.0005, ge=0, le=0.05)
    """How far from its place each inner tap lands at each station."""
    crosstalk_v: tuple[float, ...] = Field((0.0, 0.0), min_length=2, max_length=MOST_TAPS - 1)
    """Picked up from the drive by each segment, from the top. A short list is repeated."""
    clamp_v: float = Field(2.8, gt=0)
    """Where the converters' protection cuts off an amplifier's output."""
    rejection_db: float | None = Field(None, ge=40, le=400)
    """The amplifiers' least common-mode rejection."""
    ground_leak: Size = 1e-4
    """The share of the casing potential that a front end grounded on the casing still sees."""
    amplifier_nonlinearity: float | None = Field(None, ge=0, le=1e-2)
    converter_nonlinearity: float = Field(15e-6, ge=0, le=1e-2)
    """Each as a fraction of the part's whole range."""
    spacing_error: float = Field(0.0, ge=-0.09, le=0.09)
    potential_error: float = Field(0.0, ge=-0.5, le=0.5)
    shunt_error: float = Field(0.0, ge=-0.5, le=0.5)
    """Exactly these shares too much, for ``calibrate`` to find."""


class Wall(_Settings):
    """How the steel differs from its description."""

    diffusion: bool = True
    """Without it, the taps follow the current with a single lag, alike in both stages."""
    permeability_error: Fraction = 0.1
    """Of the whole pipe, up to this much: the seed picks the value."""
    mismatch: Fraction = 0.2
    """Between neighbouring segments, up to this much: the seed and the depth pick the value."""
    permeability: tuple[Permeability, ...] | None = Field(
        None, min_length=2, max_length=MOST_TAPS - 1
    )
    """Of each segment from the top, in place of those two. A short list is repeated."""


class Contacts(_Settings):
    """Between the taps and the steel."""

    resistance_ohm: tuple[Annotated[float, Field(ge=0, le=1e6)], ...] = Field(
        (CONTACT_OHM,), min_length=1, max_length=MOST_TAPS
    )
    """One figure, or one for each tap from the top. A short list is repeated."""
    lift_in_moves: bool = False
    """Whether the taps are off the casing during a zero test that is made on the move."""

    @field_validator("resistance_ohm", mode="before")
    @classmethod
    def _one_for_all(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else (value,)


class Drift(_Settings):
    """Slow changes that only a quiet amplifier notices. Each has exactly the size given."""

    creep_m: float = Field(0.0, ge=0, le=0.01)
    """One tap, drawn at each station, slides this far up or down after the tool is set down."""
    warming_k: float = Field(0.0, ge=0, le=100)
    """One segment, drawn at each station, warms by this much."""
    time_s: float = Field(60.0, gt=0)
    """The time constant of both."""
    stage_gain: float = Field(0.0, ge=-0.01, le=0.01)
    """How far neighbouring channels' gains move apart while the current goes to the surface."""
    crosstalk_per_h: float = Field(0.0, ge=-10, le=10)
    """The share of itself by which the crosstalk grows in an hour."""


class ReturnLoop(_Settings):
    """The way from the bridge to the surface, and back through the earth."""

    supply_v: float | None = Field(None, gt=0, le=2000)
    resistance_ohm: float | None = Field(None, ge=0, le=10_000)
    """Each is the tool's own figure when not given."""
    tail: Fraction = 0.0
    """The share of the current that the loop's inductance holds back, with ``tail_s``."""
    tail_s: float = Field(0.055, gt=0, le=1)
    coupling_h: float = Field(0.0, ge=-1, le=1)
    """The mutual inductance between the current's wire and the potential's."""


class Slew(_Settings):
    """Time synchronisation, correcting the computer's clock at every station."""

    offset_s: float = Field(0.0, ge=-0.5, le=0.5)
    at_s: float = Field(10.0, ge=0)
    """After the tool is set down."""


FaultKind = Literal[
    "drdy_stuck_high",
    "drdy_stuck_low",
    "data_stuck_high",
    "data_stuck_low",
    "out_of_step",
    "brown_out",
    "frozen_word",
    "stray_mid_scale",
    "lost_tap",
    "no_current",
    "no_reversal",
    "saturated_amplifier",
    "offset_beyond_trim",
    "tool_moves",
]


class Fault(_Settings):
    """A fault to inject."""

    kind: FaultKind
    channel: Literal["upper", "lower", "potential"] = "upper"
    """For ``lost_tap``, ``potential`` is the middle tap, or an array's centre contact."""
    station: int | None = Field(None, ge=0)
    """Every station when not given."""
    at_s: float = Field(0.0, ge=0)
    """After the tool is set down."""
    for_s: float | None = Field(None, gt=0)
    """Until the next station when not given."""
    segment: int | None = Field(None, ge=1, lt=MOST_TAPS)
    """In place of ``channel``: a segment, counted from 1 at the top."""
    tap: int | None = Field(None, ge=0, lt=MOST_TAPS)
    """For ``lost_tap``, in place of ``channel``: a tap, counted from 0 at the top."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.kind == "lost_tap" and self.segment is not None:
            raise ValueError("a lost_tap takes a tap, not a segment")
        if self.kind != "lost_tap" and self.tap is not None:
            raise ValueError("only a lost_tap takes a tap: give a segment")
        return self


class SimSettings(_Settings):
    """Everything about the simulator except the well."""

    seed: int = Field(0, ge=0)
    clock: Literal["virtual", "real"] = "virtual"
    noise: Noise = Noise()
    chain: Chain = Chain()
    faults: tuple[Fault, ...] = Field((), max_length=1000)
    first_depth_m: float = Field(2000.0, ge=0)
    depth_step_m: float = 0.5
    """Where the winch puts the tool for stations that come with no depth."""
    trigger_interval_s: float | None = Field(None, ge=2)
    """The tool string raises the trigger line for a second at the end of each interval."""
    pins_file: Path | None = None
    """Mirrors the output lines, one byte for each, and like real ones outlives the process."""
    wall: Wall = Wall()
    return_loop: ReturnLoop = ReturnLoop()
    slew: Slew = Slew()
    contacts: Contacts = Contacts()
    drift: Drift = Drift()

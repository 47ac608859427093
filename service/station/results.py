"""What the instrument reports: one result per station, and a survey made of them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from dsp.flags import Flag


@dataclass(frozen=True, kw_only=True)
class StationResult:
    """One station. A value that cannot be trusted is ``None``, and a flag says why."""

    station: int = 0
    """The station's number in its store, from 1."""
    depth_m: float | None = None
    """Depth of its tap; ``None`` in memory mode until depths are merged."""
    resistivity_ohmm: float | None = None
    sigma_ohmm: float | None = None
    """One standard deviation, from the noise of every stage."""
    lower_bound_ohmm: float | None = None
    """Given in place of the resistivity when the leak is lost in the noise."""
    flags: tuple[Flag, ...] = ()
    casing_resistance_ohm_per_m: float | None = None
    casing_resistance_sigma_ohm_per_m: float | None = None
    k_factor: float | None = None
    k_method: str | None = None
    difference_v: float | None = None
    """The compensated difference between the two segments."""
    difference_sigma_v: float | None = None
    frequency_hz: float | None = None
    drive_s: float = 0.0
    """How long the current flowed."""
    started_unix_s: float = 0.0
    duration_s: float = 0.0
    lost_words: int = 0
    late_edges: int = 0
    simulated: bool = False
    conductivity_s_per_m: float | None = None
    """Signed, and given even below the noise: unlike the resistivity, its error is Gaussian."""
    conductivity_sigma_s_per_m: float | None = None
    potential_ratio: float | None = None
    """The potential measured over that which the survey's currents imply; ``None`` if unchecked."""
    potential_ratio_sigma: float | None = None
    upper_settling_s: float | None = None
    """The time constant with which the current diffuses through this segment's wall."""
    lower_settling_s: float | None = None
    job: int | None = None
    pass_number: int | None = None
    """Within its job, from 1."""
    clock_offset_s: float | None = None
    """The surface clock minus the tool's, if the time had been set from the surface."""
    return_current_a: float | None = None
    """The measurement stage's current, if a shunt measured it."""
    final: bool = False
    """Whether its pass has ended and been checked, with every correction taken into account."""
    total_sigma_ohmm: float | None = None
    """One standard deviation from the noise, K, the zero test and the model together."""
    total_conductivity_sigma_s_per_m: float | None = None
    set_down: int | None = None
    """The number of the first station that was measured with it, which holds their words."""
    tap: int | None = None
    """The inner tap at its depth, from 1 at the top."""
    next_correlation: float | None = None
    """Of its conductivity's noise with that of the next deeper station of its set-down."""
    temperature_c: float | None = None
    calibration: int | None = None
    """The number in the store of the one that was applied."""

    def as_row(self) -> dict[str, Any]:
        """The result as ``--json`` prints it."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """A store's stations in the order measured, with what a log header needs."""

    stations: tuple[StationResult, ...]
    well: str = ""
    field: str = ""
    company: str = ""
    comment: str = ""
    spacing_m: float = 0.5
    current_a: float = 2.0
    software: str = ""
    job: int | None = None
    details: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)
    """The rest of the header, such as ``uwi``, by config key."""
    remarks: tuple[str, ...] = ()
    discarded: tuple[int, ...] = ()
    """The numbers of the stations that were left out of ``stations``."""
    taps: int = 3
    on_depth: bool = False
    """Whether a depth match stands for every one of its passes."""

    @property
    def final(self) -> bool:
        """Whether every result is."""
        return all(station.final for station in self.stations)

    @property
    def simulated(self) -> bool:
        """Whether any station came from the simulator."""
        return any(station.simulated for station in self.stations)

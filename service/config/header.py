"""What a log's heading says of the well."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from service.config.base import Length, Section, SettingError
from service.config.jobs import Depth

Text = Annotated[str, Field(max_length=2000)]
Elevation = Annotated[Length, Field(ge=-12_000, le=9_000)]

MAX_PERFORATIONS = 500

DETAILS = {
    "uwi": "UWI",
    "api": "API",
    "location": "LOC",
    "county": "CNTY",
    "state": "STAT",
    "province": "PROV",
    "country": "CTRY",
    "service_company": "SRVC",
    "licence": "LIC",
    "latitude": "LATI",
    "longitude": "LONG",
    "rig": "RIG",
    "engineer": "ENGI",
    "witness": "WITN",
    "permanent_datum": "PDAT",
    "datum": "LMF",
    "casing_grade": "CGRA",
    "cement_type": "CEMT",
    "fluid": "DFT",
    "depth_unit": "DUNI",
}
"""The keys that ``Survey.details`` holds, and their LAS mnemonics."""


class Perforation(Section):
    """One perforated interval."""

    top_m: Depth
    bottom_m: Depth
    note: Text = ""

    @model_validator(mode="after")
    def _upright(self) -> Self:
        if self.bottom_m <= self.top_m:
            raise SettingError("bottom_m", f"must be deeper than the top, {self.top_m:g} m")
        return self


class WellHeader(Section):
    """For the reader of the log: none of it enters a result."""

    name: Text = ""
    field: Text = ""
    company: Text = ""
    comment: Text = ""
    uwi: Text = ""
    api: Text = ""
    location: Text = ""
    county: Text = ""
    state: Text = ""
    province: Text = ""
    country: Text = ""
    service_company: Text = ""
    licence: Text = ""
    latitude: Text = ""
    longitude: Text = ""
    rig: Text = ""
    engineer: Text = ""
    witness: Text = ""
    depth_unit: Literal["m", "ft"] | None = None
    """In which the job's depths are shown and delivered."""
    permanent_datum: Text = ""
    """Such as the ground, or mean sea level."""
    permanent_datum_elevation_m: Elevation | None = None
    datum: Text = ""
    """What depths are measured from, such as the kelly bushing."""
    datum_elevation_m: Elevation | None = None
    ground_elevation_m: Elevation | None = None
    total_depth_m: Depth | None = None
    casing_grade: Text = ""
    cement_type: Text = ""
    fluid: Text = ""
    fluid_level_m: Depth | None = None
    fluid_resistivity_ohmm: float | None = Field(None, gt=0, le=1e9)
    temperature_c: float | None = Field(None, ge=-50, le=400)
    """At the bottom of the hole."""
    perforations: tuple[Perforation, ...] = Field((), max_length=MAX_PERFORATIONS)

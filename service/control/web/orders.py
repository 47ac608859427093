"""What the API takes. Ranges are the command layer's to judge."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from service.config.jobs import MAX_DEPTH_M
from service.station.jobs import Kind

LARGEST_NUMBER = 2**31 - 1


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Order(_Body):
    """A station to measure."""

    depth_m: float = Field(description=f"Of the middle tap, from 0 to {MAX_DEPTH_M:g} m.")
    request_id: str | None = Field(
        default=None,
        pattern=r"^[ -~]{1,64}$",
        description=(
            "An id seen before, even before a restart, returns its first ticket and starts "
            "nothing. With another depth it is refused."
        ),
    )


class NewJob(_Body):
    """The well of a new job. A block that is left out is the config's."""

    well: dict[str, Any] | None = Field(default=None, description="The config's `well` block.")
    casing: dict[str, Any] | None = Field(default=None, description="The config's `casing` block.")


class Arming(_Body):
    """How to arm memory mode."""

    start_delay_s: float | None = Field(default=None, description="In place of the config's.")


class SurfaceTime(_Body):
    """What the surface clock reads now."""

    unix_s: float


class Limits(_Body):
    """When a station ends. A limit that is left out stays as it is."""

    precision: float | None = Field(default=None, description="Sigma over the resistivity.")
    max_drive_s: float | None = None


class NewCorrection(_Body):
    """A change to the log that leaves the raw words alone."""

    kind: Kind
    station: int | None = Field(
        default=None,
        ge=1,
        le=LARGEST_NUMBER,
        description="Needed by `depth`, `discard` and `restore`.",
    )
    depth_m: float | None = Field(default=None, description="The right depth.")
    text: str = Field(default="", description="The new name, the remark, or the reason.")
    job: int | None = Field(
        default=None,
        ge=1,
        le=LARGEST_NUMBER,
        description="If not the station's or the one in hand.",
    )

"""How the K factor is found."""

from typing import Literal, Self

from pydantic import Field, model_validator

from service.config.base import Section, SettingError
from service.config.site import Depth
from service.config.well import LogSettings, WellDescription, require_below

KMethod = Literal["self", "survey", "well", "tie", "fixed"]


class TieSettings(LogSettings):
    """An open-hole log, and an interval where the rock has not changed since it was run."""

    top_m: Depth
    bottom_m: Depth

    @model_validator(mode="after")
    def _upright(self) -> Self:
        require_below(self.top_m, self.bottom_m)
        return self


class KFactorSettings(Section):
    """``self`` and ``survey`` need nothing more; each other method has one key of its own."""

    method: KMethod = "self"
    value: float | None = Field(None, ge=0.01, le=100.0)
    well: WellDescription | None = None
    tie: TieSettings | None = None
    correct_bypass: bool = True
    keep_self: bool = False
    """Whether a finished log keeps ``self``, which otherwise gives way to ``survey``."""

    def finished(self) -> Self:
        """The settings for a log that is complete."""
        live = self.method == "self" and not self.keep_self
        return self.model_copy(update={"method": "survey"}) if live else self

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for method, key in (("fixed", "value"), ("well", "well"), ("tie", "tie")):
            given = getattr(self, key) is not None
            if self.method == method and not given:
                raise SettingError(key, f"method {method} needs this key")
            if self.method != method and given:
                raise SettingError(key, f"is used only with `method: {method}`")
        if self.keep_self and self.method != "self":
            raise SettingError("keep_self", "is used only with `method: self`")
        return self

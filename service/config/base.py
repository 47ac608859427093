"""What every block of settings has in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from service.formats.units import parse_quantity


class Section(BaseModel):
    """Immutable settings in which an unknown key is an error.

    The YAML reader hands every scalar over as text, so each field's own type decides what
    ``no``, ``010`` or ``1e-6`` means.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SettingError(ValueError):
    """Raised by a model's validator to blame one key, dotted and relative to that model."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _length(value: Any) -> Any:
    return parse_quantity(value, "length") if isinstance(value, str) else value


RelativePath = Annotated[Path, AfterValidator(_beside_file)]
"""A path that, if relative, starts from the folder of the file that holds it."""

Length = Annotated[float, BeforeValidator(_length)]
"""Metres, unless a unit is written."""

"""The K-factor options that ``solve`` and ``reprocess`` share."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.options import quantity
from service.errors import InputError

if TYPE_CHECKING:
    from service.config.kfactor import KFactorSettings


class Method(StrEnum):
    SELF = "self"
    SURVEY = "survey"
    WELL = "well"
    TIE = "tie"
    FIXED = "fixed"


KMethod = Annotated[
    Method | None,
    typer.Option(
        "--k-method",
        help="self: K from each station alone. survey: from all the stations together. "
        "The other three follow from --well, --tie and --k-factor.",
    ),
]
KValue = Annotated[float | None, typer.Option("--k-factor", help="A fixed K.")]
KWell = Annotated[Path | None, typer.Option("--well", help="K from this YAML description.")]
TieLog = Annotated[Path | None, typer.Option("--tie", help="K from a tie to this open-hole log.")]
TieCurve = Annotated[str | None, typer.Option("--tie-curve", help="Default: its deep resistivity.")]
TieTop = Annotated[float | None, quantity("length", "--tie-top", help="Of unchanged rock.")]
TieBottom = Annotated[float | None, quantity("length", "--tie-bottom", help="Of unchanged rock.")]
Bypass = Annotated[
    bool | None,
    typer.Option(
        "--bypass-correction/--no-bypass-correction",
        help="Allow for the compensation current that goes round the taps. Default: on.",
    ),
]


@dataclass(frozen=True)
class KOptions:
    """What was typed, in the order of the options above."""

    method: Method | None = None
    value: float | None = None
    well: Path | None = None
    tie: Path | None = None
    tie_curve: str | None = None
    tie_top_m: float | None = None
    tie_bottom_m: float | None = None
    correct_bypass: bool | None = None

    def settings(self, base: "KFactorSettings") -> "KFactorSettings":
        """``base``, changed as the options say."""
        from service.config.kfactor import KFactorSettings

        bypass = base.correct_bypass if self.correct_bypass is None else self.correct_bypass
        needs = {Method.FIXED: "--k-factor", Method.WELL: "--well", Method.TIE: "--tie"}
        values = (self.value, self.well, self.tie)
        given = [m for m, value in zip(needs, values, strict=True) if value is not None]
        if self.tie is None and {self.tie_curve, self.tie_top_m, self.tie_bottom_m} != {None}:
            raise InputError("--tie-curve, --tie-top and --tie-bottom need --tie")
        if len({*given, *filter(None, [self.method])}) > 1:
            typed = [needs[m] for m in given] + [f"--k-method {self.method}"] * bool(self.method)
            raise InputError(f"{' and '.join(typed)} ask for different K factors: choose one")
        method = given[0] if given else self.method or Method(base.method)
        if not given and method == base.method:
            return base.model_copy(update={"correct_bypass": bypass})
        if not given and method in needs:
            raise InputError(f"--k-method {method} needs {needs[method]}")
        return KFactorSettings(method=method.value, correct_bypass=bypass, **self._details())

    def _details(self) -> dict[str, Any]:
        from service.config.kfactor import TieSettings
        from service.config.well import WellFile
        from service.formats.yamlfile import load_yaml

        if self.well:
            return {"well": load_yaml(self.well, WellFile).description()}
        if self.tie:
            top_m, bottom_m = self.tie_top_m, self.tie_bottom_m
            if top_m is None or bottom_m is None or not -1e5 <= top_m < bottom_m <= 1e5:
                raise InputError(
                    "--tie needs --tie-top and a deeper --tie-bottom, round rock that has not "
                    "changed since the open-hole log"
                )
            file, curve = self.tie.absolute(), self.tie_curve
            return {"tie": TieSettings(file=file, curve=curve, top_m=top_m, bottom_m=bottom_m)}
        if self.value is not None and not 0.01 <= self.value <= 100:
            raise InputError(f"--k-factor is {self.value:g}, but must be from 0.01 to 100")
        return {"value": self.value}

"""The options that the commands share for K, the tool, the casing, and what is known of the well.

Each group is a class whose fields are its options. A command marked ``with_groups`` takes a group
as one parameter.
"""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, is_dataclass
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.columns import DepthColumn
from service.cli.options import option, quantity
from service.errors import InputError

if TYPE_CHECKING:
    from dsp.earth import Casing, Tool
    from service.config.casing import CasingSettings
    from service.config.kfactor import KFactorSettings
    from service.config.measurement import MeasurementSettings
    from service.config.site import SiteSettings
    from service.config.well import ToolSettings, WellFile
    from service.kfactor import Solver


class Method(StrEnum):
    SELF = "self"
    SURVEY = "survey"
    WELL = "well"
    TIE = "tie"
    FIXED = "fixed"


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each group's options in place of the parameter that takes the group."""
    groups: dict[str, Any] = {}
    parameters = []
    for name, own in inspect.signature(command).parameters.items():
        each = [own]
        if is_dataclass(own.annotation):
            groups[name] = own.annotation
            fields = inspect.signature(groups[name]).parameters.values()
            each = [field.replace(name=f"{name}_{field.name}") for field in fields]
        parameters += [one.replace(kind=one.KEYWORD_ONLY) for one in each]

    @wraps(command)
    def spelt_out(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(*(given.pop(f"{name}_{key}") for key in group.__dataclass_fields__))
        command(**given)

    vars(spelt_out)["__signature__"] = inspect.Signature(parameters)
    spelt_out.__annotations__ = {one.name: one.annotation for one in parameters}
    return spelt_out


def _k(text: str, *names: str) -> Any:
    return option(text, *names, panel="K factor")


def _length(name: str, text: str, panel: str = "The well") -> Any:
    return quantity("length", name, help=text, panel=panel)


def _text(name: str, metavar: str, text: str, panel: str = "The well") -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)


PIPE_PANEL = "The tool and the casing"
CasingRadius = Annotated[
    float | None, _length("--casing-radius", "Outer radius. Default: 0.1.", PIPE_PANEL)
]
CasingSize = Annotated[
    str | None, _text("--casing-size", "SIZE", "Outer diameter: 7in, 9-5/8, 178mm.", PIPE_PANEL)
]
CasingWeight = Annotated[
    str | None, _text("--casing-weight", "WEIGHT", "With the size: 26lb/ft, 38.7kg/m.", PIPE_PANEL)
]

ShoeDepth = Annotated[float | None, _length("--shoe-depth", "Where the pipe ends.")]
Surface = Annotated[
    bool,
    option("Depths are from the surface. Default: endless pipe.", "--surface", panel="The well"),
]

_OPTION_OF = {
    "shoe_depth_m": "--shoe-depth",
    "return_distance_m": "--return-distance",
    "reference_distance_m": "--reference-distance",
    "cement_resistivity_ohmm": "--cement-resistivity",
    "hole_diameter_m": "--hole-diameter",
    "cement_top_m": "--cement-top",
    "outer_shoe_depth_m": "--outer-shoe-depth",
    "outer_diameter_m": "--outer-size",
    "outer_radius_m": "--casing-radius",
    "size": "--casing-size",
    "weight": "--casing-weight",
}


@contextmanager
def _blaming_options() -> Iterator[None]:
    """Report a refused setting under the name of its option."""
    from pydantic import ValidationError

    from service.config.base import SettingError

    try:
        yield
    except (ValidationError, SettingError) as error:
        cause: Any = error
        key = ""
        if isinstance(error, ValidationError):
            problem = error.errors()[0]
            cause = problem.get("ctx", {}).get("error") or problem["msg"].removeprefix("Input ")
            key = "".join(map(str, problem["loc"][:1]))
        key, message = getattr(cause, "key", key), str(cause)
        message = re.sub(r"\w+_\w+", lambda word: _OPTION_OF.get(word[0], word[0]), message)
        raise InputError(f"{_OPTION_OF.get(key, key)}: {message}") from None


@dataclass(frozen=True)
class ToolOptions:
    """What was typed of the tool."""

    spacing_m: Annotated[
        float | None, _length("--spacing", "Between neighbouring taps. Default: 0.5.", PIPE_PANEL)
    ] = None
    source_offset_m: Annotated[
        float | None,
        _length(
            "--source-offset",
            "From the centre to each current electrode. Default: 2, or 1.5 beyond an array.",
            PIPE_PANEL,
        ),
    ] = None
    taps: Annotated[int | None, option("3 to 8. Default: 3.", "--taps", panel=PIPE_PANEL)] = None

    def tool(self, base: "ToolSettings | None" = None, taps: int | None = None) -> "Tool":
        """``base``, changed as given. An array's electrodes keep clear of its outer taps."""
        from dsp.earth import Tool
        from service.config.well import SOURCE_GAP_M, ToolSettings

        base = base or ToolSettings()
        spacing_m = base.spacing_m if self.spacing_m is None else self.spacing_m
        taps = (taps or base.taps) if self.taps is None else self.taps
        offset_m = base.source_offset_m
        if "source_offset_m" not in base.model_fields_set:
            usual_m = ToolSettings().source_offset_m
            offset_m = spacing_m * (taps - 1) / 2 + SOURCE_GAP_M if taps > 3 else usual_m
        given_m = self.source_offset_m
        return Tool(spacing_m, offset_m if given_m is None else given_m, taps)


@dataclass(frozen=True)
class CasingOptions:
    """What was typed of the casing."""

    size: CasingSize = None
    weight: CasingWeight = None
    radius_m: CasingRadius = None

    def _require_one_size(self) -> None:
        if self.size is not None and self.radius_m is not None:
            raise InputError("give --casing-size or --casing-radius, not both")
        if self.size is None and self.weight is not None:
            raise InputError("--casing-weight needs --casing-size")

    def settings(self, base: "CasingSettings") -> "CasingSettings":
        """``base``, or the named pipe in ordinary steel with ``base``'s permeability."""
        from service.config.casing import CasingSettings

        self._require_one_size()
        if self.size is None:
            radius = {} if self.radius_m is None else {"outer_radius_m": self.radius_m}
            keys = base.model_dump() | radius
        elif self.weight is None:
            raise InputError("--casing-size needs --casing-weight, such as 26lb/ft")
        else:
            keys = {"size": self.size, "weight": self.weight}
            keys |= base.model_dump(include={"relative_permeability"})
        with _blaming_options():
            return CasingSettings.model_validate(keys)

    def measured(self) -> "Casing":
        """For a table of voltages, which tells the wall itself: only the radius need be given."""
        from dsp.earth import Casing
        from service.config.casing import CasingSettings, parse_size

        self._require_one_size()
        if self.weight is not None:
            return self.settings(CasingSettings()).to_casing()
        radius_m = Casing().outer_radius_m if self.radius_m is None else self.radius_m
        radius_m = radius_m if self.size is None else parse_size(self.size) / 2
        return Casing(radius_m, wall_m=radius_m / 10)


@dataclass(frozen=True)
class WellOptions:
    """What was typed of the well."""

    shoe_depth_m: ShoeDepth = None
    return_distance_m: Annotated[
        float | None,
        _length("--return-distance", "Of the current's return from the well; 0 is the wellhead."),
    ] = None
    reference_distance_m: Annotated[
        float | None,
        _length("--reference-distance", "Of the potential's reference, on the well's other side."),
    ] = None
    cement_resistivity_ohmm: Annotated[
        float | None, _text("--cement-resistivity", "OHMM", "With --hole-diameter.")
    ] = None
    hole_diameter_m: Annotated[
        str | None, _text("--hole-diameter", "SIZE", "Which the cement fills: 8.5in, 216mm.")
    ] = None
    cement_top_m: Annotated[
        float | None, _length("--cement-top", "Default: cement all the way up.")
    ] = None
    outer_shoe_depth_m: Annotated[
        float | None, _length("--outer-shoe-depth", "Where a second string round the casing ends.")
    ] = None
    outer_diameter_m: Annotated[
        str | None,
        _text("--outer-size", "SIZE", "Of that string. Default: 1.375 times the casing."),
    ] = None

    def settings(self, pipe_radius_m: float, base: "SiteSettings | None" = None) -> "SiteSettings":
        """What ``base`` knows, changed as the options say."""
        from service.config.site import SiteSettings

        with _blaming_options():
            site = SiteSettings.model_validate((base.site() if base else {}) | self._typed())
            site.require_room(pipe_radius_m)
        return site

    def described(self, file: "WellFile", casing: CasingOptions) -> "WellFile":
        """A description, with the options in place of its own keys."""
        keys = {key: getattr(file, key) for key in file.model_fields_set}
        keys |= self._typed() | {"casing": casing.settings(file.casing)}
        if self.cement_resistivity_ohmm is not None:
            keys.pop("cement", None)
        with _blaming_options():
            return file.model_validate(keys)

    def _typed(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class KOptions:
    """What was typed of K."""

    method: Annotated[
        Method | None,
        _k(
            "self: K from each station alone. survey: from all the stations together. "
            "The other three follow from --well, --tie and --k-factor.",
            "--k-method",
        ),
    ] = None
    value: Annotated[float | None, _k("A fixed K.", "--k-factor")] = None
    well: Annotated[Path | None, _k("K from this YAML description.", "--well")] = None
    tie: Annotated[Path | None, _k("K from a tie to this open-hole log.", "--tie")] = None
    tie_curve: Annotated[str | None, _k("Default: its deep resistivity.", "--tie-curve")] = None
    tie_top_m: Annotated[float | None, _length("--tie-top", "Of unchanged rock.", "K factor")] = (
        None
    )
    tie_bottom_m: Annotated[
        float | None, _length("--tie-bottom", "Of unchanged rock.", "K factor")
    ] = None
    correct_bypass: Annotated[
        bool | None,
        _k(
            "Allow for the compensation current that goes round the taps. Default: on.",
            "--bypass-correction/--no-bypass-correction",
        ),
    ] = None
    depth_column: DepthColumn = None

    def settings(self, base: "KFactorSettings") -> "KFactorSettings":
        """``base``, changed as the options say."""
        from service.config.kfactor import KFactorSettings

        bypass = base.correct_bypass if self.correct_bypass is None else self.correct_bypass
        needs = {Method.FIXED: "--k-factor", Method.WELL: "--well", Method.TIE: "--tie"}
        values = (self.value, self.well, self.tie)
        given = [m for m, value in zip(needs, values, strict=True) if value is not None]
        of_tie = {self.tie_curve, self.tie_top_m, self.tie_bottom_m, self.depth_column}
        if self.tie is None and of_tie != {None}:
            raise InputError("--tie-curve, --tie-top, --tie-bottom and --depth-column need --tie")
        if len({*given, *filter(None, [self.method])}) > 1:
            typed = [needs[m] for m in given] + [f"--k-method {self.method}"] * bool(self.method)
            raise InputError(f"{' and '.join(typed)} ask for different K factors: choose one")
        method = given[0] if given else self.method or Method(base.method)
        if method == Method.SELF == self.method:
            return KFactorSettings(correct_bypass=bypass, keep_self=True)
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
            tie = TieSettings(
                file=self.tie.absolute(),
                curve=self.tie_curve,
                depth_column=self.depth_column,
                top_m=top_m,
                bottom_m=bottom_m,
            )
            return {"tie": tie}
        if self.value is not None and not 0.01 <= self.value <= 100:
            raise InputError(f"--k-factor is {self.value:g}, but must be from 0.01 to 100")
        return {"value": self.value}


def solver_from(
    tool: "Tool",
    of_casing: CasingOptions,
    of_well: WellOptions,
    of_k: KOptions,
    surface: bool,
    store: "MeasurementSettings | None" = None,
) -> "Solver":
    """The solver that the options ask for, over what a store knows."""
    from service.kfactor import KFactorSettings, Solver

    settings = of_k.settings(
        store.k_factor.finished() if store else KFactorSettings(method="survey")
    )
    as_stored = store and of_casing == CasingOptions()
    casing = store.casing.to_casing() if store and as_stored else of_casing.measured()
    site = of_well.settings(casing.outer_radius_m, store.well if store else None)
    known = bool(as_stored or of_casing.weight)
    return Solver(
        settings, tool, casing, casing_known=known, surface=surface or bool(store), site=site
    )

"""The demo's folder: its config, the log drawn beside the truth, and what the log says."""

import json
import math
import re
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from dsp.errors import DataError
from service.config import load_config
from service.config.casing import CasingSettings
from service.config.jobs import MAX_STATIONS
from service.config.measurement import DriveSettings
from service.config.model import Config
from service.config.physics import spare_range
from service.config.shipped import ARRAY_PART, ARRAY_TAPS, ToolKind, shipped
from service.config.well import LogSettings, ToolSettings
from service.daemon.store_writer import locked
from service.errors import InputError
from service.formats.atomic import replacing
from service.store import read_survey

CONFIG, STORE, LOGS = "config.yaml", "log.sqlite", ("log.las", "log.png")
INVERTED, REPORT = ("beds.las", "beds.png"), "report.png"
PRODUCTS: tuple[str, ...] = (*LOGS, *INVERTED, REPORT)
DEFAULT_STATIONS = 60
_CURRENTS_A = (0.01, 10.0)
_WORN = 1.4  # the signal in the demo's thinned pipe over the nominal, with room for drift
_ARRAY_CHANGES = {
    "noise: bench": "noise: field",
    "precision: 0.04": "precision: 0.05",
    "max_drive_s: 90": "max_drive_s: 120",
    "zero_test_s: 240": "zero_test_s: 500",
    "crosstalk_v: [5e-9, 2e-9]": "crosstalk_v: [5e-9, 2e-9, -3e-9, 4e-9, 1e-9]",
}


@dataclass(frozen=True)
class Choices:
    """What the command line may change."""

    seed: int = 0
    earth: Path | None = None
    curve: str | None = None
    top_m: float | None = None
    bottom_m: float | None = None
    step_m: float | None = None
    casing_size: str | None = None
    casing_weight: str | None = None
    current_a: float | None = None
    depth_unit: str | None = None
    depth_column: str | None = None
    tool: ToolKind = ToolKind.THESIS

    @property
    def taps(self) -> ToolSettings:
        """The tool's."""
        return ToolSettings(taps=ARRAY_TAPS) if self.tool is ToolKind.ARRAY else ToolSettings()

    @property
    def stride_m(self) -> float:
        """From one set-down to the next."""
        return self.taps.depths * self.taps.spacing_m if self.step_m is None else self.step_m


def _quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)  # a JSON string is a YAML string


def _interval(choices: Choices, usual_m: tuple[float, float]) -> tuple[float, float]:
    top_m, bottom_m, span_m = choices.top_m, choices.bottom_m, usual_m[1] - usual_m[0]
    if top_m is None:
        top_m = usual_m[0] if bottom_m is None else max(bottom_m - span_m, 0)
    if bottom_m is None:
        bottom_m = top_m + span_m
    if not 0 <= top_m <= bottom_m:
        raise InputError(f"--top ({top_m:g} m) must be between the surface and --bottom")
    if not max(0.001, (bottom_m - top_m) / MAX_STATIONS) <= choices.stride_m:
        raise InputError(f"--step must be 1 mm or more, and give at most {MAX_STATIONS} stations")
    return top_m, bottom_m


def _instrument(choices: Choices) -> str:
    """The blocks for a chosen pipe and current, with less gain if the signal would clip."""
    lines, casing = [], CasingSettings()
    if choices.tool is ToolKind.ARRAY:
        lines += [f"tool: {{taps: {ARRAY_TAPS}}}\n", f"amplifier: {{part: {ARRAY_PART}}}\n"]
        choices = (
            choices
            if choices.casing_size
            else replace(choices, casing_size="7in", casing_weight="26lb/ft")
        )
        choices = replace(choices, current_a=6.0) if choices.current_a is None else choices
    if choices.casing_size:
        casing = CasingSettings(size=choices.casing_size, weight=choices.casing_weight)
        size, weight = _quoted(choices.casing_size), _quoted(choices.casing_weight)
        lines.append(f"casing: {{size: {size}, weight: {weight}}}\n")
    drive = DriveSettings()
    if (current_a := choices.current_a) is not None:
        if not _CURRENTS_A[0] <= current_a <= _CURRENTS_A[1]:
            raise InputError("--current must be from {:g} to {:g} A".format(*_CURRENTS_A))
        drive = DriveSettings(current_a=current_a)
        lines.append(f"drive: {{current_a: {current_a:.10g}}}\n")
    config = Config(backend="sim", casing=casing, drive=drive)
    if choices.tool is ToolKind.THESIS and (used := (1 - spare_range(config)) * _WORN) > 1:
        lines.append(f"amplifier: {{gain: {config.amplifier.gain / used // 100 * 100:.0f}}}\n")
    return "".join(lines) + "\n" * bool(lines)


def _plan(choices: Choices, top_m: float, bottom_m: float) -> str:
    """The set-downs whose stations run from one depth to the other."""
    step_m = choices.stride_m
    if reach_m := (choices.taps.depths - 1) * choices.taps.spacing_m / 2:
        steps = max(math.ceil((bottom_m - top_m - 2 * reach_m) / step_m - 1e-6), 0)
        top_m, bottom_m = top_m + reach_m, top_m + reach_m + steps * step_m
    return f"plan: {{top_m: {top_m:.10g}, bottom_m: {bottom_m:.10g}, step_m: {step_m:.10g}}}"


def config_text(choices: Choices) -> tuple[str, str | None]:
    """The demo's config, and which curve it took from a real log."""
    text = (shipped("config") / "demo.yaml").read_text()
    text = text.replace("seed: 0", f"seed: {choices.seed}")
    text = text.replace("station:\n", f"{_instrument(choices)}station:\n", 1)
    if choices.tool is ToolKind.ARRAY:
        for thesis, array in _ARRAY_CHANGES.items():
            text = text.replace(thesis, array)
    usual_m, description = (2000.0, 2024.0), None
    if choices.earth:
        from service.formats.logs import read_resistivity

        log = read_resistivity(
            choices.earth, choices.curve, choices.depth_unit, choices.depth_column
        )
        known_m = log.depth_m[np.isfinite(log.resistivity_ohmm)]
        middle_m = round(float(np.median(known_m)))
        half_m = min(
            DEFAULT_STATIONS * choices.stride_m / choices.taps.depths / 2, np.ptp(known_m) // 2
        )
        top_m, bottom_m = _interval(choices, (middle_m - half_m, middle_m + half_m))
        if top_m < known_m[0] - choices.stride_m or bottom_m > known_m[-1] + choices.stride_m:
            raise InputError(
                f"{choices.earth}: {log.curve} has values from {known_m[0]:.1f} to "
                f"{known_m[-1]:.1f} m, which does not cover {top_m:g} to {bottom_m:g} m"
            )
        keys = {"file": choices.earth.resolve(), "curve": log.curve}
        keys |= {"depth_unit": choices.depth_unit, "depth_column": choices.depth_column}
        earth = ", ".join(f"{key}: {_quoted(value)}" for key, value in keys.items() if value)
        text = text[: text.index("    beds:")] + f"    log: {{{earth}}}\n"
        text = text.replace("name: Demo", f"name: {_quoted(log.well or choices.earth.stem)}")
        description = log.description
    elif choices.curve:
        raise InputError("--curve names a curve of the log given with --earth")
    else:
        top_m, bottom_m = _interval(choices, usual_m)
    return re.sub(r"(?m)^plan: .*$", _plan(choices, top_m, bottom_m), text), description


def prepare(folder: Path, text: str) -> Path | None:
    """Write the config. An earlier, different demo is moved to a subfolder, which is returned."""
    config = folder / CONFIG
    old = config.read_bytes() if config.is_file() else None
    if old == text.encode():
        return None
    aside = None
    if any((folder / name).exists() for name in (CONFIG, STORE, *PRODUCTS)):
        if old is None or old.splitlines()[:1] != text.encode().splitlines()[:1]:
            raise InputError(f"{folder} holds a config or a log that is not the demo's")
        aside = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
        with locked(folder / STORE):
            aside.mkdir()
            for name in (f"{STORE}-wal", f"{STORE}-shm", STORE, *PRODUCTS, CONFIG):
                if (folder / name).exists():
                    (folder / name).rename(aside / name)
    with replacing(config) as scratch:
        scratch.write_text(text, encoding="utf-8")
    return aside


def draw(folder: Path) -> str:
    """Write the log and its beds beside the truth, which nothing else above the drivers may see."""
    from service.export import export_survey
    from service.modelling.inversion import invert_store

    described = load_config(folder / CONFIG).simulated_well()
    truth = np.vectorize(described.to_well().resistivity_at, otypes=[float])
    survey = read_survey(folder / STORE)
    if not survey.stations:
        return "no station was stored"
    for name in LOGS:
        export_survey(survey, folder / name, truth=truth, store=folder / STORE)
    errors = [  # a station with no value counts as wholly wrong
        abs((station.resistivity_ohmm or np.inf) / truth(station.depth_m) - 1)
        for station in survey.stations
    ]
    median = float(np.median(errors))
    score = f"median error {median:.1%}" if np.isfinite(median) else "most are beyond its range"
    lines, names = [f"{len(errors)} simulated stations, {score}"], list(LOGS)
    try:
        invert_store(folder / STORE, *(folder / name for name in INVERTED), truth=truth)
        names += INVERTED
    except DataError as error:
        lines.append(f"no beds, since {error}")
    try:
        lines.append(_interpret(folder, described.log))
        names.append(REPORT)
    except (DataError, InputError) as error:
        lines.append(f"no report, since {error}")
    return "\n".join([*lines, f"wrote {', '.join(str(folder / name) for name in names)}"])


def _interpret(folder: Path, earth: LogSettings | None) -> str:
    """Compare the log with the rock as it was drilled, and return the answer in a sentence."""
    from service.formats.units import DepthScale
    from service.interpret import Job, run_job, write_findings
    from service.interpret.words import headline

    log = earth or LogSettings(file=shipped("config") / "demo-open-hole.csv")
    findings = run_job(
        Job(
            survey=folder / STORE,
            open_hole=log.file,
            curve=log.curve,
            depth_unit=log.depth_unit,
            depth_column=log.depth_column,
            shift_m=0.0,  # the demo's winch makes no error
        )
    )
    write_findings(findings, folder / REPORT)
    return headline(findings, DepthScale(feet=False))

"""Between the ``em`` command and ``dsp.em``: channels as typed, and results as rows."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsp.em import (
    Geometry,
    HorizontalSheet,
    Loop,
    Options,
    OreSphere,
    SteepSheet,
    measure_reference,
)
from dsp.em.geometry import Axis
from dsp.em.references import CONDUCTANCES_S, Measured, Reference
from dsp.em.results import CoilMatch, Match, Profile
from dsp.errors import DataError
from service.companions.em.coils import Reading, read_coils
from service.errors import InputError
from service.formats.units import parse_quantity

_KINDS: dict[str, type[HorizontalSheet | SteepSheet | OreSphere]] = {
    "horizontal": HorizontalSheet,
    "steep": SteepSheet,
    "sphere": OreSphere,
}
_CHANNEL = re.compile(r"\s*([a-z]+)\s*(?::([^@]+))?(?:@(.+))?")


def _parse_channel(text: str, overburden_s: float) -> list[Reference]:
    wrong = InputError(
        f"--channel {text!r} should be {', '.join(_KINDS)}, then optionally conductances and a "
        "depth, as in steep:6.4,12.8@30m"
    )
    match = _CHANNEL.fullmatch(text.lower())
    if not match or match[1] not in _KINDS:
        raise wrong
    try:
        conductances_s = [float(one) for one in match[2].split(",")] if match[2] else CONDUCTANCES_S
    except ValueError:
        raise wrong from None
    depth_m = parse_quantity(match[3] or 0, "length")
    cover_s = overburden_s if depth_m else 0.0
    return [_KINDS[match[1]](conductance_s, depth_m, cover_s) for conductance_s in conductances_s]


def parse_channels(texts: Sequence[str], overburden_s: float | None) -> list[Reference]:
    """The references that ``--channel`` names; the overburden delays those that have a depth."""
    if overburden_s is not None and not any("@" in text for text in texts):
        raise InputError("--overburden needs a channel with a depth, such as --channel steep@30m")
    return [one for text in texts for one in _parse_channel(text, overburden_s or 0.0)]


def read_reference(path: Path, geometry: Geometry, reading: Reading) -> Measured:
    """The response recorded in a file, as a channel named after it."""
    name = "measured_" + re.sub(r"\W+", "_", path.stem).lower()
    try:
        return measure_reference(name, read_coils(path, reading), geometry)
    except DataError as error:
        raise InputError(f"{path}: {error}") from error


def with_records(
    options: Options,
    measured: Sequence[Path],
    carrier: Path | None,
    carrier_decay_s: float | None,
    read: Callable[[Path], Measured],
) -> Options:
    """``options`` with recorded channels added, and with the carrier's own response."""
    references = [*options.channels, *map(read, measured)] if measured else options.references
    eddies: list[Reference] = [] if carrier_decay_s is None else [Loop(carrier_decay_s)]
    return replace(
        options, references=references, carrier=eddies + ([read(carrier)] if carrier else [])
    )


def _coils(profile: Profile, match: Match) -> list[tuple[str, CoilMatch]]:
    """Each coil's prefix in a row, and its result."""
    blank = (math.nan,) * len(profile.channels)
    missing = CoilMatch(blank, blank, math.nan, math.nan)
    return [(_prefix(axis), match.coils.get(axis, missing)) for axis in profile.axes]


def _prefix(axis: Axis) -> str:
    return "" if axis == "z" else f"{axis}_"


def full_row(profile: Profile, match: Match, metal: bool) -> dict[str, Any]:
    """Everything about one window, for JSON and CSV."""
    row: dict[str, Any] = {
        "time_s": match.time_s,
        "conductance_s": match.conductance_s,
        "sigma_s": match.sigma_s,
        **({"metal": match.metal} if metal else {}),
    }
    for prefix, coil in _coils(profile, match):
        for name, amplitude, sigma in zip(
            profile.channels, coil.amplitude, coil.sigma, strict=True
        ):
            row |= {prefix + name: amplitude, f"{prefix}{name}_sigma": sigma}
        row |= {f"{prefix}residual": coil.residual, f"{prefix}misfit": coil.misfit}
    return row | {
        "target_depth_m": match.target_depth_m,
        "target_depth_sigma_m": match.target_depth_sigma_m,
        "swing_per_s": match.swing_per_s,
        "delay_s": match.delay_s,
        "repetition_hz": profile.repetition_hz,
        "cycles": profile.cycles,
        "flags": [str(flag) for flag in match.flags],
    }


def _with_sigma(value: float, sigma: float) -> str | None:
    """Two figures of the sigma at most, and the value to match."""
    if not math.isfinite(value + sigma):
        return None
    places = min(max(-math.floor(math.log10(sigma / 3)), 0), 3) if sigma else 3
    return f"{value:.{places}f}({max(sigma * 10**places, 1):.0f})" if value else "0"


def brief_row(profile: Profile, match: Match, metal: bool) -> dict[str, Any]:
    """One window of the z coil, narrow enough for a terminal."""
    coil = dict(_coils(profile, match))[""]
    verdict = _with_sigma(match.conductance_s, match.sigma_s)
    amplitudes = map(_with_sigma, coil.amplitude, coil.sigma)
    return {
        "time_s": f"{match.time_s:.3f}",
        **({"metal": match.metal} if metal else {"conductance_s": verdict}),
        **dict(zip(profile.channels, amplitudes, strict=True)),
        "residual": f"{coil.residual:.1e}" if match.coils else None,
        "flags": [str(flag) for flag in match.flags],
    }

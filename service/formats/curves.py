"""What every log format is read into, and the usual names and nulls of its curves."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsp.arrays import Floats
from service.errors import InputError
from service.formats.preamble import Preamble


@dataclass(frozen=True)
class RawCurve:
    """One column, in the file's own units and order."""

    name: str
    unit: str
    description: str
    values: Floats
    problem: str = ""
    """Why it cannot be used. A bad cell matters only to someone who wants its curve."""
    cells: Sequence[str] = ()
    """The text of a LAS column that has a problem, which may be one of dates."""


@dataclass(frozen=True)
class RawLog:
    """Frames of columns. A frame's columns share their rows; DLIS and LIS have several."""

    kind: str
    frames: list[list[RawCurve]]
    header: dict[str, str] = field(default_factory=dict)
    header_units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    preamble: Preamble = field(default_factory=Preamble)
    """What a text file says above its rows."""
    lines: Sequence[int] = ()
    """Each row's line in a LAS file."""


DLISIO_ERRORS = (RuntimeError, ValueError, EOFError, OSError, LookupError, TypeError)
CUT_SHORT = "the file is damaged, padded or cut short, and was read up to there"


def damaged(path: Path, kind: str, cause: object) -> InputError:
    """The error for a tape that dlisio cannot read, with the first line of its reason."""
    reason = next(iter(str(cause).strip().splitlines()), "")
    return InputError(f"{path} is a damaged {kind} file: {' '.join(reason.split())}")


def left_out_note(names: Sequence[str]) -> list[str]:
    """A note on a tape's channels that are not curves, if it has any."""
    some = ", ".join(list(dict.fromkeys(names))[:20])
    return [f"left out, since they hold no single number at each depth: {some}"] if names else []


# Within a tier no name is preferred; an earlier tier beats a later.


def _tiers(*tiers: str) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(tier.split()) for tier in tiers)


(DEPTH_NAMES,) = _tiers(
    "DEPT DEPTH MD TDEP DEPTH_MD MDEPTH MEASURED_DEPTH DEP DPTH DEPTHM DEPTHFT PROF PROFUNDIDAD "
    "PROFONDEUR TIEFE TEUFE DYBDE DYP ГЛУБИНА"
)

THROUGH_CASING = _tiers("RCH CHFR RTCH", "RESISTIVITY")

# An interpreted or composite curve comes before the tool's own, and both before conductivity.
DEEP_RESISTIVITY = _tiers(
    "RCH",
    "RINV",
    "RT RTRUE TRUE_RESISTIVITY",
    "RDEP RDEEP RD RESD RESDEEP RES_DEP DRES DEEP_RES DEEP_RESISTIVITY RESISTIVITY_DEEP",
    "ILD RILD LLD RLLD HLLD HDRS IDPH RLA5 RT_HRLT AT90 AHT90 AIT90 AF90 AHF90 AO90 AHO90 RT90 "
    "M2R9 M2RX M1R9 RLL3D БК",
    "AT60 AHT60 AF60 RT60 RLA4 P40H P34H RACEHM RPCEHM",
    "RES RESISTIVITY RESIST RHO_OHMM FORMATION_RESISTIVITY",
    "CILD CLLD CDEP CD CT COND CON CIDP CONDUCTIVITY DEEP_CONDUCTIVITY AHFCO90 HDCN",
)
CONDUCTIVITY = DEEP_RESISTIVITY[-1]

# These say nothing of how deep the curve reads, nor whether it is the rock's at all.
VAGUE = (*DEEP_RESISTIVITY[-2], "CT", "COND", "CON", "CONDUCTIVITY")
(FLUID,) = _tiers("RM RMUD RMF RMC RMS RMB AMF AHMF MRES RFL RFLU FRES FCOND CMUD RW RWA")

(SLOWNESS,) = _tiers("DT DTC DTCO DTS DTSM DT4P AC SONIC SLOWNESS")

POROSITY = _tiers("PHIE PHIF PIGE", "PHIT PHI POR PORO POROSITY", "PHIX PHIA PHIND PXND")
GAMMA_RAY = _tiers("GR GAMMA GAMMA_RAY GRC GR_EDTC ECGR", "CGR HCGR", "SGR HSGR GRD GRS GAM")
DENSITY = _tiers("RHOB RHOZ DEN ZDEN DENS DENSITY BULK_DENSITY RHO8 ZDNC")
SHALE_VOLUME = _tiers("VSH VSHALE VSH_GR VSHGR", "VCL VCLAY VWCL")

# No log reads these.
_ALWAYS = (-999.25, -999.0, -999.99, -999.9, -9999.0, -9999.25, -9999.99, -99999.0, -32767.0)
# A log could read these, so they are null only where it reads nothing else near them.
_WHEN_ALONE = (999.25, 999.99, 9999.0, 9999.25, 9999.99, 99999.0, -99.0, -99.99, -99.25)
_HUGE = 1e29


def without_nulls(values: Floats, declared: float | None) -> tuple[Floats, set[float]]:
    """``values`` with NaN for null, and the undeclared nulls that were found."""
    clean = np.where(np.abs(values) < _HUGE, values, np.nan)
    found = set()
    for null in (*([] if declared is None else [declared]), *_ALWAYS, *_WHEN_ALONE):
        distance = np.abs(clean - null)
        hits = distance <= 1e-7 * abs(null)  # single precision, in DLIS
        if not hits.any():
            continue
        if null != declared:
            if null in _WHEN_ALONE and (~hits & (distance < 0.2 * abs(null))).any():
                continue
            found.add(null)
        clean[hits] = np.nan
    return clean, found

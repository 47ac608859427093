"""Numbers with an optional unit, as typed on the command line: ``5200ft``, ``5 nV``."""

import math
import re

from service.errors import InputError

FOOT_M = 0.3048

_UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": FOOT_M, "in": 0.0254},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86_400.0},
    "voltage": {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9},
    "current": {"A": 1.0, "mA": 1e-3},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6},
    "resistance": {"ohm": 1.0, "kohm": 1e3},
    "fraction": {"%": 1e-2},
}
_KINDS = {
    "m": "length",
    "s": "time",
    "v": "voltage",
    "a": "current",
    "hz": "frequency",
    "ohm": "resistance",
}
_OTHER_UNITS = re.compile(r"_per_|_(ohmm|h|db|ppm)$")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,]*)\s*")


def parse_quantity(text: str | float, kind: str) -> float:
    """The SI value of ``text``. A bare number is already SI."""
    units = _UNITS[kind]
    match = _QUANTITY.fullmatch(str(text))
    if match:
        unit = match[2].replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
        # Only the exact spelling is mega: in any other case the letter might be milli.
        folded = {name.lower(): value for name, value in units.items() if name[0] != "M"}
        scale = ({"": 1.0} | units).get(unit, folded.get(unit.lower()))
        if scale is not None and math.isfinite(value := float(match[1]) * scale):
            return value
    raise InputError(
        f"{str(text)!r} is not a {kind}: write a number with a decimal point, "
        f"alone or followed by {', '.join(units)}"
    )


def kind_of(key: str) -> str | None:
    """What a setting holds, by the unit that ends its name. One with no unit may be in percent."""
    return None if _OTHER_UNITS.search(key) else _KINDS.get(key.rpartition("_")[2], "fraction")

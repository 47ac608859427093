"""The ways in which files spell units, and column names that carry one."""

import re
import unicodedata

from service.formats.units import FOOT_M


def _spellings(groups: dict[float, str]) -> dict[str, float]:
    return {name: scale for scale, names in groups.items() for name in names.split()}


# Keyed by the unit converted to. Spellings are as ``_fold`` leaves them.
_SCALES = {
    "m": _spellings(
        {
            1.0: "m meter meters metre metres mtr mtrs metro metros mmd mrkb м метр метер метры",
            FOOT_M: "ft f feet foot ' ftus usft ftmd ftkb pies",
            0.0254: 'in inch inches "',
            0.00254: "0.1in 1in/10",
            1e-2: "cm",
            1e-3: "mm",
            1e3: "km",
        }
    ),
    "s": _spellings(
        {
            1.0: "s sec secs second seconds",
            1e-3: "ms msec millisecond milliseconds",
            1e-6: "us usec microsecond microseconds",
            1e-9: "ns nsec",
            60.0: "min mins minute minutes",
            3600.0: "h hr hrs hour hours",
        }
    ),
    "v": _spellings(
        {
            1.0: "v volt volts",
            1e-3: "mv millivolt millivolts",
            1e-6: "uv microvolt microvolts",
            1e-9: "nv nanovolt nanovolts",
        }
    ),
    "a": _spellings({1.0: "a amp amps ampere amperes", 1e-3: "ma", 1e-6: "ua", 1e3: "ka"}),
    "hz": _spellings({1.0: "hz hertz", 1e3: "khz"}),
    "ohmm": _spellings(
        {
            1.0: "ohmm ohmmeter ohmmeters ohmmetre ohmmetres ohmsm ohm/m ohmm2/m omm омм",
            1e-2: "ohmcm",
            FOOT_M: "ohmft",
            1e3: "kohmm",
        }
    ),
    "ohm/m": _spellings(
        {
            1.0: "ohm/m",
            1e-3: "mohm/m",
            1e-6: "uohm/m",
            1 / FOOT_M: "ohm/ft",
            1e-6 / FOOT_M: "uohm/ft",
        }
    ),
    "s/m": _spellings(
        {
            1.0: "s/m mho/m mhos/m",
            1e-3: "ms/m mmho/m mmhos/m mmho mmhos mmh/m mmo/m мсм/м",
            1e-4: "us/cm",
            0.1: "ms/cm ds/m",
        }
    ),
    "m/s": _spellings({1.0: "m/s mps", FOOT_M: "ft/s f/s fps", 1e3: "km/s"}),
    "s/m(slowness)": _spellings({1.0: "s/m", 1e-6: "us/m", 1e-6 / FOOT_M: "us/ft us/f"}),
    "v/v": _spellings(
        {
            1.0: "v/v frac fraction dec decp m3/m3 ft3/ft3 cfcf",
            1e-2: "% pu percent pct perc",
        }
    ),
}
_NO_UNIT = {"", "_", "-", "--", "---", "----", "1", "none", "unitless", "unit", "n/a", "?"}
_BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]\s*", re.DOTALL)
_LAST_WORD = re.compile(
    r"(.*?[^\s_.,/-])[\s_.,/-]+(?:in\s+)?"
    r"(ohm[\s_.-]?m|[^\W_]+(?:/|[\s_]per[\s_])[^\W_]+|[^\W_]+|%)\s*",
    re.IGNORECASE | re.DOTALL,
)
_PER_METRE = re.compile(r"(c\w*)_(m?s|m?mhos?)_m", re.IGNORECASE)  # as in cond_ms_m
_LONGEST_NAME = 200


def _fold(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).casefold().strip("()[]{} \t")
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u")
    text = text.replace("\N{GREEK SMALL LETTER OMEGA}", "ohm")
    text = re.sub(r"[\s_]per[\s_]", "/", text)
    return re.sub(r"[\s_*·⋅-]|\.(?!\d)", "", text)


def is_blank(unit: str) -> bool:
    """Whether ``unit`` is one of the ways of writing that there is none."""
    return _fold(unit) in _NO_UNIT


def is_unit(text: str) -> bool:
    """Whether ``text`` is a unit that can be converted."""
    folded = _fold(text)
    return any(folded in spellings for spellings in _SCALES.values())


def scale(written: str, wanted: str) -> float | None:
    """The factor from one unit to another, or ``None`` if they measure different things."""
    source, target = _fold(written), _fold(wanted)
    if source == target:
        return 1.0
    for spellings in _SCALES.values():
        if source in spellings and target in spellings:
            return spellings[source] / spellings[target]
    return None


def name_key(name: str) -> str:
    """A name without its case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def split_name(name: str) -> tuple[str, str]:
    """``Time (ms)`` or ``time_ms`` as ``("Time", "ms")``. The unit is empty if there is none."""
    if len(name) <= _LONGEST_NAME:
        if match := _BRACKETED.fullmatch(name):
            return match[1].strip(), match[2].strip()
        if match := _PER_METRE.fullmatch(name):
            return match[1], f"{match[2]}/m"
        if (match := _LAST_WORD.fullmatch(name)) and is_unit(match[2]):
            return match[1].strip(), match[2]
    return name.strip(), ""

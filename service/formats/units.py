"""Units: how files and people spell them, and how depths are shown."""

import math
import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

from service.errors import InputError

FOOT_M = 0.3048


def _spellings(groups: dict[float, str]) -> dict[str, float]:
    return {name: scale for scale, names in groups.items() for name in names.split()}


def _with_datum(units: str) -> str:
    """As in ``mMD`` or ``ft RKB``."""
    datums = ("", "kb", "rkb", "brt", "rt", "df", "bdf", "bgl")
    return " ".join(u + md + datum for u in units.split() for md in ("", "md") for datum in datums)


# Keyed by the unit converted to. Spellings are as ``_fold`` leaves them.
_SCALES = {
    "m": _spellings(
        {
            1.0: _with_datum("m")
            + " meter meters metr metre metres mtr mtrs metro metros м метр метер метры",
            FOOT_M: _with_datum("ft") + " f feet foot ' ftus usft pies",
            0.0254: 'in inch inches "',
            0.00254: "0.1in .1in 0.1inch .1inch 0.1inches 1in/10 in/10 1/10in 1/10inch",
            0.1: "dm",
            1e-2: "cm",
            1e-3: "mm",
            5e-4: "0.5mm .5mm",
            1e3: "km",
        }
    ),
    "s": _spellings(
        {
            1.0: "s sec secs second seconds seg segundos sek sekunden",
            1e-3: "ms msec msecs millis millisecond milliseconds мс",
            1e-6: "us usec usecs micros microsecond microseconds",
            1e-9: "ns nsec nanosecond nanoseconds",
            1e-12: "ps",
            60.0: "min mins minute minutes",
            3600.0: "h hr hrs hour hours",
        }
    ),
    "v": _spellings(
        {
            1.0: "v vdc voltdc volt volts voltios",
            1e-3: "mv mvdc mvolt mvolts millivolt millivolts мв",
            1e-6: "uv uvdc uvolt uvolts microvolt microvolts мкв",
            1e-9: "nv nanovolt nanovolts",
            1e3: "kv",
        }
    ),
    "a": _spellings(
        {
            1.0: "a adc amp amps ampere amperes",
            1e-3: "ma madc milliamp milliamps milliampere milliamperes",
            1e-6: "ua microamp microamps",
            1e3: "ka",
        }
    ),
    "ohm": _spellings(
        {1.0: "ohm ohms", 1e-3: "mohm mohms", 1e-6: "uohm", 1e3: "kohm kohms", 1e6: "megohm"}
    ),
    "hz": _spellings(
        {
            1e-3: "millihz millihertz",
            1.0: "hz hertz s/s sa/s sps samples/s samples/sec samples/second scans/s scans/sec",
            1 / 60: "samples/min samples/minute",
            1e3: "khz ks/s ksa/s ksps",
            1e6: "mhz ms/s msa/s msps",
            1e9: "ghz gs/s gsa/s gsps",
        }
    ),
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
    # Without s/m, which is siemens: one shared spelling would turn a slowness to a conductivity.
    "us/m": _spellings({1.0: "us/m usec/m uspm", 1 / FOOT_M: "us/ft us/f usec/ft usec/f uspf"}),
    "g/cm3": _spellings({1.0: "g/cm3 g/cc g/c3 gm/cc gr/cc gcc", 1e-3: "kg/m3 k/m3"}),
    "v/v": _spellings(
        {
            1.0: "v/v frac fraction dec decp m3/m3 ft3/ft3 cfcf",
            1e-2: "% pu percent pct perc",
        }
    ),
}
_NO_UNIT = {
    "",
    "_",
    "-",
    "--",
    "---",
    "----",
    "1",
    "none",
    "unitless",
    "unit",
    "units",
    "value",
    "n/a",
    "?",
}
_BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]\s*", re.DOTALL)
_LAST_WORD = re.compile(
    r"(.*?[^\s_.,/-])[\s_.,/-]+(?:in\s+)?"
    r"(ohm[\s_.-]?m|[^\W_]+(?:/|[\s_]per[\s_])[^\W_]+|[^\W_]+|%)\s*",
    re.IGNORECASE | re.DOTALL,
)
_OVER_UNIT = re.compile(r"(.*[\s_]([^\W_]{5,}))/(\w+)")  # Comp current/mA, but not Speed m/min
_PER_METRE = re.compile(r"(c\w*)_(m?s|m?mhos?)_m", re.IGNORECASE)  # as in cond_ms_m
_RUN_TOGETHER = re.compile(r"(ch\d+|depth|time|voltage|current)(?!s$)([a-zµμ]+)", re.IGNORECASE)
_LETTERED = re.compile(r"(ch|chan|channel|input|probe|coil|phase)[\s_-]+[a-h]", re.IGNORECASE)
_ASIDE = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_LONGEST_NAME = 200
# What can be typed, with the spellings that a refusal suggests. The first is the SI unit.
_KINDS = {
    "length": ("m", "cm", "mm", "km", "ft", "in"),
    "time": ("s", "ms", "us", "min", "h", "d"),
    "voltage": ("V", "mV", "uV", "nV"),
    "current": ("A", "mA"),
    "frequency": ("Hz", "mHz", "kHz", "MHz"),
    "resistance": ("ohm", "kohm"),
    "fraction": ("fraction", "%"),
}
_DAYS = ("d", "day", "days")  # only when typed: in a header, RES_D and Day are not durations
_OTHER_UNITS = re.compile(r"_per_|_(ohmm|h|db|ppm)$")
_TERM = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*+([^\d\s.,]*+)\s*+")


def _fold(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).strip("()[]{} \t")
    # Logs are often all in capitals, so only mixed case tells milli from mega.
    text = re.sub("^M(?=[Oo]hm|\N{GREEK CAPITAL LETTER OMEGA})", "meg", text)
    text = re.sub("^m(?=Hz)", "milli", text).casefold()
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
    name = name.strip().translate(_WIDE_BRACKETS)
    if len(name) > _LONGEST_NAME:
        return name, ""
    bare = " ".join(_ASIDE.sub(" ", name).split())
    asides = [part.strip() for aside in _ASIDE.findall(name) for part in re.split("[,;]", aside)]
    if units := list(filter(is_unit, asides)):
        return bare, units[-1]
    if re.search(r"\[\d+\]$", name):  # an element of an array
        return name, ""
    if (match := _BRACKETED.fullmatch(name)) and not re.search(r"[:#]|\d$", match[2]):
        return match[1].strip(), match[2].strip()  # an unknown unit, rather than a serial number
    if _LETTERED.fullmatch(bare):  # Channel A is not in amperes
        return bare, ""
    if match := _PER_METRE.fullmatch(bare):
        return match[1], f"{match[2]}/m"
    for form in (_LAST_WORD, _RUN_TOGETHER):
        if (match := form.fullmatch(bare)) and is_unit(match[2]):
            return match[1].strip(), match[2]
    if (match := _OVER_UNIT.fullmatch(bare)) and is_unit(match[3]) and not is_unit(match[2]):
        return match[1], match[3]
    if match := _BRACKETED.fullmatch(name):
        return match[1].strip(), match[2].strip()
    return name, ""


def _typed_scale(unit: str, si_unit: str) -> float | None:
    if si_unit == "s" and unit.lower() in _DAYS:
        return 86_400.0
    unclear = unit.lower() == "mhz" and unit not in ("mHz", "MHz")
    return None if unclear else scale(unit or si_unit, si_unit)


def parse_quantity(text: str | float, kind: str) -> float:
    """The SI value of ``5200ft``, ``5 nV`` or ``1h 30min``. A bare number is already SI."""
    units, typed = _KINDS[kind], str(text).strip()
    size = typed[1:] if typed.startswith(("-", "+")) else typed
    terms = _TERM.findall(size) if not _TERM.sub("", size) else []
    scales = [_typed_scale(unit, units[0]) or math.nan for _, _, unit in terms]
    falling = all(a > b for a, b in pairwise(scales)) and all(unit for _, _, unit in terms)
    value = sum(float(n + power) * by for (n, power, _), by in zip(terms, scales, strict=True))
    if terms and (falling or len(terms) == 1) and math.isfinite(value):
        return -value if typed.startswith("-") else value
    raise InputError(
        f"{str(text)!r} is not a {kind}: write a number with a decimal point, "
        f"alone or followed by {', '.join(unit for unit in units if unit != kind)}"
    )


def kind_of(key: str) -> str | None:
    """What a setting holds, by the unit that ends its name. One with no unit may be in percent."""
    ending = key.rpartition("_")[2]
    kinds = (kind for kind, units in _KINDS.items() if units[0].lower() == ending)
    return None if _OTHER_UNITS.search(key) else next(kinds, "fraction")


@dataclass(frozen=True)
class DepthScale:
    """Metres or feet."""

    feet: bool

    @property
    def unit(self) -> str:
        return "ft" if self.feet else "m"

    @property
    def per_m(self) -> float:
        return 1 / FOOT_M if self.feet else 1.0

    def length(self, metres: float, decimals: int = 1) -> str:
        return f"{metres * self.per_m:.{decimals}f} {self.unit}"

    def span(self, top_m: float, bottom_m: float) -> str:
        return f"{top_m * self.per_m:.1f} to {self.length(bottom_m)}"

"""How a circuit is written down: sheets of placed parts, with a net on each pin."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from docs.circuit.catalogue import C100N, Kind

RAILS = {"+12V", "-12V", "COM", "AVDD", "AGND", "DVDD", "AUX", "0V", "PI_3V3", "PI_5V", "PI_GND"}


@dataclass(frozen=True)
class Pin:
    number: str
    name: str
    net: str | None
    wired: bool
    """Drawn with a wire, and not with its net's name."""


@dataclass(frozen=True)
class Symbol:
    """One unit of a part, at a point of the sheet's grid."""

    name: str
    kind: Kind
    shape: str
    x: int
    y: int
    heading: str
    pins: tuple[Pin, ...]
    rows: tuple[str, ...]
    """The catalogue's pins with their gaps, for laying out a box."""


@dataclass
class Sheet:
    number: int
    slug: str
    title: str
    notes: tuple[str, ...]
    symbols: list[Symbol] = field(default_factory=list)

    @property
    def stem(self) -> str:
        return f"{self.number:02}-{self.slug}"

    def add(self, name: str, kind: Kind, at: str, nets: str, unit: int = 0) -> None:
        """Place a part at ``"x y"``; one with two pins also takes a heading, r, d, l or u.

        ``nets`` follow the catalogue's order of pins, with ``-`` for an open one. A net in lower
        case stays on this sheet. Rails are drawn as names and other nets as wires, unless ``=``
        asks for a wire or ``~`` for a name.
        """
        shape, *rows = kind.symbols[unit].split()
        x, y, *heading = at.split()
        listed = [row.partition(":") for row in rows if row not in ".|"]
        pins = []
        for (number, _, label), written in zip(listed, nets.split(), strict=True):
            net = written.lstrip("=~")
            wired = written[0] == "=" or (written[0] != "~" and net not in RAILS)
            net = f"s{self.number}_{net}" if net.islower() else net
            pins.append(Pin(number, label.replace("_", " "), None if net == "-" else net, wired))
        self.symbols.append(
            Symbol(name, kind, shape, int(x), int(y), "".join(heading), tuple(pins), tuple(rows))
        )

    def bypass(self, first: int, y: int, *rails: str) -> None:
        """A row of 100 nF capacitors, each given as ``"chip rail return"``."""
        for index, text in enumerate(rails):
            chip, nets = text.split(maxsplit=1)
            kind = replace(C100N, value=f"{C100N.value}\nat {chip}")
            self.add(f"C{first + index}", kind, f"{5 + 7 * index} {y} d", nets)


@dataclass(frozen=True)
class Part:
    """A part with all its units together."""

    kind: Kind
    nets: Mapping[str, str | None]
    sheet: int


Circuit = dict[str, Part]


def gather(sheets: tuple[Sheet, ...]) -> Circuit:
    """Every part by name. Its sheet is the one that its name's hundreds give."""
    parts: Circuit = {}
    for symbol in (symbol for sheet in sheets for symbol in sheet.symbols):
        nets = {pin.number: pin.net for pin in symbol.pins}
        earlier = parts[symbol.name].nets if symbol.name in parts else {}
        if nets.keys() & earlier.keys():
            raise ValueError(f"{symbol.name} is placed twice")
        number = int("".join(filter(str.isdigit, symbol.name)))
        parts[symbol.name] = Part(symbol.kind, {**earlier, **nets}, number // 100)
    return parts


@dataclass(frozen=True)
class Check:
    """One multimeter reading. Probes are given as ``"part pin"``."""

    red: str
    black: str
    least: float
    most: float | None
    unit: str
    otherwise: str


@dataclass(frozen=True)
class Stage:
    """Checks that share a set-up."""

    set_up: str
    checks: tuple[Check, ...]
    powered: bool = True
    high: tuple[str, ...] = ()
    """The Pi's lines that are held high."""
    beating: bool = False
    on_fixture: bool = False

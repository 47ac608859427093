"""Draw a sheet as SVG. Wires are routed from the nets, so the picture cannot disagree with them."""

import heapq
import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from itertools import pairwise, product

from docs.circuit.schema import Pin, Sheet, Symbol

GRID_PX = 16
LETTER = 0.43  # a character's width, in grid steps
WARNING = "NEVER BUILT: checked only in ngspice. For the bench, at 24 V or less."
BEND_COST, CROSSING_COST = 3, 4

Point = tuple[int, int]
RIGHT, DOWN, LEFT, UP = (1, 0), (0, 1), (-1, 0), (0, -1)
HEADINGS = {"r": RIGHT, "d": DOWN, "l": LEFT, "u": UP}

_PLATES = "M0 0H1.8M1.8 -.7V.7M2.2 -.7V.7M2.2 0H4"
_DIODE = "M0 0H4M1.5 -.55V.55L2.5 0Z"
TWO_PINS = {
    "resistor": "M0 0H1M1 -.35H3V.35H1ZM3 0H4",
    "fuse": "M0 0H4M1 -.35H3V.35H1Z",
    "coil": "M0 0H1.4M1.4 -.7H2.6V.7H1.4ZM1.4 .7L2.6 -.7M2.6 0H4",
    "capacitor": _PLATES,
    "electrolytic": _PLATES + "M1 .5H1.5M1.25 .25V.75",
    "battery": "M0 0H1.8M1.8 -.8V.8M2.2 -.35V.35M2.2 0H4M1 .5H1.5M1.25 .25V.75",
    "diode": _DIODE + "M2.5 -.55V.55",
    "zener": _DIODE + "M2.25 -.7L2.5 -.55V.55L2.75 .7",
    "suppressor": "M0 0H4M1.1 -.5V.5L2.9 -.5V.5ZM1.8 -.65L2 -.5V.5L2.2 .65",
    "antiparallel": "M0 0H1M3 0H4M1 -.45H3V.45H1ZM1.7 -.8V-.1L2.3 -.45ZM2.3 -.8V-.1"
    "M2.3 .8V.1L1.7 .45ZM1.7 .8V.1",
}
_FET = "M0 0H1.5M1.5 -.8V.8M1.9 -1V1M1.9 -.7H3V-2M1.9 .7H3V2M1.9 0H3"
TRANSISTORS = {
    "nfet": _FET + "V.7M2.4 -.25L1.9 0L2.4 .25",
    "pfet": _FET + "V-.7M2.4 -.25L2.9 0L2.4 .25",
    "npn": "M0 0H1.8M1.8 -.9V.9M1.8 -.3L3 -1V-2M1.8 .3L3 1V2M2.4 .95L3 1L2.7 .5",
}
STYLE = (
    "path,line{fill:none;stroke:#111;stroke-width:1.4px;vector-effect:non-scaling-stroke}"
    "line{stroke:#076b2c;stroke-linecap:round}circle{fill:#076b2c}"
    "text{font:11px 'DejaVu Sans Mono',Menlo,Consolas,monospace;fill:#111}"
    ".name{font-weight:bold}.net{fill:#0b46b3}.pin{font-size:9px;fill:#8a3300}"
    ".title{font-size:15px;font-weight:bold}.warning{font-size:13px;font-weight:bold;fill:#b00}"
)


@dataclass
class Canvas:
    """What has been drawn, and the grid points that wires must keep off."""

    elements: list[str] = field(default_factory=list)
    taken: set[Point] = field(default_factory=set)
    ends: list[tuple[Pin, Point, Point]] = field(default_factory=list)
    """Each pin, where it ends and which way it points."""

    def take(self, left: float, top: float, right: float, bottom: float) -> None:
        columns = range(math.ceil(left), math.floor(right) + 1)
        self.taken.update(product(columns, range(math.ceil(top), math.floor(bottom) + 1)))

    def text(self, x: float, y: float, text: str, anchor: str = "start", style: str = "") -> None:
        """Write a line whose middle is at height ``y``."""
        self.elements.append(
            f'<text x="{x * GRID_PX:.0f}" y="{y * GRID_PX + 4:.0f}" text-anchor="{anchor}"'
            + (f' class="{style}">' if style else ">")
            + f"{escape(text)}</text>"
        )
        if style != "pin":
            width = LETTER * len(text)
            left = x - width * {"start": 0, "middle": 0.5, "end": 1}[anchor]
            self.take(left - 0.2, y - 0.45, left + width + 0.2, y + 0.45)

    def path(self, x: float, y: float, outline: str, transform: str = "") -> None:
        place = f"translate({x * GRID_PX:g} {y * GRID_PX:g}) scale({GRID_PX}){transform}"
        self.elements.append(f'<path transform="{place}" d="{outline}"/>')

    def caption(self, x: float, y: float, symbol: Symbol) -> None:
        self.text(x, y, symbol.name, style="name")
        for row, line in enumerate(symbol.kind.value.split("\n"), 1):
            self.text(x, y + 0.8 * row, line)


def _two_pins(canvas: Canvas, s: Symbol) -> None:
    dx, dy = HEADINGS[s.heading]
    canvas.path(s.x, s.y, TWO_PINS[s.shape], f" rotate({90 * 'rdlu'.index(s.heading)})")
    x, y = s.x + 2 * dx, s.y + 2 * dy
    canvas.take(x - 1, y - 1, x + 1, y + 1)
    if dx:
        canvas.text(x, y - 1.1, s.name, "middle", "name")
        canvas.text(x, y + 1.1, s.kind.value, "middle")
    else:
        canvas.caption(x + 1.1, y - 0.4, s)
    for pin, side in zip(s.pins, (-1, 1), strict=True):
        canvas.ends.append((pin, (x + 2 * side * dx, y + 2 * side * dy), (side * dx, side * dy)))
        if dy and {other.number for other in s.pins} not in ({"1", "2"}, {"A", "K"}):
            canvas.text(x - 0.2, y + 1.4 * side * dy, pin.number, "end", "pin")


def _transistor(canvas: Canvas, s: Symbol) -> None:
    canvas.path(s.x, s.y, TRANSISTORS[s.shape])
    canvas.take(s.x + 1, s.y - 1, s.x + 3, s.y + 1)
    canvas.caption(s.x + 3.5, s.y - 0.4, s)
    up = 1 if s.shape == "pfet" else -1
    places = ((0, 0, LEFT), (3, 2 * up, (0, up)), (3, -2 * up, (0, -up)))
    for pin, (dx, dy, outward) in zip(s.pins, places, strict=True):
        canvas.ends.append((pin, (s.x + dx, s.y + dy), outward))
        x, y = (s.x + 2.8, s.y + 0.75 * dy) if dx else (s.x + 1.3, s.y - 0.45)
        canvas.text(x, y, f"{pin.name}{pin.number}", "end", "pin")


def _amplifier(canvas: Canvas, s: Symbol) -> None:
    outline = "M1 -1V5L7 2ZM0 0H1M0 4H1M7 2H8M2 -2V-.5M2 6V4.5M1.3 .2H1.9M1.6 -.1V.5M1.3 3.8H1.9"
    canvas.path(s.x, s.y, outline + ("M5 6V3" if len(s.pins) > 5 else ""))
    canvas.take(s.x + 1, s.y - 1, s.x + 7, s.y + 5)
    canvas.caption(s.x + 4, s.y - 1.2, s)
    places = (
        (0, 0, LEFT, 0.3, -0.45), (0, 4, LEFT, 0.3, 3.55), (8, 2, RIGHT, 7.2, 1.55),
        (2, -2, UP, 2.2, -1.3), (2, 6, DOWN, 2.2, 5.3), (5, 6, DOWN, 5.2, 5.3),
    )  # fmt: skip
    for pin, (dx, dy, outward, text_x, text_y) in zip(s.pins, places, strict=False):
        canvas.ends.append((pin, (s.x + dx, s.y + dy), outward))
        label = f"{pin.number} REF" if pin.name == "REF" else pin.number
        canvas.text(s.x + text_x, s.y + text_y, label, style="pin")


def _contact(canvas: Canvas, s: Symbol) -> None:
    dx = HEADINGS[s.heading][0]
    canvas.path(s.x, s.y, "M0 0H1L3.1 -.8M3 -.6V-1H4M3 .6V1H4", f" scale({dx} 1)")
    canvas.take(s.x + 2 * dx - 1, s.y - 1, s.x + 2 * dx + 1, s.y + 1)
    canvas.text(s.x + 1.5 * dx, s.y - 1.5, s.name, "middle", "name")
    for pin, (along, dy) in zip(s.pins, ((0, 0), (4, -1), (4, 1)), strict=True):
        canvas.ends.append((pin, (s.x + along * dx, s.y + dy), (dx if along else -dx, 0)))
        x = s.x + dx * (3.5 if along else 0.6)
        canvas.text(x, s.y + (1.45 * dy or 0.45), pin.number, "middle", "pin")


def _box(canvas: Canvas, s: Symbol) -> None:
    split = s.rows.index("|")
    sides = [s.rows[:split], s.rows[split + 1 :]]
    sides = sides[::-1] if s.heading == "l" else sides
    letters = sum(max((len(row.partition(":")[2]) for row in side), default=0) for side in sides)
    width, height = max(math.ceil(LETTER * letters + 1.5), 5), max(map(len, sides))
    canvas.path(s.x + 2, s.y, f"M0 -.7H{width}V{height - 0.3:g}H0Z")
    canvas.take(s.x + 1, s.y - 1, s.x + width + 3, s.y + height)
    canvas.caption(s.x + 2, s.y - 2.1, s)
    pins = iter(s.pins)
    for side, sign, edge in zip(sides, (-1, 1), (s.x + 2, s.x + 2 + width), strict=True):
        for y in (s.y + index for index, row in enumerate(side) if row != "."):
            pin = next(pins)
            canvas.path(edge, y, f"M0 0H{2 * sign}")
            canvas.text(edge - 0.3 * sign, y, pin.name, "end" if sign > 0 else "start")
            canvas.text(edge + sign, y - 0.42, pin.number, "middle", "pin")
            canvas.ends.append((pin, (edge + 2 * sign, y), (sign, 0)))


def _label(canvas: Canvas, net: str | None, at: Point, outward: Point) -> None:
    x, y = at
    if net is None:
        canvas.path(x, y, "M-.25 -.25L.25 .25M-.25 .25L.25 -.25")
    elif outward[0]:
        canvas.text(x + 0.3 * outward[0], y, net, "start" if outward[0] > 0 else "end", "net")
    else:
        canvas.path(x, y, "M-.4 0H.4")
        canvas.text(x, y + 0.6 * outward[1], net, "middle", "net")


class _Router:
    """Shortest wires on the grid. Two nets share a point only by crossing it squarely."""

    def __init__(self, taken: set[Point], pins: dict[Point, str | None]) -> None:
        self.taken, self.pins = taken, pins
        self.right = max(x for x, _ in taken) + 2
        self.bottom = max(y for _, y in taken) + 2
        self.arms: dict[Point, dict[str, set[Point]]] = defaultdict(lambda: defaultdict(set))

    def join(self, net: str, points: list[Point]) -> None:
        tree, *waiting = sorted(set(points))
        reached = {tree}
        while waiting:
            start = min(waiting, key=lambda a: min(math.dist(a, b) for b in reached))
            waiting.remove(start)
            route = self._route(net, start, reached)
            reached.update(route)
            for a, b in pairwise(route):
                self.arms[a][net].add((b[0] - a[0], b[1] - a[1]))
                self.arms[b][net].add((a[0] - b[0], a[1] - b[1]))

    def _others(self, net: str, at: Point) -> set[Point]:
        return {arm for other, arms in self.arms[at].items() if other != net for arm in arms}

    def _route(self, net: str, start: Point, goals: set[Point]) -> list[Point]:
        queue: list[tuple[int, list[Point], Point]] = [(0, [start], (0, 0))]
        seen = set()
        while queue:
            cost, route, heading = heapq.heappop(queue)
            if ((at := route[-1]), heading) in seen:
                continue
            seen.add((at, heading))
            crossing = bool(self._others(net, at))
            if at in goals and not crossing:
                return route
            for step in (heading,) if crossing else HEADINGS.values():
                to = (at[0] + step[0], at[1] + step[1])
                others = self._others(net, to)
                free = self.pins[to] == net if to in self.pins else to not in self.taken
                square = not others or others == {(step[1], step[0]), (-step[1], -step[0])}
                if free and square and 0 <= to[0] <= self.right and 0 <= to[1] <= self.bottom:
                    extra = BEND_COST * (heading not in (step, (0, 0))) + CROSSING_COST * bool(
                        others
                    )
                    heapq.heappush(queue, (cost + 1 + extra, [*route, to], step))
        raise ValueError(f"no room to wire {net} from {start}: move the parts apart")

    def lines(self, net: str) -> Iterator[tuple[Point, Point]]:
        """The net's straight runs."""
        arms = {at: nets[net] for at, nets in self.arms.items() if net in nets}
        for start, (dx, dy) in product(sorted(arms), (RIGHT, DOWN)):
            if (dx, dy) in arms[start] and (-dx, -dy) not in arms[start]:
                end = start
                while (dx, dy) in arms[end]:
                    end = (end[0] + dx, end[1] + dy)
                yield start, end


def _wire(canvas: Canvas) -> None:
    wired = defaultdict(list)
    for pin, at, _ in canvas.ends:
        if pin.wired and pin.net:
            wired[pin.net].append(at)
    wired = defaultdict(list, {net: points for net, points in wired.items() if len(points) > 1})
    for pin, at, outward in canvas.ends:
        if not (pin.wired and pin.net in wired):
            _label(canvas, pin.net, at, outward)
    router = _Router(canvas.taken, {at: pin.net for pin, at, _ in canvas.ends})
    for net in sorted(wired, key=lambda net: math.dist(min(wired[net]), max(wired[net]))):
        router.join(net, wired[net])
    for net, points in wired.items():
        lines, pins = list(router.lines(net)), Counter(points)
        for (x1, y1), (x2, y2) in lines:
            ends_px = (GRID_PX * steps for steps in (x1, y1, x2, y2))
            canvas.elements.append('<line x1="{}" y1="{}" x2="{}" y2="{}"/>'.format(*ends_px))
            canvas.take(x1, y1, x2, y2)
        for (x, y), arms in sorted(router.arms.items()):
            if len(arms.get(net, ())) + pins[x, y] > 2:
                canvas.elements.append(f'<circle cx="{GRID_PX * x}" cy="{GRID_PX * y}" r="3.2"/>')
        if not net.islower():
            (x1, y), (x2, _) = max(lines, key=lambda line: line[1][0] - line[0][0])
            canvas.text((x1 + x2) / 2, y - 0.58, net, "middle", "net")


def lay_out(sheet: Sheet) -> Canvas:
    """The sheet's symbols and wires."""
    canvas = Canvas()
    shapes = {"amplifier": _amplifier, "contact": _contact, "box": _box}
    shapes |= dict.fromkeys(TWO_PINS, _two_pins) | dict.fromkeys(TRANSISTORS, _transistor)
    for symbol in sheet.symbols:
        shapes[symbol.shape](canvas, symbol)
    _wire(canvas)
    return canvas


def svg(sheet: Sheet, sheets: int) -> str:
    """The whole sheet, with its notes and its title."""
    canvas = lay_out(sheet)
    right = max(max(x for x, _ in canvas.taken) + 2, 58)
    y = max(y for _, y in canvas.taken) + 2.0
    canvas.path(-1, y, f"M0 0H{right + 1}")
    canvas.text(0, y := y + 1.2, f"Sheet {sheet.number} of {sheets}. {sheet.title}", style="title")
    canvas.text(0, y := y + 1.3, WARNING, style="warning")
    legend = "Blue names join across all sheets. Wires join only at dots. Pin numbers are brown."
    for note in (*sheet.notes, legend):
        y += 0.3
        for line in textwrap.wrap(note, int((right - 1) / LETTER)):
            canvas.text(0, y := y + 0.9, line)
    width, height = (right + 2) * GRID_PX, round((y + 2.5) * GRID_PX)
    return "\n".join((
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="-24 -16 {width} {height}">',
        f"<title>{escape(sheet.title)}</title><style>{STYLE}</style>",
        f'<rect x="-24" y="-16" width="{width}" height="{height}" fill="#fff"/>',
        *canvas.elements,
        "</svg>\n",
    ))  # fmt: skip

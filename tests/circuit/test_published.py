"""The published files agree with the description, and the description with the software."""

import csv
import re
from collections import Counter
from itertools import combinations

import pytest
import yaml

from docs.circuit import drawing, publish
from docs.circuit.design import CIRCUIT, SHEETS
from hal.wiring import default_wiring
from service.config.board import BoardSettings
from service.config.power import PowerSettings
from tests.paths import PROJECT

FOLDER = PROJECT / "docs/circuit"


def examples(page):
    text = (PROJECT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"(?s)```yaml\n(.*?)```", text)


def test_no_generated_file_has_drifted():
    made = publish.files()
    stale = [path.name for path, text in made.items() if path.read_text("utf-8") != text]
    assert stale == [], "run `python -m docs.circuit write`"
    assert {*FOLDER.glob("sheets/*"), *FOLDER.glob("netlists/*")} <= made.keys()


@pytest.mark.parametrize("sheet", SHEETS, ids=lambda sheet: sheet.stem)
def test_the_wires_on_a_sheet_join_what_the_nets_join(sheet):
    """Reads the published picture as a builder would: wires meet at ends and dots."""
    picture = (FOLDER / "sheets" / f"{sheet.stem}.svg").read_text(encoding="utf-8")
    assert "NEVER BUILT" in picture
    runs = []
    for line in re.findall(r'<line x1="(\d+)" y1="(\d+)" x2="(\d+)" y2="(\d+)"', picture):
        x1, y1, x2, y2 = (int(px) // drawing.GRID_PX for px in line)
        points = {(x, y) for x in range(x1, x2 + 1) for y in range(y1, y2 + 1)}
        runs.append((points, {(x1, y1), (x2, y2)}))
    dots = re.findall(r'<circle cx="(\d+)" cy="(\d+)"', picture)
    dots = {(int(x) // drawing.GRID_PX, int(y) // drawing.GRID_PX) for x, y in dots}
    group = list(range(len(runs)))
    for (a, (points, ends)), (b, (others, other_ends)) in combinations(enumerate(runs), 2):
        if ends & other_ends or points & others & dots:
            group = [group[a] if each == group[b] else each for each in group]
    ends = drawing.lay_out(sheet).ends
    touched = {(pin.net, group[n]) for pin, at, _ in ends for n, r in enumerate(runs) if at in r[0]}
    assert len(touched) == len(dict(touched)) == len(set(group))
    named = set(re.findall(r'class="net">(.*?)<', picture))
    for pin, at, _ in ends:
        assert pin.net is None or pin.net in named or any(at in points for points, _ in runs)


def test_every_net_goes_somewhere_and_every_part_can_be_ordered():
    pins = Counter(net for part in CIRCUIT.values() for net in part.nets.values() if net)
    assert [net for net, count in pins.items() if count < 2] == []
    with (FOLDER / "parts.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert all(row["order_number"] and row["unconfirmed"] for row in rows)
    assert CIRCUIT.keys() <= {name for row in rows for name in row["references"].split()}


def test_each_default_pin_reaches_its_part():
    wiring, header = default_wiring(trimmed=False), CIRCUIT["J501"]
    (symbol,) = (s for sheet in SHEETS for s in sheet.symbols if s.name == "J501")
    net_of = {pin.name: pin.net for pin in symbol.pins}
    expected = {
        8: ("U204", "3"),
        wiring.upper_converter.drdy_pin: ("U204", "2"),
        wiring.lower_converter.spi.select_pin: ("U304", "3"),
        wiring.lower_converter.drdy_pin: ("U304", "2"),
        wiring.potential_converter.spi.select_pin: ("U406", "3"),
        wiring.potential_converter.drdy_pin: ("U406", "2"),
        wiring.bridge.pins[0]: ("U705", "2"),
        wiring.bridge.pins[1]: ("U705", "4"),
        wiring.selector_pins[0]: ("R901", "1"),
        wiring.selector_pins[1]: ("R903", "1"),
        wiring.heartbeat_pin: ("R601", "1"),
        wiring.trigger_pin: ("U502", "3"),
    }
    for gpio, (name, pin) in expected.items():
        assert net_of[f"GPIO {gpio}"] == CIRCUIT[name].nets[pin]
    assert len(header.nets) == len(symbol.pins)  # no position is used twice
    assert {chip.mode for chip in wiring.chips} == {3} and CIRCUIT["U203"].nets["4"] == "DVDD"
    assert CIRCUIT["X101"].kind.value == f"{wiring.converter_clock_hz / 1e6:g} MHz"
    assert f"v={wiring.reference_v:g} " in CIRCUIT["U104"].kind.spice
    assert PowerSettings().regulator_w <= CIRCUIT["Q801"].kind.power_w


def test_the_pages_examples_pass_check(cli, tmp_path):
    moved, cable, inner = examples("hardware.md")
    assert BoardSettings.model_validate(yaml.safe_load(moved)["board"]).wiring.heartbeat_pin == 21
    bench = examples("build.md")[0]
    six_amps = bench.replace("current_a: 2", "current_a: 6")
    for text, code in (
        (f"backend: board\n{cable}", 0),
        (f"backend: board\namplifier: {{part: ad8428}}\ntool: {{taps: 8}}\n{inner}", 0),
        (bench, 0),
        (six_amps, 1),
        (six_amps.replace("supply_v: 24", "supply_v: 12"), 0),
    ):
        (config := tmp_path / "config.yaml").write_text(text)
        assert cli("check", "--config", config).code == code, text

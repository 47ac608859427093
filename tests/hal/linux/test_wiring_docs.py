"""The wiring table and diagram say what the defaults are."""

import re
from dataclasses import replace

import yaml

from hal.wiring import SECOND_BRIDGE, Wiring
from service.config.board import BoardSettings
from tests.paths import PROJECT

DOCS = PROJECT / "docs"
PAGE = (DOCS / "hardware.md").read_text(encoding="utf-8")
SPI0_DATA = {11: "out", 10: "out", 9: "in"}
SPI0_SELECTS = (8, 7)
SHORT_PIN = 19  # the one that the page suggests
HEADER_PINS = "27 28 3 5 7 29 31 26 24 21 19 23 32 33 8 10 36 11 12 35 38 40 15 16 18 22 37 13"


def signals(wiring):
    """Each wired pin's number, direction and config key, in the order of the fields."""

    def select(chip):
        return SPI0_SELECTS[chip.device] if chip.select_pin is None else chip.select_pin

    yield from ((pin, direction, "") for pin, direction in SPI0_DATA.items())
    for key, part in vars(wiring).items():
        if hasattr(part, "drdy_pin"):
            yield select(part.spi), "out", f"{key}.spi"
            yield part.drdy_pin, "in", f"{key}.drdy_pin"
        elif hasattr(part, "select_pin"):
            yield select(part), "out", key
        elif hasattr(part, "pins"):
            yield from ((pin, "out", f"{key}.pins") for pin in part.pins)
        elif key.endswith("_pins"):
            yield from ((pin, "out", key) for pin in part)
        elif key.endswith("_pin") and part is not None:
            yield part, "in" if key == "trigger_pin" else "out", key


def test_the_table_lists_every_default_pin_at_its_place_on_the_header():
    rows = re.findall(r"^\| (\d+) \| (\d+) \| (in|out) \|.*\| `?(.*?)`? ?\|$", PAGE, re.MULTILINE)
    listed = [(int(pin), direction, key) for pin, _, direction, key in rows]
    wired = signals(replace(Wiring(), second_bridge=SECOND_BRIDGE, short_pin=SHORT_PIN))
    assert sorted(listed, key=lambda row: row[2]) == sorted(wired, key=lambda row: row[2])
    assert all(HEADER_PINS.split()[int(pin)] == place for pin, place, *_ in rows)


def test_the_diagram_shows_every_default_pin_once():
    drawn = re.findall(r"GPIO (\d+)", (DOCS / "img/wiring.svg").read_text(encoding="utf-8"))
    assert sorted(map(int, drawn)) == sorted(
        pin for pin, *_ in signals(Wiring(short_pin=SHORT_PIN))
    )


def test_the_example_is_a_valid_board_block():
    example = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    wiring = BoardSettings.model_validate(example["board"]).wiring
    assert (wiring.heartbeat_pin, wiring.lower_converter.spi.speed_hz) == (16, 250_000)

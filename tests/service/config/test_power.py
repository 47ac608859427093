"""``check`` and ``plan`` judge the drive's heat and voltage, and ``check`` the risky wiring."""

import json

import pytest

from service.config import load_config

CABLE = "drive: {current_a: 2, cable_resistance_ohm: 100, supply_v: 220}\n"
RTU = "control: {modbus_rtu: {device: %s}}\n"


@pytest.fixture
def config(tmp_path):
    def write(text, backend="board"):
        (path := tmp_path / "config.yaml").write_text(f"backend: {backend}\n{text}")
        return path

    return write


def test_one_supply_for_both_paths_burns_the_regulator(cli, config):
    ran = cli("check", "--config", config(CABLE), "--json")
    row = json.loads(ran.out)
    assert (ran.code, row["ok"]) == (1, False)
    assert row["compensation_heat_w"] == pytest.approx(2 * 220 - 0.4)
    assert row["measurement_heat_w"] == pytest.approx(2 * 220 - 4 * 100.1)
    assert row["switch_v"] == pytest.approx(418)
    assert "burns 440 W" in ran.err and "power.local_supply_v; 5 V is enough" in ran.err
    assert "beyond the bench circuit's 24 V" in ran.err
    assert load_config(config(CABLE), physics=True).drive.supply_v == 220
    assert cli("check", "--config", config(CABLE, "sim"), "--json").rows[0]["ok"] is False


def test_a_local_supply_and_a_drive_built_for_the_cable_pass(cli, config):
    path = config(CABLE + "power: {local_supply_v: 12V, rated_v: 250}")
    (row,) = cli("check", "--config", path, "--json").rows
    assert row["ok"] and row["compensation_heat_w"] == pytest.approx(23.6)
    assert any("220 V can kill" in warning for warning in row["warnings"])
    (planned,) = cli("plan", "--config", path, "--resistivity", 10, "--json").rows
    assert planned["within_ratings"] and planned["measurement_heat_w"] == row["measurement_heat_w"]


@pytest.mark.parametrize(
    ("text", "ok", "message"),
    [
        (
            "drive: {current_a: 6, supply_v: 24}\npower: {local_supply_v: 12}",
            False,
            "takes its share",
        ),
        ("drive: {current_a: 6}\npower: {local_supply_v: 15}", False, "lower power.local_supply_v"),
        ("drive: {current_a: 7}", False, "7 A is beyond the bench circuit's 6.5 A"),
        (CABLE + "power: {local_supply_v: 9, regulator_w: 30}", False, "205 V is enough"),
        ("drive: {cable_resistance_ohm: 33}", False, "a supply of 71 V is beyond"),
        ("drive: {current_a: 6}\npower: {local_supply_v: 5}", True, "starve the compensation"),
    ],
)
def test_each_rating_is_judged_with_its_remedy(cli, config, text, ok, message):
    ran = cli("check", "--config", config(text + "\namplifier: {part: ad8428}"), "--json")
    assert (json.loads(ran.out)["ok"], ran.code) == (ok, 0 if ok else 1)
    assert message in ran.err


def test_plan_judges_the_supply_that_the_cable_needs(cli):
    ran = cli("plan", "--resistivity", 10, "--cable-resistance", 100, "--json")
    assert ran.rows[0]["within_ratings"] is False
    assert "burns 410 W of the 205 V supply" in ran.err


@pytest.mark.parametrize(
    ("wiring", "control", "message"),
    [
        ("bridge: {pins: [15, 27]}", RTU % "/dev/ttyAMA0", "bridge.pins: GPIO 15 carries Modbus"),
        ("second_bridge: {pins: [20, 15]}", RTU % "/dev/serial0", "could switch the current"),
        ("heartbeat_pin: 14", RTU % "/dev/ttyS0", "heartbeat_pin: GPIO 14 carries Modbus"),
        ("bridge: {pins: [15, 27]}", RTU % "/dev/ttyUSB0", None),
        ("bridge: {pins: [15, 27]}", "", None),
        ("upper_trim: {mode: 0}", "", "upper_trim.mode: mode 0 shares SPI0 with mode 3"),
        ("lower_converter: {spi: {mode: 1}}", "", "slip a bit on a Pi 5"),
        ("upper_trim: {mode: 0}, upper_converter: {spi: {device: 1, select_pin: 2}}", "", None),
        ("upper_trim: {mode: 0, bus: 1}", "", None),
    ],
)
def test_check_refuses_wiring_that_still_loads(cli, config, wiring, control, message):
    path = config(f"{control}board: {{wiring: {{{wiring}}}}}")
    load_config(path, physics=True)
    ran = cli("check", "--config", path)
    assert (ran.code, (message or "") in ran.err) == (2 if message else 0, True), ran.err

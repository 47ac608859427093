import pytest

from hal import Wiring
from service.acquisition.safe import DriveSettings
from service.config import load_config
from service.config.measurement import MeasurementSettings
from service.config.shipped import shipped
from service.errors import InputError
from service.formats.yamlfile import load_yaml

QUIET = "amplifier: {part: ad8428}\n"
ARRAY = QUIET + "tool: {taps: 6}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(f"backend: sim\n{text}\n".encode(encoding))
        return load_config(tmp_path / "c.yaml", physics=True)

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drive:\n  curent_a: 2", "line 3: drive.curent_a: unknown key; did you mean current_a?"),
        ("zzz: 1", "line 2: zzz: unknown key; this block takes well,"),
        (
            "drive:\n\n  current_a: 50",
            "line 4: drive.current_a: should be less than or equal to 10",
        ),
        ("drive: {current_a: .nan}", "drive.current_a"),
        ("drive: {current_a: inf}", "drive.current_a"),
        ("drive: {current_a: yes}", "drive.current_a: should be a valid number, not 'yes'"),
        ("drive: {current_a: 1:30}", "drive.current_a: should be a valid number, not '1:30'"),
        ("drive: 2", "line 2: drive: should be a block"),
        ("store: a\nstore: b", "line 3: store: repeated; it is also on line 2"),
        ("drive:\n\tcurrent_a: 2", "line 3: not valid YAML: indent with spaces"),
        ("---\nstore: b", "not valid YAML"),
        ("station:\n  max_drive_s: 5", "line 3: station.max_drive_s: min_drive_s (12 s) exceeds"),
        ("station:\n  max_drive_s: 900", "line 3: station.max_drive_s: station.max_drive_s must"),
        ("drive:\n  frequency_hz: 5", "line 3: drive.frequency_hz: the skin effect"),
        ("drive:\n  frequency_hz: 2.1", "the nearest is 2.143 Hz"),
        ("casing: {wall_m: 0.02}\ndrive: {frequency_hz: 2}", "allows at most 1.03 Hz"),
        ("amplifier:\n  gain: 25000", "line 3: amplifier.gain: this casing gives 109 uV"),
        ("converter:\n  gain: 4", "line 3: converter.gain: this casing gives"),
        ("converter: {gain: 3}", "converter.gain: should be one of 1, 2, 4"),
        ("plan:\n  top_m: 10\n  bottom_m: 5", "line 4: plan.bottom_m: is above top_m"),
        ("plan:\n  depths_m:\n  - 5\n  - -5", "line 5: plan.depths_m[1]"),
        ("plan: {top_m: 0, bottom_m: 9000, step_m: 0.001}", "more than 100000 stations"),
        ("plan: {depths_m: [5]}\nmemory: {stations: 1, interval_s: 999}", "line 3: memory: give"),
        ("memory: {stations: 5, interval_s: 20}", "memory.interval_s: a station can take 150 s"),
        ("memory: {stations: 5, trigger: on}", "simulator.trigger_interval_s"),
        ("board:\n  wiring:\n    trigger_pin: 23", "line 4: board.wiring.trigger_pin: GPIO 23 is"),
        ("board: {wiring: {heartbeat_pin: 5}}", "heartbeat_pin: GPIO 5 is also used by lower_conv"),
        ("board: {wiring: {bridge: {pins: [2, 27]}}}", "GPIO 2 is high during boot"),
        ("board: {wiring: {bridge: {pins: [10, 27]}}}", "also used by SPI0"),
        ("board: {wiring: {bridge: {dead_time_s: 0}}}", "bridge.dead_time_s"),
        ("board: {wiring: {bridge: {pin: 4}}}", "bridge.pin: unknown key; did you mean pins?"),
        ("board: {wiring: {upper_trim: {mode: 1}}}", "upper_trim.mode: this chip needs SPI mode 0"),
        ("board: {wiring: {upper_trim: {device: 0}}}", "each needs a select_pin"),
        ("tool:\n  taps: 4", "line 3: tool.taps: the INA101 needs a trim for each segment"),
        ("tool: {taps: 9}", "tool.taps: should be less than or equal to 8"),
        (f"{QUIET}tool: {{taps: 6, source_offset_m: 1.2}}", "the outer taps' distance, 1.25 m"),
        ("amplifier: {part: ad8428, gain: 10000}", "amplifier.gain: the AD8428's gain is fixed"),
        (f"{QUIET}board: {{wiring: {{upper_trim: {{}}}}}}", "upper_trim: the AD8428 has no trim"),
        ("board: {wiring: {lower_trim: null}}", "lower_trim: the INA101 cannot do without"),
        (f"{ARRAY}board: {{wiring: {{inner_converters: [{{}}]}}}}", "6 taps need 3 in this list"),
        (f"{ARRAY}board: {{wiring: {{short_pin: 18}}}}", "short_pin: GPIO 18 is also used by sync"),
        (f"{ARRAY}simulator: {{faults: [{{kind: lost_tap, tap: 6}}]}}", "faults[0].tap: the last"),
        (f"{QUIET}converter: {{gain: 16}}", "lower converter.gain or drive.current_a"),
        ("simulator: {noise: loud}", "line 2: simulator.noise.profile: should be 'off'"),
        ("a: " + "[" * 25 + "]" * 25, "nested more than 20 levels"),
        ("a: " + "[" * 50_000 + "]" * 50_000, "nest"),
        ("a: &a [*a]", "levels"),
        (
            "a0: &a0 [x]\n" + "\n".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]" for n in range(9)),
            "expands past",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_its_key_and_line(load, text, message):
    with pytest.raises(InputError) as raised:
        load(text)
    assert message in str(raised.value)


def test_yaml_habits_do_not_surprise(load):
    config = load(
        "well: {name: no, field: 007, company: 2024-01-02, comment: 1.10}\n"
        "station: {precision_v: 1e-8, precision: null}\n"
        "plan: {depths_m: [010, 100ft], trigger: no}\n"
        "simulator: {noise: off}\n"
        "drive:\n"
    )
    assert list(vars(config.well).values())[:4] == ["no", "007", "2024-01-02", "1.10"]
    assert (config.station.precision_v, config.station.precision) == (1e-8, None)
    assert (config.plan.depths(), config.plan.trigger) == ([10, 30.48], False)
    assert config.simulator.noise.amplifier_v_per_rthz == 0
    assert config.drive.current_a == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(load, encoding):
    assert load("well:\r\n  name: Åsgard\r", encoding).well.name == "Åsgard"


def test_paths_start_from_the_file(load, tmp_path):
    assert load("").store == tmp_path / "log.sqlite"
    assert load("store: data/x.db").store == tmp_path / "data/x.db"


def test_the_back_end_must_be_named(tmp_path):
    (tmp_path / "c.yaml").write_text("store: x\n")
    with pytest.raises(InputError, match="backend: this key is required"):
        load_config(tmp_path / "c.yaml")


def test_wiring_changes_only_what_is_written(load):
    wiring = load("board: {wiring: {lower_converter: {spi: {speed_hz: 100000}}}}").board.wiring
    assert (wiring.lower_converter.spi.select_pin, wiring.lower_converter.drdy_pin) == (5, 24)
    assert wiring.lower_converter.spi.speed_hz == 100_000


def test_the_field_profile_shows_the_default_wiring():
    assert load_config(shipped("config") / "field.yaml").board.wiring == Wiring()


@pytest.mark.parametrize("name", ["bench", "field", "demo"])
def test_stored_settings_come_back_the_same(name):
    config = load_config(shipped("config") / f"{name}.yaml", physics=True)
    again = MeasurementSettings.model_validate(config.model_dump(mode="json"))
    assert all(getattr(config, key) == value for key, value in again)


def test_init_check_and_a_gain_that_leaves_little_headroom(tmp_path, cli):
    assert cli("init", tmp_path, "--profile", "field").code == 0
    assert (tmp_path / "casedhole.service").exists()
    config = tmp_path / "config.yaml"
    assert cli("check", "--config", config, "--json").rows[0]["warnings"] == []
    config.write_text(edited := config.read_text().replace("gain: 10000", "gain: 20000"))
    assert "leaves only 7%" in cli("check", "--config", config).err
    assert cli("init", tmp_path, "--profile", "field").code == 2
    assert config.read_text() == edited


@pytest.mark.parametrize(
    "typed",
    [
        "Station:\n  ALGORITHM: Sum_Of_Fields\nwell: {name: North}",
        "station:\n\xa0\xa0algorithm:\xa0sum_of_fields\xa0 # pasted\nwell: {name: North}",
    ],
)
def test_letter_case_and_pasted_spaces_give_the_clean_result(load, typed):
    assert load(typed) == load("station:\n  algorithm: sum_of_fields\nwell: {name: North}")


def test_values_take_units_in_every_block(load):
    config = load(
        "well: {name: 3%, comment: 1h}\n"
        "drive: {current_a: 1500 mA}\n"
        "station: {precision: 5%, precision_v: 4.9nV, max_drive_s: 1.5min}\n"
        "memory: {stations: 3, interval_s: 1h}\n"
        "board: {wiring: {bridge: {dead_time_s: 200us}, upper_trim: {speed_hz: 1MHz}}}\n"
        "simulator: {noise: {mains_v: 100 \N{MICRO SIGN}V}}"
    )
    assert (config.well.name, config.well.comment) == ("3%", "1h")
    assert (config.drive.current_a, config.memory.interval_s) == (1.5, 3600)
    assert (config.station.precision, config.station.max_drive_s) == (0.05, 90)
    assert config.station.precision_v == pytest.approx(4.9e-9)
    assert config.board.wiring.bridge.dead_time_s == pytest.approx(2e-4)
    assert config.board.wiring.upper_trim.speed_hz == 1_000_000
    assert config.simulator.noise.mains_v == pytest.approx(1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station: {max_drive_s: 2m}", "line 2: station.max_drive_s: '2m' is not a time"),
        ("drive: {current_a: 50%}", "'50%' is not a current"),
        ("casing: {conductivity_s_per_m: 5e6m}", "should be a valid number"),
        ("drive: {current_a: 20000mA}", "should be less than or equal to 10"),
    ],
)
def test_a_unit_of_the_wrong_kind_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(("taps", "step_m", "offset_m"), [(3, 0.5, 2), (6, 2, 2.75), (8, 3, 3.25)])
def test_the_defaults_follow_the_part_and_the_taps(load, taps, step_m, offset_m):
    config = load(
        f"{QUIET}tool: {{taps: {taps}}}\nplan: {{top_m: 2000, bottom_m: 2012}}\n"
        "station: {max_drive_s: 120, zero_test_s: 500}\n"
        "board: {wiring: {second_bridge: {}, short_pin: 19}}"
    )
    assert (config.plan.step_m, config.tool.source_offset_m) == (step_m, offset_m)
    wiring = config.board.wiring
    assert (config.amplifier.gain, wiring.trims, len(wiring.converters)) == (2000, (), taps)
    assert not {chip.select_pin for chip in wiring.chips} & {14, 15}  # the serial port's
    assert type(config).model_validate_json(config.model_dump_json()).board == config.board


def test_safe_reads_a_quiet_tool_that_uses_a_trims_pin_for_something_else(load, tmp_path):
    load(QUIET + "board: {wiring: {heartbeat_pin: 16, short_pin: 3}}")
    assert load_yaml(tmp_path / "c.yaml", DriveSettings).board.wiring.drive_pins == (17, 27, 16)


@pytest.mark.parametrize("profile", ["bench", "field"])
@pytest.mark.parametrize(("tool", "built"), [("thesis", (3, 10_000)), ("array", (6, 2000))])
def test_init_writes_either_tool(cli, tmp_path, profile, tool, built):
    assert cli("init", tmp_path, "--profile", profile, "--tool", tool).code == 0
    assert cli("check", "--config", tmp_path / "config.yaml").code == 0
    config = load_config(tmp_path / "config.yaml")
    assert (config.tool.taps, config.amplifier.gain) == built

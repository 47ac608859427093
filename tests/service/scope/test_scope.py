"""The scope on the simulator, whose noise is known, and on a real electrode's."""

import csv

import numpy as np
import pytest
import yaml

from dsp.detection import Tone
from hal.board import Board
from service.acquisition.drive import Drive, holding
from service.config import load_config
from service.scope.sources import identify
from service.scope.view import View
from tests.service.acquisition.bench import Bench
from tests.service.scope.recordings import QUIET_ARRAY, electrode, listened, trace

LINE = {"model": "line"}


@pytest.fixture
def config(tmp_path):
    simulator = LINE | {"noise": {"profile": "field", "pump_hz": 3.3}}
    path = tmp_path / "config.yaml"
    path.write_text(yaml.dump({"backend": "sim", "simulator": simulator}))
    return path


def test_it_listens_without_driving_and_names_the_tones(cli, config, monkeypatch):
    raised, opened = set(), Board.__init__

    def watched(board, ports, wiring):
        opened(board, ports, wiring)
        write = board._lines.write

        def noted(pin, high):
            raised.update([pin] * high)
            write(pin, high)

        monkeypatch.setattr(board._lines, "write", noted)

    monkeypatch.setattr(Board, "__init__", watched)
    words, picture = config.with_name("words.csv"), config.with_name("noise.png")
    rows = cli("scope", "--config", config, "--json", "--csv", words, "--out", picture).rows

    wiring = load_config(config).board.wiring
    assert not raised & {*wiring.drive_pins, *wiring.relay_pins}
    Bench(simulator=LINE).rig.board.bridges[0].drive(1)
    assert raised & {*wiring.drive_pins}  # so the watch does work
    assert [row["channel"] for row in rows] == ["upper", "lower", "difference", "potential"]
    upper = rows[0]
    assert (upper["verdict"], upper["simulated"]) == ("ok", True)
    assert upper["ratio"] == pytest.approx(1, abs=0.25)
    assert [(t["source"], t["source_hz"], t["source_amplitude_v"]) for t in upper["tones"]] == [
        ("a pump or vibration", pytest.approx(3.3, abs=0.01), pytest.approx(1e-6, rel=0.03)),
        ("50 Hz mains, aliased", pytest.approx(50, abs=0.01), pytest.approx(100e-6, rel=0.03)),
    ]
    peak = np.argmax(upper["density_v_per_rthz"])
    assert upper["frequency_hz"][peak] == pytest.approx(3.3, rel=0.04)
    table = list(csv.DictReader(words.read_text().splitlines()))
    assert [float(row["upper_v"]) for row in table] == pytest.approx(upper["voltage_v"])
    first_v = (int(table[0]["upper_code"]) / 2**23 - 1) * 2.5 / 10_000
    assert first_v == pytest.approx(upper["voltage_v"][0])
    assert picture.stat().st_size > 30_000


def test_it_keeps_off_a_board_that_another_holds(cli, config):
    with holding(Drive.of(load_config(config)), lambda: True):
        ran = cli("scope", "--config", config)
    assert (ran.code, "another casedhole is already using" in ran.err) == (1, True)


def test_a_dead_converter_fails_it_by_name(cli, config):
    config.write_text("backend: sim\nsimulator: {model: line, faults: [{kind: data_stuck_low}]}")
    ran = cli("scope", "--config", config)
    assert (ran.code, "upper converter" in ran.err.splitlines()[-1]) == (1, True)


def test_the_level_is_the_simulators_whatever_is_expected():
    noise = {"amplifier_v_per_rthz": 50e-9, "corner_hz": 0, "resistors": False}
    upper = trace(listened(30, simulator=LINE | {"noise": noise}), "upper")
    droop = np.sqrt(np.mean(np.sinc(np.linspace(1, 8) / 60) ** 6))
    found, sigma, _ = upper.level
    assert abs(found - 50e-9 * droop) < 4 * sigma < 0.2 * found
    assert upper.verdict == "noisy"


def test_an_array_has_the_expected_noise_and_each_fault_shows_in_its_own_segment():
    faults = [{"kind": "lost_tap", "tap": 0}, {"kind": "data_stuck_high", "segment": 7}]
    view = listened(12, simulator=LINE | {"faults": faults}, **QUIET_ARRAY)
    segments = [each for each in view.traces if each.channel.kind == "segment"]
    assert [each.verdict for each in segments] == ["noisy", *["ok"] * 5, "no words"]
    sound = [each.summary()["ratio"] for each in view.traces if each.verdict == "ok"]
    assert (len(sound), np.mean(sound)) == (10, pytest.approx(1, abs=0.1))
    assert [line.split(":")[0] for line in view.remarks()[-3:-1]] == ["segment 1", "segment 7"]


def test_a_poor_contact_is_told_from_its_segments():
    view = listened(6, simulator=LINE | {"contacts": {"resistance_ohm": [1, 1e5, 1]}})
    assert [line.split(":")[0] for line in view.remarks()[:-1]] == ["tap 1"]


def test_a_tap_that_would_end_a_station_is_still_shown():
    view = listened(4, simulator=LINE | {"faults": [{"kind": "lost_tap"}]})
    assert [trace(view, name).verdict for name in ("upper", "lower")] == ["noisy", "ok"]
    assert "has lost the casing" in view.remarks()[0]


def test_a_station_that_failed_its_checks_shows_what_the_current_did():
    bench = Bench(simulator=LINE | {"faults": [{"kind": "no_reversal"}]})
    view = View(bench.measure().recording, bench.config, simulated=True)
    upper = trace(view, "upper", "on")
    assert (upper.verdict, trace(view, "upper").verdict) == ("no words", "ok")
    assert np.ptp(upper.voltage_v) > 50e-6
    assert view.remarks()[0] == view.recording.note


def test_real_electrode_noise_reads_as_welchs_method_has_it(shared_data):
    view, frequency_hz, (power, _) = electrode(shared_data)
    spectrum = trace(view, "upper").spectrum
    for low_hz, high_hz in (1, 3), (3, 8), (10, 18):
        band = (frequency_hz >= low_hz) & (frequency_hz < high_hz)
        level = spectrum.level(low_hz, high_hz)[0]
        assert level == pytest.approx(np.sqrt(power[band].mean()), rel=0.06)
    # The earth's first Schumann resonance is a broad hump, and no tone.
    assert spectrum.level(7.3, 8.3)[0] > 1.2 * spectrum.level(9.5, 11)[0]
    assert spectrum.tones == ()


@pytest.mark.parametrize(
    ("rate_hz", "seen_hz", "source", "source_hz"),
    [
        (60, [10.1], "50 Hz mains, aliased", 49.9),
        (50, [10.1], "60 Hz mains, aliased", 60.1),
        (60, [20.0], "harmonic 2 of 50 Hz mains, aliased", 100),
        (50, [20.0], "harmonic 2 of 60 Hz mains, aliased", 120),
        (60, [10.0, 0.5], "a pump or vibration", 0.5),
        (60, [2.1, 4.2], "harmonic 2 of the tone at 2.1 Hz", 4.2),
        (60, [13.0, 21.0], "harmonic 3 of the tone at 13 Hz, aliased", 39),
        (60, [24.3], "a motor, or an alias of 35.7 Hz", 24.3),
    ],
)
def test_sources(rate_hz, seen_hz, source, source_hz):
    line = identify([(Tone(hz, 1e-6), 1e-9) for hz in seen_hz], rate_hz, 0.05, None)[-1]
    assert (line.source, line.source_hz) == (source, pytest.approx(source_hz))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either a store"),
        (["--config", "CONFIG", "--station", 1], "--station is one of a store"),
        (["--config", "CONFIG", "--duration", "6min"], "listen for 2 to 300 s"),
        (["--config", "CONFIG", "--csv", "CONFIG"], "must end in .csv"),
        (["CONFIG", "--duration", 5], "--duration is for listening"),
        (["CONFIG"], "not a casedhole store"),
    ],
)
def test_bad_input(cli, config, arguments, message):
    ran = cli("scope", *(config if each == "CONFIG" else each for each in arguments))
    assert (ran.code, message in ran.err) == (2, True)

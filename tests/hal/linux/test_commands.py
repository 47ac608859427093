"""The commands with ``backend: board``, through the real packages into the simulated chips."""

import signal
import socket

import pytest
import yaml
from pytest import approx

from dsp.earth import NumericalModel
from hal.sim import SimPorts, World
from hal.wiring import Wiring
from service.config import load_config
from tests.hal.linux.boards import SimulatedBoard

pytestmark = pytest.mark.slow

WIRING = Wiring()
ALL_LOW = dict.fromkeys(WIRING.drive_pins, False)
DEPTH_M, ROCK_OHMM = 500.0, 2.0
CASING_S_M = 9133  # the default pipe: steel conductivity times wall area


@pytest.fixture
def configure(short_path):
    def write(gpio, **blocks):
        settings = {
            "backend": "board",
            "board": {"gpio": gpio, "priority": 0},
            "plan": {"depths_m": [DEPTH_M]},
            "station": {"listen_s": 2, "min_drive_s": 12, "max_drive_s": 30, "precision": 0.1},
            "safety": {"lease_s": 30},  # the lease runs on real time, and the machine may be busy
            "control": {"http": {"enabled": False}},
            "simulator": {"well": {"beds": [{"resistivity_ohmm": ROCK_OHMM}]}},
        }
        path = short_path / "config.yaml"
        path.write_text(yaml.safe_dump(settings | blocks))
        return path

    return write


def lower_into_the_well(pi, config_path):
    config = load_config(config_path)
    well = config.simulated_well()
    model = NumericalModel(well.to_well(), config.tool.to_tool())
    world = World(
        model, well.casing.to_casing().settling_time_s, amplifier_gain=config.amplifier.gain
    )
    ports = SimPorts(config.simulator, config.board.wiring, world)
    pi.kernel.board = SimulatedBoard(ports, config.board.wiring)
    ports.set_down(DEPTH_M, 1)


def drive_levels(pi):
    return {pin: pi.board.outputs.get(pin) for pin in WIRING.drive_pins}


def test_a_whole_station_through_spidev_and_gpiod_reads_the_rock(pi, configure, short_path):
    config = configure("gpiod")
    lower_into_the_well(pi, config)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(str(short_path / "notify"))
        pi.environment["NOTIFY_SOCKET"] = systemd.getsockname()
        (station,) = pi.casedhole("run", "--config", config, "--json").rows
        assert any(b"READY=1" in systemd.recv(4096) for _ in range(10))
    assert (station["flags"], station["simulated"]) == ([], False)
    assert (station["lost_words"], station["late_edges"]) == (0, 0)
    assert station["sigma_ohmm"] < 0.1 * ROCK_OHMM
    assert station["resistivity_ohmm"] == approx(ROCK_OHMM, abs=3 * station["sigma_ohmm"])
    assert station["casing_resistance_ohm_per_m"] == approx(1 / CASING_S_M, rel=0.005)
    assert pi.board.frames > 3 * 60 * station["drive_s"]
    assert drive_levels(pi) == ALL_LOW and not pi.kernel.held


def test_selftest_passes_through_spidev_and_gpiod_on_a_pi_5(pi, configure):
    pi.become_a_pi_5()
    config = configure("auto")
    lower_into_the_well(pi, config)
    findings = pi.casedhole("selftest", "--config", config, "--json").rows
    assert {(finding["result"], finding["simulated"]) for finding in findings} == {("pass", False)}
    assert drive_levels(pi) == ALL_LOW


def test_eight_converters_start_together_on_a_pi_5_with_three_drdy_lines(pi, configure):
    pi.become_a_pi_5()
    config = configure("gpiod", tool={"taps": 8}, amplifier={"part": "ad8428"})
    lower_into_the_well(pi, config)
    ((words, levels),) = pi.run(f"""
        from service.acquisition import frontend, interlock, rig
        from service.config import load_config
        config = load_config("{config}")
        with rig.open_rig(config).board as board:
            front_end = frontend.FrontEnd(board, config, interlock.Interlock())
            front_end.calibrate()
            frames = [front_end.read() for _ in range(20)]
            front_end.verify()
            show([front_end.index, front_end.levels(frames)])
    """)
    assert words == 20 and len(levels) == 8
    offsets_v = [channel.amplifier.offset_v for channel in pi.board.tool.channels[:7]]
    assert [level * 2.5 / 2**23 / 2000 for level in levels[:7]] == approx(offsets_v, abs=1e-6)


def test_safe_ends_a_frozen_daemon_and_its_current(pi, configure):
    config = configure("gpiod")
    lower_into_the_well(pi, config)
    daemon = pi.start("-m", "service", "run", "--config", config)
    gate = WIRING.bridge.pins[0]
    pi.serve_until(lambda: pi.board.outputs.get(gate) or daemon.poll() is not None)
    assert pi.board.outputs[gate]
    daemon.send_signal(signal.SIGSTOP)
    pi.stall_clients()
    assert pi.casedhole("safe", "--config", config).code == 0
    assert drive_levels(pi) == ALL_LOW
    assert pi.finish(daemon).code == -signal.SIGKILL


def test_safe_lowers_what_a_killed_process_left_high_and_needs_no_spi(pi, configure, gpio):
    pi.kernel.remove("/dev/spidev0.0")
    left_high = dict.fromkeys(WIRING.drive_pins, True)
    pi.finish(
        pi.start_script(f"""
            LinuxPorts({gpio!r}).claim_lines({left_high}, [])
            signal.raise_signal(signal.SIGKILL)
        """)
    )
    assert drive_levels(pi) == left_high
    (report,) = pi.casedhole("safe", "--config", configure(gpio), "--json").rows
    assert (report["current_on"], report["simulated"]) == (False, False)
    assert drive_levels(pi) == ALL_LOW


@pytest.mark.parametrize(
    ("gpio", "missing", "fix"),
    [
        ("gpiod", "/dev/spidev0.0", "raspi-config nonint do_spi 0"),
        ("rpi_gpio", "/dev/gpiomem", "gpio: gpiod"),
    ],
)
def test_a_missing_device_ends_run_with_the_fix_and_no_station(pi, configure, gpio, missing, fix):
    pi.kernel.remove(missing)
    ran = pi.casedhole("run", "--config", configure(gpio), "--json")
    assert (ran.code, ran.out) == (1, "")
    assert fix in ran.err and "Traceback" not in ran.err
    assert not any(drive_levels(pi).values())

"""The product as deployed, on an emulated ARM board of 512 MB. `make vm-test` runs it.

The tests are the steps of one job, in order, since a start takes a minute here. The card begins
in a Pi 5, and after the plug is pulled it boots in a Pi 4.
"""

import json
import re
import shlex
import tempfile
from pathlib import Path

import pytest
from pytest import approx

from dsp.resistivity import StageVoltages
from hal.wiring import Wiring
from service.config import load_config
from service.station.processing import solver_for
from tests.paths import PROJECT
from tests.vm.machine import Guest, build_image

PAGE = (PROJECT / "docs/install.md").read_text(encoding="utf-8")
STEPS = PAGE.partition("\n## Steps\n")[2].partition("\n## ")[0]
BLOCKS = re.findall(r"```sh\n(.*?)\s*```", STEPS, re.S)
*SET_UP, SELFTEST, START = (line.strip() for block in BLOCKS for line in block.splitlines())
CONFIG = "/var/lib/casedhole/config.yaml"
EDITOR = """#!/bin/sh
for file; do :; done
sed -i 's/zero_test_s: 300/zero_test_s: 10/; s/max_drive_s: 120/max_drive_s: 14/' "$file"
echo 'plan: {depths_m: [1000, 1001, 1002, 1003, 1004, 1005], pause_s: 2}' >>"$file"
"""
READ_ARRAY = """import json, pathlib, service.store
survey = service.store.read_survey(pathlib.Path("/var/lib/casedhole/array.sqlite"))
print(json.dumps([station.as_row() for station in survey.stations]))
"""

BOARD_V = StageVoltages(2.0, 109.5e-6, 109.5e-6, 2.0, 54.85e-6, 54.65e-6, 20e-3)  # guest/board.c's
FAULTS = {"lost_words", "late_edges", "converter_fault", "clipped", "stopped"}

WIRING = Wiring()
GATES = sum(1 << pin for pin in WIRING.bridge.pins)
OUTPUTS = sum(1 << pin for pin in (*WIRING.drive_pins, *WIRING.relay_pins))
HELPERS = f"""
high() {{ read -r levels </sys/module/board/parameters/levels; ((levels & $1)); }}
driving() {{ high {GATES}; }}
resting() {{ ! high {OUTPUTS}; }}
logged() {{ journalctl -b -u casedhole -o cat | grep -q "$1"; }}
within() {{
    local end=$((SECONDS + $1)) pause=$2; shift 2
    until "$@"; do ((SECONDS < end)) || {{ echo "gave up: $*"; exit 1; }}; sleep "$pause"; done
}}
frozen_on() {{
    driving || return 1
    systemctl kill --signal STOP casedhole
    driving && ! resting || {{ systemctl kill --signal CONT casedhole; return 1; }}
}}
supervisor() {{ systemctl show casedhole --value --property MainPID; }}
worker() {{ pgrep --parent "$(supervisor)"; }}
"""


@pytest.fixture(scope="module")
def guest():
    build_image()
    with tempfile.TemporaryDirectory(prefix="casedhole-vm-") as folder:
        guest = Guest(Path(folder), HELPERS)
        try:
            guest.write_card()
            guest.boot(model=5)
            yield guest
        finally:
            guest.pull_plug()


def typed(line):
    """As the ordinary user would run it, in the checkout."""
    user = "runuser -u pi -- env PATH=/usr/local/bin:/usr/bin EDITOR=/usr/local/bin/editor"
    return f"cd /home/pi/casedhole && {user} sh -c {shlex.quote(line)}"


def check_station(guest, number):
    guest.sh(f"within 120 2 logged 'station {number} at'")
    last = json.loads(guest.sh(typed(f"sudo casedhole status --config {CONFIG} --json")))["last"]
    print(f"\n{last}")
    assert (last["station"], last["depth_m"], last["simulated"]) == (number, 999 + number, False)
    assert not FAULTS.intersection(last["flags"])
    assert (last["lost_words"], last["late_edges"]) == (0, 0)
    assert last["difference_v"] == approx(200e-9, abs=5 * last["difference_sigma_v"])
    exact = solver_for(load_config(PROJECT / "config/field.yaml")).solve(last["depth_m"], BOARD_V)
    assert last["casing_resistance_ohm_per_m"] == approx(exact.casing_resistance_ohm_per_m, 1e-3)
    assert last["sigma_ohmm"] < 0.1 * last["resistivity_ohmm"]
    assert last["resistivity_ohmm"] == approx(exact.resistivity_ohmm, abs=5 * last["sigma_ohmm"])
    assert guest.sh("cat /sys/module/board/parameters/abuses") == "0"


def test_the_documented_steps_install_it(guest):
    guest.sh(f"echo {shlex.quote(EDITOR)} >/usr/local/bin/editor; chmod +x /usr/local/bin/editor")
    for line in SET_UP:
        said = guest.sh(typed(line))
        if line.endswith("casedhole install"):
            print(f"\n{said}")
            assert "raspi-config nonint do_spi 0" in said
            guest.keep_kernels()
    assert guest.sh("stat -c %G /dev/spidev0.0 /dev/gpiochip0").split() == ["spi", "gpio"]


def test_the_selftest_passes_in_real_time_and_outlives_a_refused_start(guest):
    ran = guest.run(f"""
        ({typed(SELFTEST)}) &
        within 60 0.2 grep -q casedhole-gpio /proc/net/unix
        systemctl start casedhole 2>/dev/null || systemctl stop casedhole
        wait $!
    """)
    assert (ran.code, ran.err) == (0, ""), ran.out
    assert "already using GPIO 17, and was left alone" in guest.journal()


def test_it_is_ready_in_512_mb_with_priority_and_locked_memory(guest):
    guest.sh(typed(START))
    assert "SCHED_FIFO" in guest.sh("chrt -p $(worker)")
    assert int(guest.sh("grep Locked /proc/$(worker)/smaps_rollup").split()[1]) > 50_000
    assert "ready, on the board" in guest.journal()
    assert not guest.sh("find /var/cache/casedhole -name '*.nbc' -newer " + CONFIG)


def test_a_station_through_gpiod_and_spidev_on_a_pi_5(guest):
    faults = "cut -d' ' -f10,12 /proc/$(worker)/stat"
    before, after, *sizes_kb = guest.sh(f"""
        within 60 2 logged crosstalk:
        within 60 0.2 driving
        {faults}; sleep 8; {faults}
        for pid in $(supervisor) $(worker); do grep ^Pss: /proc/$pid/smaps_rollup; done
        ls -l /proc/$(worker)/fd | grep -q gpio-line
    """).splitlines()
    size_mb = sum(int(line.split()[1]) for line in sizes_kb) * 1024 / 1e6
    minor, major = (int(b) - int(a) for a, b in zip(before.split(), after.split(), strict=True))
    print(f"\n{size_mb:.0f} MB; {minor} minor and {major} major page faults in 8 s of drive")
    assert size_mb <= 360 and major == 0
    check_station(guest, 1)


def test_a_death_for_lack_of_memory_is_named_and_survived(guest):
    guest.sh("""
        within 60 0.1 driving
        echo 1000 >/proc/$(worker)/oom_score_adj
        echo f >/proc/sysrq-trigger
        within 10 0.1 logged 'the kernel ran out of memory'
        resting
        within 90 0.1 driving
    """)


def test_after_a_pulled_plug_the_job_resumes_through_rpi_gpio_on_a_pi_4(guest):
    guest.sh(f"""
        sed -i 's/gpio: auto/gpio: rpi_gpio/' {CONFIG}
        sync {CONFIG} {Path(CONFIG).parent}
        within 60 0.1 driving
    """)
    guest.pull_plug()
    guest.boot(model=4)
    guest.sh("within 90 0.2 driving; grep -q /dev/gpiomem /proc/$(worker)/maps")
    check_station(guest, 2)
    store = Path(CONFIG).with_name("log.sqlite")
    report = json.loads(guest.sh(typed(f"sudo -u casedhole casedhole verify {store} --json")))
    assert report["stations"] >= 2


def test_every_pin_is_low_after_sigkill(guest):
    guest.sh(f"""
        sed -i 's/gpio: rpi_gpio/gpio: gpiod/' {CONFIG}  # for the next start
        within 60 0.1 frozen_on
        systemctl kill --signal KILL casedhole
        driving  # the kernel leaves it so
        within 15 0.1 resting
    """)


def test_safe_under_sudo_stops_a_station(guest):
    ran = guest.run(f"within 90 0.1 driving; {typed('sudo casedhole safe')}; resting")
    assert ran.code == 0 and "the running daemon switched it off" in ran.err, ran.err
    guest.sh(typed(f"sudo casedhole resume --config {CONFIG}"))


def test_safe_as_an_ordinary_user_claims_nothing_and_the_watchdog_ends_a_sigstop(guest):
    ran = guest.run(f"""
        within 90 0.1 frozen_on
        status=0; ({typed("casedhole safe")}) || status=$?
        driving && echo "$status"
        within 45 0.5 resting
    """)
    assert (ran.code, ran.out) == (0, "2\n"), ran.err
    assert "use sudo" in ran.err and "is off" not in ran.err
    assert "Watchdog timeout" in guest.journal()
    assert guest.sh("cat /sys/module/board/parameters/abuses") == "0"


def test_an_array_of_eight_taps_keeps_up_in_half_of_each_word_and_260_mb(guest):
    """It needs only the first test: `-k "documented_steps or array"` runs the two alone."""
    guest.sh(f"""
        systemctl stop casedhole
        echo 8 >/sys/module/board/parameters/taps
        casedhole init /tmp/array --profile field --tool array 2>/dev/null
        sed 's/taps: 6/taps: 8/; s/log.sqlite/array.sqlite/; s/zero_test_s: 300/zero_test_s: 10/
            s/min_drive_s: 12 /min_drive_s: 24 /' /tmp/array/config.yaml >{CONFIG}
        echo 'plan: {{depths_m: [3000], pause_s: 2}}' >>{CONFIG}
        journalctl --rotate --vacuum-time=1us 2>/dev/null
        systemctl start casedhole
    """)
    before, after, *sizes_kb = guest.sh("""
        within 90 2 logged crosstalk:
        within 60 0.2 driving
        sleep 5
        pid=$(worker)
        for pause in 12 0; do echo $EPOCHREALTIME $(</proc/$pid/schedstat); sleep $pause; done
        within 3 0.01 driving
        for pid in $(supervisor) $(worker); do grep ^Pss: /proc/$pid/smaps_rollup; done
        within 120 2 logged 'station 6 at'
    """).splitlines()
    (from_s, from_ns), (to_s, to_ns) = (map(float, line.split()[:2]) for line in (before, after))
    share = (to_ns - from_ns) / 1e9 / (to_s - from_s)
    size_mb = sum(int(line.split()[1]) for line in sizes_kb) * 1024 / 1e6
    print(f"\neight taps: the loop takes {share:.1%} of the time; {size_mb:.0f} MB")
    stations = json.loads(guest.sh(f"/opt/casedhole/bin/python -c {shlex.quote(READ_ARRAY)}"))
    assert [station["depth_m"] for station in stations] == [2998.75 + k / 2 for k in range(6)]
    for station in stations:
        assert not FAULTS.intersection(station["flags"])
        assert (station["lost_words"], station["late_edges"]) == (0, 0)
        assert station["difference_v"] == approx(200e-9, abs=5 * station["difference_sigma_v"])
        assert station["difference_sigma_v"] < 2e-9
    assert share < 0.5 and size_mb < 260
    assert guest.sh("cat /sys/module/board/parameters/abuses") == "0"

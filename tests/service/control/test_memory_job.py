"""A memory job over a serial line, by a controller that is not ours, through a kill."""

import time
from contextlib import suppress

import pytest

from service.store import read_survey
from tests.service.control import wire
from tests.service.control.bench import mbpoll_on, null_modem
from tests.service.daemon.process import Daemon

pytestmark = pytest.mark.slow

STATIONS = 6
ARM, SET_TIME, SELF_TEST, SHUT_DOWN, NAME_WELL, CORRECT_DEPTH, DISCARD = 1, 4, 5, 8, 9, 10, 11
IDLE, STORED, PASSED = 1, 2, 2


def test_mbpoll_arms_a_memory_job_and_reads_its_whole_log_after_a_kill(
    tmp_path, stack, system_tool
):
    system_tool("socat")
    stack.enter_context(null_modem(tmp_path / "tty", tmp_path / "controller"))
    options = ("-m", "rtu", "-P", "none")
    mbpoll = mbpoll_on(system_tool("mbpoll"), tmp_path / "controller", *options)
    daemon = Daemon(
        tmp_path,
        memory={
            "stations": STATIONS,
            "start_delay_s": 600,
            "interval_s": 120,
            "wait_for_arm": True,
        },
        when_done="wait",
        control={"modbus_rtu": {"device": "tty"}},
    )
    stack.callback(daemon.kill)

    def boot():
        ready = daemon.log.count("ready, on") if daemon.process else 0
        daemon.start()
        wire.eventually(lambda: daemon.log.count("ready, on") > ready, patience_s=300)

    def write(*words):
        def accepted():
            with suppress(RuntimeError):  # exception 5 on a slow disk: send it again
                return mbpoll(*words) == []

        wire.eventually(accepted)

    def cycle(start, command, number):
        """The whole block, with the controller's own running clock in it."""
        surface_s = divmod(int(time.time()) + 86_400, 65536)
        depth_mm = divmod(1_500_000, 65536)
        write(
            "-t 4 -r 0", *depth_mm, start, 0, 0, *surface_s, 0, 0, command, number, 50, 7, 0, 0, 0
        )

    boot()
    cycle(0, SELF_TEST, 1)
    wire.eventually(lambda: mbpoll("-t 3 -r 68") != [1])
    assert mbpoll("-t 3 -r 68 -c 2") == [PASSED, 0]
    cycle(0, SET_TIME, 2)
    cycle(1, SET_TIME, 2)  # a station in the yard
    stored = [daemon.next_result()]
    assert mbpoll("-t 3 -r 54 -c 5") == [1, 1, 0, 0, 0]  # job, pass, armed, held, finished
    cycle(1, ARM, 3)
    stored += [daemon.next_result(), daemon.next_result()]
    [revision] = mbpoll("-t 3:int -r 218")
    daemon.kill()
    assert len(read_survey(daemon.store).stations) < 1 + STATIONS, "the kill came too late"

    boot()
    assert mbpoll("-t 3:int -r 218")[0] >= revision
    wire.eventually(lambda: cycle(1, ARM, 3) or mbpoll("-t 3 -r 58") == [1])
    cycle(1, ARM, 3)
    assert mbpoll("-t 3 -r 1") + mbpoll("-t 3 -r 6 -c 2") == [IDLE, 1, STORED]
    assert mbpoll("-t 3:int -r 10 -c 2") == [1 + STATIONS, 0]

    log = read_survey(daemon.store).stations
    assert [each.started_unix_s for each in log[:3]] == [each["started_unix_s"] for each in stored]
    for number, result in enumerate(log, 1):
        write("-t 4:int -r 13", number)
        assert mbpoll("-t 3:int -r 100") == [number]
        assert mbpoll("-t 3 -r 134 -c 3") == [1, 1 if number == 1 else 2, 0]
        resistivity, *_, drive_s = mbpoll("-t 3:float -r 108 -c 7")
        assert resistivity == pytest.approx(result.resistivity_ohmm, rel=1e-4)
        assert drive_s < 7.5
        assert mbpoll("-t 3:float -r 128 -c 2") == pytest.approx(
            [result.conductivity_s_per_m, result.conductivity_sigma_s_per_m], rel=1e-4
        )
        [surface_s] = mbpoll("-t 3:int -r 132")
        assert surface_s == int(result.started_unix_s + result.clock_offset_s)
        assert result.clock_offset_s == pytest.approx(86_400, abs=120)

    write("-t 4 -r 17", 0, 1, *divmod(1_500_500, 65536), 0, int.from_bytes(b"B7"))
    write("-t 4 -r 9", NAME_WELL, 4)
    write("-t 4 -r 9", CORRECT_DEPTH, 5)
    write("-t 4:int -r 17", 2)
    write("-t 4 -r 9", DISCARD, 6)
    write("-t 4 -r 9", SHUT_DOWN, 7)
    wire.eventually(lambda: mbpoll("-t 3 -r 1") == [9])
    daemon.kill()  # as the controller now may
    survey = read_survey(daemon.store)
    assert (survey.well, survey.stations[0].depth_m, survey.discarded) == ("B7", 1500.5, (2,))
    assert survey.final

"""Several depths at each set-down, in the supervisor and the store."""

import pytest

from service.reprocess import reprocess
from service.store import Correction, Reader, read_survey, salvage, verify
from tests.service.acquisition.bench import SEVEN_INCH
from tests.service.daemon.replay import array
from tests.service.store.test_store import sql

pytestmark = pytest.mark.slow

FIVE_TAPS = array(5)


def test_each_depth_is_a_station_and_the_words_are_stored_once(instrument):
    instrument.start(**FIVE_TAPS).measure(2000)
    last = instrument.measure(2001.5, "again")
    for _ in range(2):
        outcome = instrument.commands.outcome(instrument.commands.measure(2001.5, "again"))
        found = [(r.station, r.set_down, r.tap, r.depth_m) for r in outcome.results]
        assert found == [(4, 4, 1, 2001), (5, 4, 2, 2001.5), (6, 4, 3, 2002)]
        status = instrument.commands.status()
        assert (status.last, status.last_results, status.stations) == (last, outcome.results, 6)
        instrument.start(**FIVE_TAPS)
    assert sql(instrument.store, "SELECT id FROM stations WHERE length(words)") == [(1,), (4,)]
    with Reader(instrument.store) as store:
        assert store.station(6)[1].to_bytes() == store.station(4)[1].to_bytes()


def test_a_corrected_depth_moves_the_set_down_and_a_discard_only_its_station(instrument):
    instrument.start(plan={"depths_m": [2000, 2010.5]}, **FIVE_TAPS).finished()
    instrument.logbook.correct(Correction(kind="depth", station=6, depth_m=2002.0))
    instrument.logbook.correct(Correction(kind="discard", station=2))
    assert instrument.at_rest().final
    assert [z for _, z in instrument.log()] == [1999.5, 2000.5, 2001, 2001.5, 2002]
    assert not reprocess(instrument.store).changed
    assert instrument.start(plan={"depths_m": [2000, 2010.5]}, **FIVE_TAPS).finished().stations == 6


def test_damaged_words_cost_their_set_down_and_another_damaged_row_its_station(
    instrument, tmp_path
):
    instrument.start(memory={"interval_s": 100, "stations": 3}, **FIVE_TAPS).finished()
    instrument.end()
    assert [s.depth_m for s in read_survey(instrument.store).stations] == [None] * 9
    sql(instrument.store, "UPDATE stations SET simulated = 2 WHERE id IN (1, 5)")
    assert verify(instrument.store).damaged == (1, 2, 3, 5)
    assert reprocess(instrument.store).damaged.keys() == {1, 2, 3, 5}
    assert salvage(instrument.store, new := tmp_path / "new.sqlite") == 5
    assert (verify(new).lost, verify(new).problems) == ((1, 2, 3, 5), ())


def test_the_real_daemon_logs_an_array_with_zero_tests_in_its_moves(daemon):
    running = daemon(
        plan={"top_m": 2000, "bottom_m": 2004, "pause_s": 30, "zero_test_s": 10},
        station={"zero_test_s": 10, "max_drive_s": 20},
        simulator={"model": "numerical", "well": {"beds": [{"resistivity_ohmm": 3}]}},
        **array(6),
        **SEVEN_INCH,
    )
    live = running.start().finish()
    stations = read_survey(running.store).stations
    assert [s.depth_m for s in stations] == [1999.25 + step / 2 for step in range(12)]
    assert ([row["station"] for row in live], running.process.returncode) == ([*range(1, 13)], 0)
    assert all(abs(s.resistivity_ohmm - 3) < 0.3 and s.final for s in stations)
    with Reader(running.store) as store:
        assert [entry.zero_test for entry in store.entries()][::4] == [1, 2, 3]
    assert not reprocess(running.store).changed

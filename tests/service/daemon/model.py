"""A job as a few plain variables, driven side by side with the real supervisor and store.

Whatever is commanded, corrected, restarted or damaged, and in whatever order: no raw word changes,
nothing reported is lost, nothing is driven without leave or rest, and final results are those of a
fresh ``reprocess``.
"""

import shutil
import sqlite3
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from service.config.kfactor import KFactorSettings
from service.daemon import offline
from service.reprocess import reprocess
from service.store import Correction, Reader, verify
from tests.service.daemon.replay import Instrument, array, recording

PLAN_M = [2000.0, 2002.0]
MAX_DUTY = 0.2
DEPTHS_M = st.sampled_from([2000.5, 2001.0, 2001.5, 2002.5, 2003.0, 2040.0])
MISHAPS = st.sampled_from([None, None, "stop", "hold", "power cut", "store deleted"])
WELLS = st.sampled_from(
    [{"cement_resistivity_ohmm": 5, "hole_diameter_m": 0.25, "shoe_depth_m": 2100}, {}]
)
WHICH = st.integers(0, 99)

steps = Counter()
"""How often each rule has run, for the benchmark to print."""


@dataclass
class Station:
    depth_m: float
    set_down: int
    place: tuple[int, int]
    discarded: bool = False


class Job(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(prefix="casedhole-"))
        self.instrument = Instrument(self.folder)
        self.stations, self.words, self.matches = [], {}, []
        self.place, self.plan_m = (1, 1), list(PLAN_M)
        self.held = self.lasting = self.closed = False
        self.mishap, self.revision, self.rested_s, self.seen = None, 0, 0.0, 0

    def teardown(self):
        try:
            self.instrument.end()
            if self.stations:
                self.final_results_are_those_of_a_fresh_reprocess()
        finally:
            shutil.rmtree(self.folder)

    # The model.

    def in_pass(self):
        return [station for station in self.stations if station.place == self.place]

    def shift_m(self, station):
        return sum(shift_m for job, shift_m in self.matches if job == station.place[0])

    def store_set_down(self, centre_m):
        first = len(self.stations) + 1
        for tap in range(1, self.taps - 1):
            depth_m = centre_m + (tap - (self.taps - 1) / 2) * 0.5
            self.stations.append(Station(depth_m, first, self.place))

    def begin(self, place):
        self.place, self.plan_m, self.closed = place, list(PLAN_M), False

    def follow(self, mishap=None, commanded=()):
        """Work out which drives have leave, and see that just those were made."""
        expected_m, cut = list(commanded), False
        while self.plan_m and not self.held and not cut:
            expected_m.append(self.plan_m[0])
            cut = mishap == "power cut"
            if mishap in ("stop", "hold"):
                self.held, self.lasting = True, mishap == "hold"
            elif not cut:
                self.store_set_down(self.plan_m.pop(0))
            mishap = None
        if cut:
            self.instrument.until(lambda _: self.instrument.commands.closing)
        else:
            self.instrument.at_rest()
        asked, self.seen = (
            self.instrument.replay.asked[self.seen :],
            len(self.instrument.replay.asked),
        )
        assert [request.depth_m for _, request in asked] == expected_m
        for started_s, _ in asked:
            assert started_s >= self.rested_s - 1e-6
            self.rested_s = started_s + recording(self.taps).drive_s / MAX_DUTY
        self.mishap = None
        if cut:
            self.instrument.power_cut()
            self.start()

    # The instrument.

    def on_measure(self):
        mishap, self.mishap = self.mishap, None
        if mishap == "power cut":
            self.instrument.pull_the_plug()
            self.instrument.commands.shut_down()
        elif mishap == "store deleted":
            self.instrument.store.unlink()
        elif mishap:
            getattr(self.instrument.commands, mishap)()

    def start(self, mishap=None):
        if self.rested_s:
            self.rested_s -= self.instrument.replay.virtual_s  # its clock starts afresh
        self.mishap, self.seen, self.held = mishap, 0, self.lasting
        settings = {"plan": {"depths_m": PLAN_M}, "safety": {"max_duty": MAX_DUTY}}
        self.instrument.start(
            on_measure=self.on_measure, well=self.well, **settings, **array(self.taps)
        )
        self.follow(mishap)

    def command(self, name, mishap, *arguments):
        steps[name] += 1
        self.mishap = mishap
        target = self.instrument.commands if name == "resume" else self.instrument.logbook
        getattr(target, name)(*arguments)
        self.follow(mishap)

    def correct(self, by_daemon, **fields):
        steps[fields["kind"]] += 1
        if by_daemon:
            self.instrument.logbook.correct(Correction(**fields))
        else:
            offline.correct(self.instrument.store, [Correction(**fields)])
        self.instrument.at_rest()

    def sql(self, statement):
        with closing(sqlite3.connect(self.instrument.store)) as connection, connection:
            return connection.execute(statement).fetchall()

    # What may happen.

    @initialize(taps=st.sampled_from([3, 3, 5]), well=WELLS, mishap=MISHAPS)
    def power_up(self, taps, well, mishap):
        self.taps, self.well = taps, well
        self.start(mishap)

    @rule(mishap=MISHAPS)
    def restart(self, mishap):
        steps["restart"] += 1
        self.start(mishap)

    @rule(depth_m=DEPTHS_M)
    def measure(self, depth_m):
        steps["measure"] += 1
        if self.closed and self.in_pass():
            self.place = self.place[0], self.place[1] + 1
        self.closed = False
        result = self.instrument.measure(depth_m)
        self.store_set_down(depth_m)
        assert result.station == len(self.stations)
        self.follow(commanded=[depth_m])

    @rule(lasting=st.booleans())
    def stop(self, lasting):
        steps["stop"] += 1
        self.instrument.commands.hold() if lasting else self.instrument.commands.stop()
        self.held, self.lasting = True, self.lasting or lasting
        self.follow()

    @rule(mishap=MISHAPS)
    def resume(self, mishap):
        self.held = self.lasting = False
        self.command("resume", mishap)

    @rule(mishap=MISHAPS)
    def new_pass(self, mishap):
        self.begin((self.place[0], self.place[1] + bool(self.in_pass())))
        self.command("start_pass", mishap)

    @precondition(lambda self: self.in_pass())
    @rule(mishap=MISHAPS)
    def new_job(self, mishap):
        self.begin((self.place[0] + 1, 1))
        self.command("start_job", mishap)

    @rule()
    def finish(self):
        self.plan_m, self.closed = [], True
        self.command("finish", None)
        assert self.sql("SELECT id FROM results WHERE NOT final") == []

    @rule()
    def set_time(self):
        self.command("set_time", None, self.instrument.commands.status().clock_unix_s + 60)

    @precondition(lambda self: self.stations)
    @rule(which=WHICH, depth_m=DEPTHS_M, by_daemon=st.booleans())
    def correct_depth(self, which, depth_m, by_daemon):
        own = self.stations[which := which % len(self.stations)]
        by_m = depth_m - self.shift_m(own) - own.depth_m
        for station in self.stations:
            station.depth_m += by_m * (station.set_down == own.set_down)
        self.correct(by_daemon, kind="depth", station=which + 1, depth_m=depth_m)

    @precondition(lambda self: self.stations)
    @rule(which=WHICH, by_daemon=st.booleans())
    def discard_or_restore(self, which, by_daemon):
        own = self.stations[which := which % len(self.stations)]
        own.discarded = not own.discarded
        self.correct(by_daemon, kind="discard" if own.discarded else "restore", station=which + 1)

    @precondition(lambda self: self.in_pass())
    @rule(undo=st.booleans(), by_daemon=st.booleans())
    def match(self, undo, by_daemon):
        if undo and self.matches and self.matches[-1][0] == self.place[0]:
            self.matches.pop()
            self.correct(by_daemon, kind="unmatch")
        else:
            self.matches.append((self.place[0], 1.25))
            self.correct(by_daemon, kind="match", shift_m=1.25)

    @precondition(lambda self: self.stations)
    @rule(k_factor=st.sampled_from([{"method": "fixed", "value": 2}, {"method": "survey"}]))
    def another_k(self, k_factor):
        steps["reprocess"] += 1
        reprocess(self.instrument.store, KFactorSettings(**k_factor))
        self.instrument.at_rest()

    @rule(name=st.sampled_from(["hold", "arming", "rest", "closed"]))
    def damage_a_note(self, name):
        steps["damage"] += 1
        self.instrument.end()
        self.sql(f"UPDATE notes SET text = text || ' ' WHERE name = '{name}'")
        self.lasting = True
        if name == "closed":  # the plan is back, but held
            done_m = self.planned_m()
            self.plan_m, self.closed = [z for z in PLAN_M if z not in done_m], False
        self.start()

    def planned_m(self):
        with Reader(self.instrument.store) as store:
            entries = [e for e in store.entries(*self.place) if e.origin == "plan" and e.tap == 1]
        return PLAN_M[: len(entries)]

    @precondition(lambda self: self.stations)
    @rule(which=WHICH, table=st.sampled_from(["sqlite_sequence", "fits", "results"]))
    def damage_what_can_be_mended(self, which, table):
        steps["damage"] += 1
        self.instrument.end()
        number = which % len(self.stations) + 1
        if table == "sqlite_sequence":
            self.sql(f"UPDATE sqlite_sequence SET seq = {number - 1} WHERE name = 'stations'")
        else:
            self.sql(f"UPDATE {table} SET checksum = '' WHERE id = {number}")
        assert verify(self.instrument.store).problems
        reprocess(self.instrument.store)
        self.start()

    # What must always hold.

    @invariant()
    def no_word_changes(self):
        now = {row[0]: row for row in self.sql("SELECT * FROM stations")}
        assert self.words.items() <= now.items()
        self.words = now

    @invariant()
    def the_log_is_the_models(self):
        with Reader(self.instrument.store) as store:
            discarded = store.discarded()
            results = [store.result(number + 1) for number in range(len(self.stations))]
        found = [
            (r.depth_m, r.set_down, (r.job, r.pass_number), r.station in discarded) for r in results
        ]
        assert len(self.words) == len(found)
        assert found == [
            (pytest.approx(s.depth_m + self.shift_m(s)), s.set_down, s.place, s.discarded)
            for s in self.stations
        ]
        assert all(r.final for r in results if (r.job, r.pass_number) != self.place or self.closed)

    @invariant()
    def the_status_is_true(self):
        status = self.instrument.commands.status()
        assert ((status.job, status.pass_number), status.stations) == (
            self.place,
            len(self.stations),
        )
        assert status.restart_drives == (bool(self.plan_m) and not self.lasting)
        assert status.revision >= self.revision
        self.revision = status.revision

    def final_results_are_those_of_a_fresh_reprocess(self):
        with Reader(self.instrument.store) as store:
            final = {number for number, (result, _) in store.results().items() if result.final}
        assert not final & reprocess(self.instrument.store, write=False).changed

"""A command layer with no instrument behind it, whose stations end when the test says."""

from dataclasses import replace

from service.config.jobs import MAX_DEPTH_M
from service.control.commands import (
    BusyError,
    Live,
    Outcome,
    Problem,
    SelfTestReport,
    State,
    Status,
)
from service.errors import InputError
from service.station.results import StationResult
from tests.service.control.fake_logbook import FakeLogbook


class FakeCommands:
    def __init__(self):
        self.now = Status(
            state=State.IDLE,
            simulated=True,
            well="Bench 1",
            current_on=False,
            depth_m=None,
            progress=0.0,
            ticket=0,
            stations=0,
            stations_left=0,
            problems={},
            uptime_s=12.5,
            last=None,
        )
        self.trace = Live()
        self.logbook = FakeLogbook(self)
        self.notes, self._down = {}, {}
        self.note, self.noted = self.notes.__setitem__, self.notes.get
        self.depths_m, self.stored = [], []
        self.stops = self.resumes = self.surveys = 0
        self.ends_at_once = False
        self._outcomes, self._tickets = {}, {}

    def change(self, **fields):
        self.now = replace(self.now, **fields)

    def measure(self, depth_m, request_id=None):
        if request_id in self._tickets:
            return self._tickets[request_id]
        if not 0 <= depth_m <= MAX_DEPTH_M:
            raise InputError(f"a depth of {depth_m:g} m is impossible")
        if self.now.state != State.IDLE:
            raise BusyError("a station is in hand")
        self.depths_m.append(depth_m)
        ticket = len(self.depths_m)
        if request_id:
            self._tickets[request_id] = ticket
        self._outcomes[ticket] = None
        self.change(
            state=State.MEASURING, current_on=True, depth_m=depth_m, ticket=ticket, progress=0.25
        )
        if self.ends_at_once:
            self.finish()
        return ticket

    def finish(self, **fields):
        usual = {"depth_m": self.now.depth_m, "resistivity_ohmm": 12.5, "sigma_ohmm": 0.25}
        usual |= {"job": self.now.job, "pass_number": self.now.pass_number}
        result = StationResult(station=len(self.stored) + 1, simulated=True, **usual | fields)
        self.stored.append(result)
        self._end(Outcome(result=result), last=result, stations=len(self.stored))
        return result

    def fail(self, why):
        self._end(Outcome(error=why))

    def _end(self, outcome, **fields):
        self.change(state=State.IDLE, current_on=False, depth_m=None, progress=0.0, **fields)
        self._outcomes[self.now.ticket] = outcome

    def stop(self):
        self.stops += 1
        if self.now.state == State.MEASURING:
            self.fail("stopped")

    def resume(self):
        self.resumes += 1

    def status(self):
        return self.now

    def live(self):
        return self.trace

    def outcome(self, ticket):
        if ticket not in self._outcomes:
            raise InputError(f"no ticket {ticket}")
        return self._outcomes[ticket]

    def survey(self):
        self.surveys += 1
        return self.logbook.survey()

    def self_test(self):
        if self.now.state != State.IDLE:
            raise BusyError("a station is in hand")
        self.logbook.calls.append(("self_test",))
        self.change(state=State.TESTING, self_test=SelfTestReport(number=1))
        return 1

    def link_state(self, name, failure):
        self._down[name] = failure
        down = "; ".join(f"{name}: {why}" for name, why in self._down.items() if why)
        others = {part: why for part, why in self.now.problems.items() if part != Problem.LINK}
        if down or Problem.LINK in self.now.problems:
            self.change(problems=others | ({Problem.LINK: down} if down else {}))

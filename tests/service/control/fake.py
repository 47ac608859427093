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
from service.station.jobs import Job, Pass
from service.station.results import StationResult, Survey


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
        self.stops = self.holds = self.resumes = self.surveys = 0
        self.ends_at_once = False
        self._outcomes, self._tickets = {}, {}

    def change(self, **fields):
        self.now = replace(self.now, **fields)

    def measure(self, depth_m, request_id=None, temperature_c=None):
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
        self.change(temperature_c=temperature_c)
        if self.ends_at_once:
            self.finish()
        return ticket

    def finish(self, **fields):
        result = self._result(station=len(self.stored) + 1, **fields)
        self.stored.append(result)
        return self._report(result)

    def finish_set_down(self, *each):
        """One station for each set of fields, half a metre apart."""
        first, top_m = len(self.stored) + 1, self.now.depth_m - (len(each) - 1) / 4
        self.change(taps=len(each) + 2)
        for index, fields in enumerate(each):
            place = {"station": first + index, "depth_m": top_m + index / 2, "tap": index + 1}
            self.stored.append(self._result(**place, set_down=first, **fields))
        self._report(*self.stored[first - 1 :])

    def _result(self, **fields):
        usual = {"depth_m": self.now.depth_m, "resistivity_ohmm": 12.5, "sigma_ohmm": 0.25}
        usual |= {"job": self.now.job, "pass_number": self.now.pass_number}
        usual |= {"temperature_c": self.now.temperature_c}
        return StationResult(simulated=True, **usual | fields)

    def _report(self, *results):
        self._end(
            Outcome(result=results[-1], results=results),
            last=results[-1],
            last_results=results,
            stations=len(self.stored),
            revision=self.now.revision + 1,
        )
        return results[-1]

    def fail(self, why):
        self._end(Outcome(error=why))

    def _end(self, outcome, **fields):
        self.change(state=State.IDLE, current_on=False, depth_m=None, progress=0.0, **fields)
        self._outcomes[self.now.ticket] = outcome

    def stop(self):
        self.stops += 1
        if self.now.state == State.MEASURING:
            self.fail("stopped")

    def hold(self):
        self.holds += 1
        self.stop()
        self.change(lasting_hold=True, restart_drives=False, held=self.now.stations_left > 0)

    def resume(self):
        self.resumes += 1
        self.change(lasting_hold=False, held=False)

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


class FakeLogbook:
    def __init__(self, commands):
        self._commands = commands
        self._closed = []  # the well and the count of passes of each earlier job
        self.calls, self.made, self.discarded = [], [], set()

    def _did(self, *call, **fields):
        self.calls.append(call)
        self._commands.change(revision=self._commands.now.revision + 1, **fields)

    def _refuse_if_busy(self):
        if self._commands.now.state != State.IDLE:
            raise BusyError("a station is in hand")

    def jobs(self):
        now = self._commands.now
        return [
            Job(number=number, well=well, passes=tuple(Pass(number=n + 1) for n in range(passes)))
            for number, (well, passes) in enumerate([*self._closed, (now.well, now.pass_number)], 1)
        ]

    def survey(self, job=None, pass_number=None):
        job = job or self._commands.now.job
        if job > self._commands.now.job:
            raise InputError(f"there is no job {job}")
        some = [
            result
            for result in self._commands.stored
            if result.job == job and pass_number in (None, result.pass_number)
        ]
        return Survey(
            stations=tuple(each for each in some if each.station not in self.discarded),
            discarded=tuple(each.station for each in some if each.station in self.discarded),
            well=self.jobs()[job - 1].well,
            job=job,
        )

    def result(self, station):
        if not 1 <= station <= len(self._commands.stored):
            raise InputError(f"there is no station {station}")
        return self._commands.stored[station - 1], station in self.discarded

    def corrections(self, job=None):
        return [each for each in self.made if each.job == (job or self._commands.now.job)]

    def correct(self, correction, based_on=None):
        now, number = self._commands.now, correction.station
        result = self.result(number)[0] if number else None
        job, well, was = correction.job or (result or now).job, now.well, {}
        if correction.kind == "depth":
            self._commands.stored[number - 1] = replace(result, depth_m=correction.depth_m)
            was = {"previous_depth_m": result.depth_m}
        elif correction.kind == "rename":
            well, was = correction.text, {"previous_name": well}
        elif correction.kind != "remark":
            (self.discarded.add if correction.kind == "discard" else self.discarded.discard)(number)
        self.made.append(replace(correction, job=job, number=len(self.made) + 1, **was))
        self._did("correct", correction.kind, well=well)
        return self.made[-1]

    def correct_all(self, corrections, based_on=None):
        return [self.correct(each) for each in corrections]

    def finish(self, shutdown=False, based_on=None):
        self._refuse_if_busy()
        self._did("finish", shutdown, finishing=True)

    def make_final(self, **fields):
        stored = self._commands.stored
        stored[:] = [replace(result, final=True) for result in stored]
        done = {"finishing": False, "final": True, "last": stored[-1], "last_results": stored[-1:]}
        self._commands.change(revision=self._commands.now.revision + 1, **done, **fields)

    def start_pass(self, based_on=None):
        self._refuse_if_busy()
        self._did("start_pass", pass_number=self._commands.now.pass_number + 1)

    def start_job(self, well=None, casing=None, based_on=None):
        self._refuse_if_busy()
        now = self._commands.now
        self._closed.append((now.well, now.pass_number))
        name = (well or {}).get("name", now.well)
        self._did("start_job", well, casing, job=now.job + 1, pass_number=1, well=name)

    def arm(self, start_delay_s=None, based_on=None):
        self._refuse_if_busy()
        self._did("arm", start_delay_s, armed=True, next_station_in_s=start_delay_s)

    def disarm(self):
        self._did("disarm", armed=False, next_station_in_s=None)

    def set_time(self, unix_s):
        clock_unix_s = self._commands.now.clock_unix_s or 0.0
        self._did("set_time", unix_s, clock_offset_s=unix_s - clock_unix_s)

    def set_limits(self, precision=None, max_drive_s=None, based_on=None):
        if precision is not None and not 0 < precision <= 0.5:
            raise InputError("a precision must be at most 50 %")
        now = self._commands.now
        limits = {
            "precision": precision or now.precision,
            "max_drive_s": max_drive_s or now.max_drive_s,
        }
        self._did("set_limits", precision, max_drive_s, **limits)

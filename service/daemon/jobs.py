"""Work that nobody commands: a plan of depths, or a memory-mode schedule."""

import math
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Sequence

from service.acquisition.messages import Wait
from service.config.jobs import MemorySettings, PlanSettings
from service.config.model import Config
from service.station.entry import Entry, Origin
from service.store.writer import ScheduleMark, Writer, boot_id

LONGEST_WAIT_S = 30.0  # the schedule is noted this often, so a power cut sets it back no further
SLOT_TOLERANCE_S = 2.0


class Job(ABC):
    """Its progress is whatever the store holds, so a restart needs no other memory."""

    origin: Origin
    clock_in_doubt = False

    def __init__(self, trigger: bool) -> None:
        self._trigger = trigger
        self.triggered = False

    @property
    @abstractmethod
    def left(self) -> int:
        """How many stations are still to come."""

    @property
    def depth_m(self) -> float | None:
        """The next station's depth."""
        return None

    def wait(self, now_s: float) -> Wait | None:
        """What must be waited for before the next station, if anything."""
        if (left_s := self._due_s(now_s) - now_s) > 1e-6:
            return Wait(min(left_s, LONGEST_WAIT_S))
        if self._trigger and not self.triggered:
            return Wait(LONGEST_WAIT_S, for_trigger=True)
        return None

    def mark(self, now_s: float) -> ScheduleMark | None:
        """What a restart must know, beyond the stations themselves."""
        return None

    @abstractmethod
    def advance(self) -> None:
        """Go on to the next station."""

    @abstractmethod
    def _due_s(self, now_s: float) -> float: ...


class Plan(Job):
    """Stations at listed depths."""

    origin = "plan"

    def __init__(self, settings: PlanSettings, stored: Sequence[Entry]) -> None:
        super().__init__(settings.trigger)
        self._pause_s = settings.pause_s
        self._due: float | None = None
        self._depths_m: deque[float] = deque()
        done = Counter(entry.depth_m for entry in stored if entry.origin == self.origin)
        for depth_m in settings.depths():  # a depth listed twice is measured twice
            done[depth_m] -= 1
            if done[depth_m] < 0:
                self._depths_m.append(depth_m)

    @property
    def left(self) -> int:
        return len(self._depths_m)

    @property
    def depth_m(self) -> float:
        return self._depths_m[0]

    def advance(self) -> None:
        self._depths_m.popleft()
        self._due = None

    def _due_s(self, now_s: float) -> float:
        if self._due is None:
            self._due = now_s + self._pause_s
        return self._due


class Schedule(Job):
    """Stations on a grid of times, which the winch at surface follows too."""

    origin = "memory"

    def __init__(
        self,
        config: Config,
        settings: MemorySettings,
        stored: Sequence[Entry],
        mark: ScheduleMark | None,
    ) -> None:
        super().__init__(settings.trigger)
        self._settings = settings
        self._left = settings.stations - sum(entry.origin == self.origin for entry in stored)
        self._slot = settings.stations - self._left
        self._mark = mark
        self._same_clock = config.real_time and mark is not None and mark.boot_id == boot_id()
        self._first_boot_id = mark.first_boot_id if mark else boot_id()
        self._zero_s: float | None = None
        rebooted = config.real_time and self._first_boot_id != boot_id()
        self.clock_in_doubt = rebooted and not settings.battery_clock

    @property
    def left(self) -> int:
        return max(self._left, 0)

    def advance(self) -> None:
        self._left -= 1
        self._slot += 1

    def mark(self, now_s: float) -> ScheduleMark:
        return ScheduleMark(now_s - self._start_s(now_s), now_s, boot_id(), self._first_boot_id)

    def _start_s(self, now_s: float) -> float:
        """When the job began, by this run's clock. Time without power does not count."""
        if self._zero_s is None:
            marked_s = self._mark.monotonic_s if self._mark and self._same_clock else now_s
            self._zero_s = marked_s - (self._mark.elapsed_s if self._mark else 0.0)
        return self._zero_s

    def _due_s(self, now_s: float) -> float:
        first_s = self._start_s(now_s) + self._settings.start_delay_s
        if (interval_s := self._settings.interval_s) is None:
            return first_s
        # A slot that has been missed is not made up at once: the tool may be moving by then.
        self._slot = max(self._slot, math.ceil((now_s - SLOT_TOLERANCE_S - first_s) / interval_s))
        return first_s + self._slot * interval_s


def job_for(config: Config, store: Writer) -> Job | None:
    """The config's job, less what the store already holds."""
    if config.plan:
        return Plan(config.plan, store.entries())
    if config.memory:
        return Schedule(config, config.memory, store.entries(), store.schedule_mark())
    return None

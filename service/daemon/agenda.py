"""Work that nobody commands: a plan of depths, or a memory-mode schedule."""

import math
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Sequence

from service.acquisition.messages import Wait
from service.config.jobs import MemorySettings, PlanSettings
from service.config.model import Config
from service.daemon.resumption import take_up
from service.errors import InputError
from service.station.entry import Entry, Origin
from service.store.ledger import Ledger
from service.store.writer import ScheduleMark, boot_id

LONGEST_WAIT_S = 30.0  # the schedule is noted this often, so a power cut sets it back no further
SLOT_TOLERANCE_S = 2.0


class Agenda(ABC):
    """Its progress is whatever the pass in hand holds, so a restart needs no other memory."""

    origin: Origin
    clock_in_doubt = False

    def __init__(self, trigger: bool) -> None:
        self._trigger = trigger
        self.triggered = False
        self.due_s: float | None = None
        """When the next station is due, once ``wait`` has worked that out."""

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
        self.due_s = self._next_s(now_s)
        if (left_s := self.due_s - now_s) > 1e-6:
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
    def _next_s(self, now_s: float) -> float: ...


class Plan(Agenda):
    """Stations at listed depths."""

    origin = "plan"

    def __init__(self, settings: PlanSettings, stored: Sequence[Entry]) -> None:
        super().__init__(settings.trigger)
        self._pause_s = settings.pause_s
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
    def depth_m(self) -> float | None:
        return self._depths_m[0] if self._depths_m else None

    def advance(self) -> None:
        self._depths_m.popleft()
        self.due_s = None

    def _next_s(self, now_s: float) -> float:
        return now_s + self._pause_s if self.due_s is None else self.due_s


class Schedule(Agenda):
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
        self.due_s = None

    def mark(self, now_s: float) -> ScheduleMark:
        return ScheduleMark(now_s - self._start_s(now_s), now_s, boot_id(), self._first_boot_id)

    def _start_s(self, now_s: float) -> float:
        """When the delay began, by this run's clock. Time without power does not count."""
        if self._zero_s is None:
            marked_s = self._mark.monotonic_s if self._mark and self._same_clock else now_s
            self._zero_s = marked_s - (self._mark.elapsed_s if self._mark else 0.0)
        return self._zero_s

    def _next_s(self, now_s: float) -> float:
        first_s = self._start_s(now_s) + self._settings.start_delay_s
        if (interval_s := self._settings.interval_s) is None:
            return first_s
        # A slot that has been missed is not made up at once: the tool may be moving by then.
        self._slot = max(self._slot, math.ceil((now_s - SLOT_TOLERANCE_S - first_s) / interval_s))
        return first_s + self._slot * interval_s


def memory_of(config: Config) -> MemorySettings:
    """The schedule that is to be armed or disarmed."""
    if config.memory is None:
        raise InputError("only memory mode is armed, and the config has no `memory` block")
    return config.memory


def agenda_for(
    config: Config, stored: Sequence[Entry], mark: ScheduleMark | None = None
) -> Agenda | None:
    """The config's plan or schedule, less the stations that a pass already holds."""
    if config.plan:
        return Plan(config.plan, stored)
    if config.memory:
        return Schedule(config, config.memory, stored, mark)
    return None


def stations_left(config: Config) -> int | None:
    """How many stations ``run`` would measure unasked; ``None`` if its store cannot be read."""
    stored: list[Entry] = []
    try:
        if (config.plan or config.memory) and config.store.exists() and config.store.stat().st_size:
            with Ledger(config.store, upgrade=False) as store:
                stored = store.entries(*take_up(config, store).place)
    except (InputError, OSError):  # it may be the service's alone, or be waiting for a salvage
        return None
    agenda = agenda_for(config, stored)
    return agenda.left if agenda else 0

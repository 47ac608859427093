"""Work that nobody commands: a plan of depths, or a memory-mode schedule."""

import math
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Sequence
from statistics import fmean

from service.acquisition.messages import Wait
from service.config.jobs import MemorySettings, PlanSettings
from service.config.model import Config
from service.daemon.resumption import same_agenda, take_up
from service.errors import InputError
from service.station.entry import Entry, Origin, tap_depth_m
from service.store.ledger import Ledger
from service.store.writer import ScheduleMark, boot_id

LONGEST_WAIT_S = 30.0  # the schedule is noted this often, so a power cut sets it back no further
SLOT_TOLERANCE_S = 2.0
SAME_DEPTH_M = 0.005  # a depth shown to a hundredth of a foot, or of a metre
RECENT = 10  # set-downs, by which the time left is judged


class Agenda(ABC):
    """Its progress is whatever the pass in hand holds, so a restart needs no other memory."""

    origin: Origin
    clock_in_doubt = False

    def __init__(self, trigger: bool, planned: int, left: int) -> None:
        self._trigger = trigger
        self._recent: deque[tuple[float, float]] = deque(maxlen=RECENT)
        self.planned, self.left = planned, max(left, 0)
        """How many set-downs it has, and how many are still to come."""
        self.triggered = False
        self.due_s: float | None = None
        """When the next set-down is due, once ``wait`` has worked that out."""
        self.gap_used = True
        """Whether the time before it has had its zero test, or is not one between set-downs."""

    @property
    def depth_m(self) -> float | None:
        """The next set-down's depth."""
        return None

    def is_next(self, depth_m: float | None) -> bool:
        """Whether that is the next set-down's depth, as nearly as it can be typed."""
        return self.depth_m is not None and abs(self.depth_m - (depth_m or 0.0)) <= SAME_DEPTH_M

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

    def advance(self, duration_s: float = 0.0, drive_s: float = 0.0) -> None:
        """Go on to the next set-down, after one that took so long."""
        self.left, self.due_s, self.gap_used = self.left - 1, None, False
        if duration_s:
            self._recent.append((duration_s, drive_s))

    def interrupted(self) -> None:
        """The tool may have been moved meanwhile, so every wait for the winch begins again."""
        self.triggered, self.due_s, self.gap_used = False, None, True

    def abandon(self) -> None:
        """Make no more set-downs."""
        self.left, self.due_s = 0, None

    def rest_s(self, config: Config) -> float | None:
        """From the start of the next set-down to the end of the last, going by the last few."""
        if self._trigger:
            return None
        longest = (config.station.max_drive_s + config.station.listen_s, config.station.max_drive_s)
        recent = self._recent or [longest]
        max_duty = config.safety.max_duty
        cycle_s = fmean(self._cycle_s(whole_s, drive_s / max_duty) for whole_s, drive_s in recent)
        return (self.left - 1) * cycle_s + fmean(whole_s for whole_s, _ in recent)

    @abstractmethod
    def _next_s(self, now_s: float) -> float: ...

    @abstractmethod
    def _cycle_s(self, duration_s: float, rested_s: float) -> float:
        """From one set-down's start to the next, if it takes so long without and with its rest."""


class Plan(Agenda):
    """Set-downs at listed depths."""

    origin = "plan"

    def __init__(self, config: Config, settings: PlanSettings, stored: Sequence[Entry]) -> None:
        self._pause_s = settings.pause_s
        self._depths_m: deque[float] = deque()
        done = Counter(e.depth_m for e in stored if e.origin == self.origin and e.tap == 1)
        for centre_m in (planned_m := settings.depths()):  # a depth listed twice is measured twice
            top_m = tap_depth_m(config.tool, centre_m, 1)
            done[top_m] -= 1
            if done[top_m] < 0:
                self._depths_m.append(centre_m)
        super().__init__(settings.trigger, len(planned_m), len(self._depths_m))

    @property
    def depth_m(self) -> float | None:
        return self._depths_m[0] if self.left else None

    def advance(self, duration_s: float = 0.0, drive_s: float = 0.0) -> None:
        super().advance(duration_s, drive_s)
        self._depths_m.popleft()

    def _next_s(self, now_s: float) -> float:
        return now_s + self._pause_s if self.due_s is None else self.due_s

    def _cycle_s(self, duration_s: float, rested_s: float) -> float:
        return max(duration_s + self._pause_s, rested_s)


class Schedule(Agenda):
    """Set-downs on a grid of times, which the winch at surface follows too."""

    origin = "memory"

    def __init__(
        self,
        config: Config,
        settings: MemorySettings,
        stored: Sequence[Entry],
        mark: ScheduleMark | None,
    ) -> None:
        self._settings = settings
        self._slot = sum(entry.origin == self.origin and entry.tap == 1 for entry in stored)
        super().__init__(settings.trigger, settings.stations, settings.stations - self._slot)
        self._mark = mark
        self._same_clock = config.real_time and mark is not None and mark.boot_id == boot_id()
        self._first_boot_id = mark.first_boot_id if mark else boot_id()
        self._zero_s: float | None = None
        rebooted = config.real_time and self._first_boot_id != boot_id()
        self.clock_in_doubt = rebooted and not settings.battery_clock

    def advance(self, duration_s: float = 0.0, drive_s: float = 0.0) -> None:
        super().advance(duration_s, drive_s)
        self._slot += 1

    def _cycle_s(self, duration_s: float, rested_s: float) -> float:
        return self._settings.interval_s or rested_s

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
        return Plan(config, config.plan, stored)
    if config.memory:
        return Schedule(config, config.memory, stored, mark)
    return None


def stations_left(config: Config) -> int | None:
    """How many stations ``run`` would measure unasked; ``None`` if its store cannot be read."""
    stored: list[Entry] = []
    try:
        if (config.plan or config.memory) and config.store.exists() and config.store.stat().st_size:
            with Ledger(config.store, upgrade=False) as store:
                start = take_up(config, store)
                if (
                    start.unbroken
                    and store.closed_after() is not None
                    and same_agenda(config, store)
                ):
                    return 0
                stored = store.entries(*start.place)
    except (InputError, OSError):  # it may be the service's alone, or be waiting for a salvage
        return None
    agenda = agenda_for(config, stored)
    return agenda.left * config.tool.depths if agenda else 0

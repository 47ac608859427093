"""The real-time loop: reverse the current on deadlines and record every frame."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, islice

from dsp.flags import Flag
from hal.board import Board
from hal.errors import ConverterError
from hal.selector import CurrentPath
from service.acquisition.frontend import FROZEN_WORDS, Frame, FrontEnd
from service.acquisition.interlock import StationEndedError
from service.acquisition.recorder import OFF, Polarity, Recorder
from service.config.timing import EDGE_DELAY_S
from service.station.recording import Stage, settle_time_s

VERIFY_WORDS = 30  # while listening; under drive, the registers are read back at every edge


@dataclass(frozen=True)
class Burst:
    """Whole periods of one pattern on one path."""

    stage: Stage
    path: CurrentPath
    pattern: tuple[Polarity, ...]
    periods: int
    half_words: int

    @property
    def halves(self) -> int:
        """How many plateaus it has."""
        return self.periods * len(self.pattern)

    @property
    def words(self) -> int:
        """Its length."""
        return self.halves * self.half_words


@dataclass(frozen=True)
class Plateau:
    """The settled words between two edges."""

    polarity: Polarity
    frames: Sequence[Frame]
    levels: list[float]
    """Each channel's median distance from zero, in codes. NaN if it is absent."""


class DriveLoop:
    """The only code that switches the current on."""

    def __init__(
        self, board: Board, front_end: FrontEnd, settle_words: int, max_on_s: float
    ) -> None:
        self._board = board
        self._clock = front_end.clock
        self._front_end = front_end
        self._max_on_s = max_on_s
        self._polarity = self._before = OFF
        self._switched_s = 0.0
        self._verified = 0
        self.recorder = Recorder(front_end.zero_code, front_end.volts_per_code)
        self.drive_s = 0.0
        self.settle_words = settle_words

    def listen(self, words: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Record with the current off."""
        front_end = self._front_end
        front_end.read()
        last_index = front_end.index + words
        with self._burst(Stage.LISTEN):
            while front_end.index < last_index:
                self._record_until(min(front_end.index + VERIFY_WORDS, last_index))
                self._verify()
                meanwhile()

    def drive(self, burst: Burst) -> Generator[Plateau, None, None]:
        """Run a burst, yielding each plateau just after the edge that ends it.

        The caller has most of a word period before a word is lost, and a trim that it moves
        settles along with the edge. Close the iterator: that switches the current off.
        """
        front_end = self._front_end
        self._board.selector.select(burst.path)
        front_end.watch(burst.stage)
        front_end.read()  # one that may have been waiting,
        front_end.read()  # and one that is fresh, so that the first edge is on time
        edge_index = front_end.index
        halves = islice(cycle(burst.pattern), burst.halves)
        with self._burst(burst.stage):
            self._board.renew_drive(self._clock.now_s())
            plateau = None
            for polarity in (*halves, OFF):
                if front_end.index >= edge_index + burst.half_words and polarity != OFF:
                    edge_index += burst.half_words  # held up for a whole half-period: keep phase
                    continue
                overshoot_s = (front_end.index - edge_index) * front_end.period_s
                self._switch(polarity, front_end.time_s - overshoot_s + EDGE_DELAY_S)
                self._verify()
                if plateau:
                    yield plateau
                if polarity != OFF:
                    edge_index += burst.half_words
                    frames = self._record_until(edge_index)
                    plateau = (
                        Plateau(polarity, frames, front_end.levels(frames)) if frames else None
                    )

    @contextmanager
    def _burst(self, stage: Stage) -> Iterator[None]:
        self.recorder.begin(stage)
        self._verified = len(self.recorder)
        try:
            yield
        except ConverterError:
            self.recorder.distrust(self._verified - FROZEN_WORDS)
            raise
        except StationEndedError:
            self.recorder.distrust(self._verified)
            raise
        finally:
            self._board.current_off()
            self._account(OFF, self._clock.now_s())

    def _switch(self, polarity: Polarity, due_s: float) -> None:
        if self.drive_s > self._max_on_s:
            raise StationEndedError(Flag.STOPPED, "the current was on for safety.max_on_s")
        self._clock.sleep_until(due_s)
        began_s = self._clock.now_s()
        for bridge, state in zip(self._board.bridges, polarity, strict=False):
            bridge.drive(state)
        self.recorder.edges_s.append((due_s, began_s, self._clock.now_s()))
        self._account(polarity, began_s)

    def _account(self, polarity: Polarity, now_s: float) -> None:
        if self._polarity != OFF:
            self.drive_s += now_s - self._switched_s
        self._before, self._polarity, self._switched_s = self._polarity, polarity, now_s

    def _verify(self) -> None:
        self._front_end.verify()
        self._verified = len(self.recorder)

    def _record_until(self, last_index: int) -> list[Frame]:
        front_end, recorder = self._front_end, self.recorder
        driving = self._polarity != OFF
        settle_s = settle_time_s(self.settle_words, front_end.period_s)
        settled_s = recorder.edges_s[-1][2] + settle_s if recorder.edges_s else 0.0
        settled = []
        while (index := front_end.index) < last_index:
            frame = front_end.read()  # checks the interlock before the drive is renewed
            time_s = front_end.time_s
            if driving:
                self._board.renew_drive(time_s)
            recorder.lost_words += front_end.index - index - 1
            # After a late edge, the waiting word may date from before it.
            polarity = self._polarity if time_s > self._switched_s else self._before
            recorder.add(time_s, frame, polarity, time_s >= settled_s)
            if time_s >= settled_s:
                settled.append(frame)
        return settled

"""The three ports, with the simulated tool behind them."""

import math
import random
from collections.abc import Callable, Mapping, Sequence

from hal.ports import Clock, SpiAddress
from hal.sim.clock import SlewedClock, VirtualClock
from hal.sim.errors import IllegalMoveError
from hal.sim.faults import PASSING, SET_UP_S, FaultInjector
from hal.sim.pins import PinsFile
from hal.sim.serial import ConverterInterface, TrimInterface
from hal.sim.settings import Fault, SimSettings
from hal.sim.tool import SimTool, World
from hal.wiring import Wiring

TRIGGER_PULSE_S = 1.0
STALL_S = 0.021  # longer than a word period at 50 or 60 Hz, and shorter than two


class SimSpi:
    """One chip select."""

    def __init__(
        self,
        chip: ConverterInterface | TrimInterface,
        address: SpiAddress,
        clock: Clock,
        now_s: Callable[[], float],
    ) -> None:
        if address.mode not in chip.spi_modes or address.speed_hz > chip.max_speed_hz:
            raise IllegalMoveError(f"the chip cannot follow the mode or speed of {address}")
        self._chip = chip
        self._byte_s = 8 / address.speed_hz
        self._clock = clock
        self._now_s = now_s

    def transfer(self, data: bytes) -> bytes:
        """Exchange one frame, which takes its time on the wire."""
        now_s = self._now_s()
        reply = self._chip.exchange(data, now_s)
        self._clock.sleep_until(now_s + len(data) * self._byte_s)
        return reply


class SimPorts:
    """A back end that is its own ``Lines``. Pass a real clock to run in real time."""

    def __init__(
        self, settings: SimSettings, wiring: Wiring, world: World, clock: Clock | None = None
    ) -> None:
        self._true: Clock = clock or VirtualClock()
        self._slewed = SlewedClock(self._true) if settings.slew.offset_s else None
        self.clock: Clock = self._slewed or self._true
        clock_is_real = not isinstance(self._true, VirtualClock)  # a virtual one outlives a restart
        self.tool = tool = SimTool(
            settings, wiring, world, self._true.now_s() if clock_is_real else 0.0
        )
        self._settings = settings
        self._wiring = wiring
        self._chips: dict[SpiAddress, ConverterInterface | TrimInterface] = dict(
            zip(wiring.chips, (*tool.converters, *tool.trims), strict=True)
        )
        self._drdy = {wired.drdy_pin: index for index, wired in enumerate(wiring.converters)}
        self._paced_by = wiring.converters[0].drdy_pin
        self._injector = FaultInjector(tool)
        self._events: list[tuple[float, Fault, bool]] = []
        self._next_event_s = math.inf
        self._stalls = random.Random(settings.seed)
        self._started_s = self._true.now_s()
        self._levels: dict[int, bool] = {}
        self._inputs: set[int] = set()
        self._pins_file: PinsFile | None = None

    def set_down(
        self, depth_m: float | None, station: int, zero_test: int = 0, moving: bool = False
    ) -> None:
        """Play the winch: put the tool at a depth for station number ``station``.

        Zero tests are all station 0, and ``zero_test`` gives each a noise of its own.
        """
        settings = self._settings
        if depth_m is None:
            depth_m = settings.first_depth_m + max(station - 1, 0) * settings.depth_step_m
        for _, fault, active in self._events:
            if not active:
                self._injector.switch(fault, False, self._true.now_s())
        self._events = []
        self.tool.set_down(depth_m, station, self._true.now_s(), zero_test, moving)
        self._stalls.seed(f"{settings.seed} {station}")
        if self._slewed:
            self._slewed.slew(settings.slew.offset_s, self._true.now_s() + settings.slew.at_s)
        for fault in settings.faults:
            if fault.station in (None, station):
                start_s = self._true.now_s() + max(fault.at_s, SET_UP_S * (fault.kind in PASSING))
                self._events.append((start_s, fault, True))
                self._events.append((start_s + (fault.for_s or math.inf), fault, False))
        self._events.sort(key=lambda event: event[0])
        self._plan_next_event()

    def claim_lines(self, outputs: Mapping[int, bool], inputs: Sequence[int]) -> "SimPorts":
        """Claim the lines, setting the outputs in order."""
        if self._settings.pins_file and not self._pins_file:
            self._pins_file = PinsFile(self._settings.pins_file)
        self._inputs = set(inputs)
        for pin, high in outputs.items():
            self._levels[pin] = high
            self.write(pin, high)
        return self

    def open_spi(self, address: SpiAddress) -> SimSpi:
        """The chip that is wired to this address."""
        return SimSpi(self._chips[address], address, self._true, self._now_s)

    def close(self) -> None:
        """Release the lines, which keep their levels."""
        if self._pins_file:
            self._pins_file.close()
            self._pins_file = None

    def write(self, pin: int, high: bool) -> None:
        """Set an output."""
        if pin not in self._levels:
            raise IllegalMoveError(f"GPIO {pin} was not claimed as an output")
        now_s = self._now_s()
        self._levels[pin] = high
        if self._pins_file:
            self._pins_file.write(pin, high)
        if pin == self._wiring.sync_pin:
            for converter in self.tool.converters:
                converter.chip.set_sync(high, now_s)
        if self.tool.power.set_line(pin, high, now_s):
            self.tool.update_signal(now_s)
        if self.tool.power.cut_off_s < self._next_event_s:
            self._plan_next_event()

    def read(self, pin: int) -> bool:
        """The level of any claimed line."""
        if pin in self._levels:
            return self._levels[pin]
        now_s = self._now_s()
        return self._low_s(pin, now_s) > now_s

    def wait_low(self, pin: int, deadline_s: float) -> float | None:
        """Wait for an input to be low, and return exactly when it fell."""
        deadline_s = self._true_s(deadline_s)
        fell_s = self._low_s(pin, self._now_s())
        if fell_s > deadline_s:
            self._true.sleep_until(deadline_s)
            return None
        self._true.sleep_until(fell_s)
        lost_fraction = self._settings.noise.lost_fraction
        if lost_fraction and pin == self._paced_by and self._stalls.random() < lost_fraction:
            self._true.sleep_until(fell_s + STALL_S)
        return self._slewed.reading_s(fell_s) if self._slewed else fell_s

    def wait_level(self, pin: int, high: bool, deadline_s: float) -> bool:
        """Wait for the trigger line to be at a level."""
        if not high:
            return self.wait_low(pin, deadline_s) is not None
        if not self.read(pin):
            rise_s = math.inf
            if interval_s := self._settings.trigger_interval_s:
                now_s = self._now_s()
                left_s = interval_s - (now_s - self._started_s) % interval_s
                rise_s = now_s + left_s - TRIGGER_PULSE_S + 1e-6
            self._true.sleep_until(min(rise_s, self._true_s(deadline_s)))
        return self.read(pin)

    def _true_s(self, deadline_s: float) -> float:
        return self._slewed.true_s(deadline_s) + 1e-9 if self._slewed else deadline_s

    def _low_s(self, pin: int, now_s: float) -> float:
        """When the input fell, if it is low, or else when it next will."""
        if pin not in self._inputs:
            raise IllegalMoveError(f"GPIO {pin} was not claimed as an input")
        if (index := self._drdy.get(pin)) is not None:
            if index in self._injector.stuck_drdy:
                return math.inf if self._injector.stuck_drdy[index] else now_s
            return self.tool.converters[index].chip.ready_s(now_s)
        if (interval_s := self._settings.trigger_interval_s) and pin == self._wiring.trigger_pin:
            left_s = interval_s - (now_s - self._started_s) % interval_s
            if left_s <= TRIGGER_PULSE_S:
                return now_s + left_s
        return now_s

    def _now_s(self) -> float:
        """The time, once everything due by then has happened."""
        now_s = self._true.now_s()
        while self._next_event_s <= now_s:
            if self._events and self._events[0][0] <= now_s:
                at_s, fault, active = self._events.pop(0)
                self._injector.switch(fault, active, at_s)
            elif (cut_off_s := self.tool.power.cut_off_s) <= now_s:
                self.tool.power.cut_off()
                self.tool.update_signal(cut_off_s)
            self._plan_next_event()
        return now_s

    def _plan_next_event(self) -> None:
        next_fault_s = self._events[0][0] if self._events else math.inf
        self._next_event_s = min(next_fault_s, self.tool.power.cut_off_s)

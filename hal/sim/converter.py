"""An AD7714 at the level of its registers and its DRDY pin.

The numbers here are taken from the chip's description and deliberately not from the driver,
so that a mistake in one is not mirrored in the other.
"""

import math
import random
from collections.abc import Callable, Mapping

import numpy as np

from hal.sim.errors import IllegalMoveError
from hal.sim.sinc3 import step_response

Input = Callable[[float, float], float]
"""The filtered voltage of the word that ends at a time, given the word period."""

COMMUNICATIONS, MODE, FILTER_HIGH, FILTER_LOW, TEST, DATA, ZERO_SCALE, FULL_SCALE = range(8)
BACKGROUND = 5
CALIBRATION_PAIR = (0, 1, 2, 2, 0, 1, 2, 2)
PERIODS_TO_FIRST_WORD = (3, 9, 4, 4, 9, 6, 6, 6)  # by mode
DEFAULT_ZERO_SCALE, DEFAULT_FULL_SCALE = 0x1F4000, 0x5761AB
HALF_RANGE = 1 << 23
S_PEAK = 1.5 * math.sqrt(3)  # brings the peak of x (1 - x^2) to one
DRDY_LINGERS_S = 52e-6
NOISE_RATES_HZ, NOISE_V = (50, 60, 100, 250), (4.3e-6, 5.3e-6, 12e-6, 127e-6)


class SimConverter:
    """The chip behind its serial interface. Words are worked out only when they are read."""

    def __init__(
        self, inputs: Mapping[int, Input], clock_hz: float, reference_v: float, seed: int
    ) -> None:
        self._inputs = inputs
        self._clock_hz = clock_hz
        self._reference_v = reference_v
        self._update_s = 500 / clock_hz
        self.random = random.Random(seed)
        self.noisy = True
        self.frozen = False
        self.bow = self.bend = 0.0
        """Its nonlinearity: the peaks of an arch and of an S, as fractions of full scale."""
        self.overwritten_words = 0
        self._sync_high = True
        # What calibration is there to remove, as fractions of full scale.
        self._offset_error = self.random.uniform(-1e-3, 1e-3)
        self._gain_error = 1 + self.random.uniform(-5e-3, 5e-3)
        self.power_on(0.0)

    def power_on(self, now_s: float) -> None:
        """Return every register to its default, as a brown-out does."""
        self._bytes = {MODE: 0x00, FILTER_HIGH: 0x01, FILTER_LOW: 0x40}
        self._scales = {ZERO_SCALE: [DEFAULT_ZERO_SCALE] * 3, FULL_SCALE: [DEFAULT_FULL_SCALE] * 3}
        self.channel = 4
        self._left_channel: tuple[int, float] | None = None
        self._word = HALF_RANGE
        self._first_s = self._calibrated_s = math.inf
        self._period_s = self._interval_s = 1.0
        self._read_index = self._latched_index = -1
        self._stale_until_s = -math.inf
        self.frozen = False
        self._restart(now_s)

    def register(self, register: int, now_s: float) -> bytes:
        """What a read of the register returns. Reading the data register raises DRDY."""
        if now_s >= self._calibrated_s:
            self._finish_calibration()
        if register == DATA:
            return self._read_word(now_s)
        if register == COMMUNICATIONS:
            return bytes([(self.ready_s(now_s) > now_s) << 7 | 0x08 | self.channel])
        if register in self._scales:
            return self._scales[register][CALIBRATION_PAIR[self.channel]].to_bytes(3)
        return bytes([self._bytes.get(register, 0)])

    def write(self, register: int, value: int, now_s: float) -> None:
        """Take a whole register."""
        if now_s >= self._calibrated_s:
            self._finish_calibration()
        if register == TEST:
            raise IllegalMoveError("write to the AD7714's test register")
        if register in self._scales:
            self._scales[register][CALIBRATION_PAIR[self.channel]] = value
        elif register in self._bytes:
            if self.ready_s(now_s) <= now_s:  # a waiting word stays, and keeps DRDY low
                self._latch(now_s)
                calibrating = register == MODE and value >> 5
                self._stale_until_s = now_s + DRDY_LINGERS_S if calibrating else math.inf
            self._bytes[register] = value
            if register == MODE:
                self.frozen = False
            self._restart(now_s)

    def set_sync(self, high: bool, now_s: float) -> None:
        """Follow the SYNC pin, which holds the filter as the FSYNC bit does."""
        if high != self._sync_high:
            self._sync_high = high
            self._restart(now_s)

    def select(self, channel: int, now_s: float) -> None:
        """Move the input multiplexer. A running filter still remembers the old input."""
        if now_s >= self._calibrated_s:
            self._finish_calibration()
        self._left_channel = (self.channel, now_s) if self._first_s < math.inf else None
        self.channel = channel

    def ready_s(self, now_s: float) -> float:
        """When DRDY fell, if it is low, or else when it next will."""
        if now_s < self._stale_until_s:
            return now_s
        if now_s < self._first_s:
            return self._first_s
        index = int((now_s - self._first_s + 1e-9) / self._interval_s)
        fell_s = self._first_s + index * self._interval_s
        next_s = fell_s + self._interval_s
        if index <= self._read_index or now_s > next_s - self._update_s:
            return next_s
        return fell_s if fell_s < now_s else now_s

    def _restart(self, now_s: float) -> None:
        mode, high = self._bytes[MODE], self._bytes[FILTER_HIGH]
        code = max((high & 0x0F) << 8 | self._bytes[FILTER_LOW], 19)
        self._period_s = period_s = 128 * code / self._clock_hz
        self._interval_s = period_s * (6 if mode >> 5 == BACKGROUND else 1)
        self._gain = 1 << (mode >> 2 & 7)
        held = mode & 1 or not self._sync_high
        self._first_s = math.inf if held else now_s + PERIODS_TO_FIRST_WORD[mode >> 5] * period_s
        self._calibrated_s = self._first_s if mode >> 5 else math.inf
        self._read_index = self._latched_index = -1
        self._left_channel = None
        noise_v = np.exp(np.interp(-np.log(period_s), np.log(NOISE_RATES_HZ), np.log(NOISE_V)))
        self._noise = float(noise_v) / self._reference_v

    def _modulate(self, input_v: float) -> float:
        """What the modulator makes of a voltage, as a fraction of full scale."""
        noise = self.random.gauss(0, self._noise) if self.noisy else 0.0
        ideal = input_v * self._gain / self._reference_v
        if -1 < ideal < 1:
            ideal += (1 - ideal * ideal) * (self.bow + S_PEAK * self.bend * ideal)
        return ideal * self._gain_error + self._offset_error + noise

    def _input_v(self, end_s: float) -> float:
        source = self._inputs.get(self.channel)
        input_v = source(end_s, self._period_s) if source else 0.0
        if self._left_channel:
            channel, left_s = self._left_channel
            old = self._inputs.get(channel)
            share = 1 - step_response((end_s - left_s) / self._period_s, 0.0)
            input_v += share * ((old(end_s, self._period_s) if old else 0.0) - input_v)
        return input_v

    def _finish_calibration(self) -> None:
        mode, pair = self._bytes[MODE] >> 5, CALIBRATION_PAIR[self.channel]
        input_v = self._input_v(self._calibrated_s)
        top_v = self._reference_v / self._gain
        zero_v = {1: 0.0, 2: input_v, 4: input_v, 5: 0.0, 6: 0.0}.get(mode)
        full_v = {1: top_v, 3: input_v, 4: input_v + top_v, 5: top_v, 7: top_v}.get(mode)
        zeros, fulls = self._scales[ZERO_SCALE], self._scales[FULL_SCALE]
        if zero_v is not None:
            zero = DEFAULT_ZERO_SCALE + round(self._modulate(zero_v) * HALF_RANGE)
            zeros[pair] = min(max(zero, 0), 0xFFFFFF)
        if full_v is not None:
            span = self._modulate(full_v) - (zeros[pair] - DEFAULT_ZERO_SCALE) / HALF_RANGE
            fulls[pair] = min(round(DEFAULT_FULL_SCALE / max(span, 1e-3)), 0xFFFFFF)
        if mode != BACKGROUND:
            self._bytes[MODE] &= 0x1F
        self._calibrated_s = math.inf

    def _latch(self, now_s: float) -> None:
        """Bring the data register up to date."""
        if now_s < self._first_s:
            return
        index = int((now_s - self._first_s + 1e-9) / self._interval_s)
        if index == self._latched_index:
            return
        self.overwritten_words += index - self._latched_index - 1
        self._latched_index = index
        if self.frozen:
            return
        pair = CALIBRATION_PAIR[self.channel]
        value = self._modulate(self._input_v(self._first_s + index * self._interval_s))
        value -= (self._scales[ZERO_SCALE][pair] - DEFAULT_ZERO_SCALE) / HALF_RANGE
        value *= self._scales[FULL_SCALE][pair] / DEFAULT_FULL_SCALE
        exact = HALF_RANGE * (2 * value if self._bytes[FILTER_HIGH] & 0x80 else 1 + value)
        code = int(exact) + (index & 1)  # even without noise, a modulator's last bit toggles
        self._word = 0 if code < 0 else 0xFFFFFF if code > 0xFFFFFF else code

    def _read_word(self, now_s: float) -> bytes:
        self._latch(now_s)
        self._read_index = index = self._latched_index
        self._stale_until_s = -math.inf
        word = self._word
        if index >= 0 and now_s > self._first_s + (index + 1) * self._interval_s - self._update_s:
            word ^= self.random.getrandbits(16)  # read while the register was being rewritten
        return word.to_bytes(3)[: 3 if self._bytes[FILTER_HIGH] & 0x40 else 2]

"""The simulated tool in its well: currents in, voltages at the converters out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from dsp.arrays import Floats
from dsp.earth import Response
from hal.selector import CurrentPath
from hal.sim.analog import Amplifier, AnalogChannel
from hal.sim.converter import Input, SimConverter
from hal.sim.disturbances import Disturbances, draw_pump_hz
from hal.sim.power import PowerStage
from hal.sim.serial import ConverterInterface, TrimInterface
from hal.sim.settings import SimSettings
from hal.wiring import Wiring

UPPER, LOWER, POTENTIAL = range(3)


class WellModel(Protocol):
    """An earth model from ``dsp.earth``."""

    def response(self, depth_m: float) -> Response: ...


@dataclass(frozen=True)
class World:
    """The well, and the nominal figures of what was built to log it."""

    model: WellModel
    settling_time_s: float
    current_a: float = 2.0
    amplifier_gain: float = 10_000.0
    spacing_m: float = 0.5


class SimTool:
    """The chips, the analog chain and the power stage, wired together."""

    def __init__(self, settings: SimSettings, wiring: Wiring, world: World) -> None:
        self._settings = settings
        self._world = world
        self.rng = rng = np.random.default_rng([settings.seed, 0])
        self.power = PowerStage(wiring, latched=int(rng.choice((-1, 1))))
        self.channels = (
            *(AnalogChannel(self._draw_amplifier(sign)) for sign in (1, -1)),
            AnalogChannel(Amplifier()),
        )
        inputs: list[dict[int, Input]] = [{0: channel.word_v} for channel in self.channels]
        if not wiring.potential_converter:
            inputs[LOWER][1] = inputs.pop()[0]
        chips = [
            SimConverter(pins, wiring.converter_clock_hz, wiring.reference_v, self._draw_seed())
            for pins in inputs
        ]
        for chip in chips:
            chip.noisy = settings.noise.converter
        self.converters = [ConverterInterface(chip) for chip in chips]
        self.trims = [TrimInterface(self._draw_trim(channel)) for channel in self.channels[:2]]

        self.depth_m = settings.first_depth_m
        self.contact = np.ones(3)  # 0 for a channel with a tap off the casing
        self.current_scale = 1.0
        self.stuck_polarity = 0
        self._volts: dict[CurrentPath, Floats] = {}

    def set_down(self, depth_m: float, station: int, now_s: float) -> None:
        """Start a station. Its noise depends on the seed and its number, not on earlier ones."""
        noise = self._settings.noise
        self.rng = rng = np.random.default_rng([self._settings.seed, 1, station])
        pump_hz = draw_pump_hz(noise, rng)
        for channel, own_rng in zip(self.channels, rng.spawn(3), strict=True):
            channel.disturb(Disturbances(noise, own_rng, now_s, pump_hz))
        for converter in self.converters:
            converter.chip.random.seed(self._draw_seed())
        self.move(depth_m, now_s)

    def move(self, depth_m: float, now_s: float) -> None:
        """Put the taps on the casing at a depth."""
        response = self._world.model.response(depth_m)
        self.depth_m = depth_m
        shift = self.rng.uniform(-1, 1) * self._settings.chain.tap_error_m / self._world.spacing_m
        scale = self._world.current_a * np.array([1 + shift, 1 - shift, 1])
        upper, lower = (
            scale * (taps.upper_ohm, taps.lower_ohm, taps.potential_ohm)
            for taps in (response.upper_source, response.lower_source)
        )
        self._volts = {
            CurrentPath.COMPENSATION: upper - lower,
            CurrentPath.MEASUREMENT: upper,
            CurrentPath.SUM_OF_FIELDS: (upper + lower) / 2,
        }
        self.update_signal(now_s)

    def update_signal(self, now_s: float) -> None:
        """Let the taps follow the current, through the casing's settling."""
        path, total_v = self.power.path, np.zeros(3)
        crosstalk_v = (*self._settings.chain.crosstalk_v, 0.0)
        for bridge, polarity in enumerate(self.power.polarities):
            if polarity:
                if path is not CurrentPath.DUMMY_LOAD and not self._volts:
                    return self.move(self.depth_m, now_s)
                fed = CurrentPath.COMPENSATION if bridge else path
                well_v = 0.0 if path is CurrentPath.DUMMY_LOAD else self._volts[fed]
                current = (self.stuck_polarity or polarity) * self.current_scale
                total_v += current * (self.contact * well_v + crosstalk_v)
        for channel, level_v in zip(self.channels, total_v.tolist(), strict=True):
            channel.set_level("signal", level_v, now_s, self._world.settling_time_s)

    def _draw_seed(self) -> int:
        return int(self.rng.integers(1 << 62))

    def _draw_amplifier(self, drift_sign: int) -> Amplifier:
        chain = self._settings.chain
        gain, offset, drift = self.rng.uniform(-1, 1, 3).tolist()
        return Amplifier(
            gain=self._world.amplifier_gain * (1 + gain * chain.gain_error),
            gain_drift_per_s=drift_sign * chain.gain_drift_per_s,
            offset_v=offset * chain.offset_v,
            drift_v_per_s=drift * chain.drift_v_per_s,
            saturation_v=chain.saturation_v,
        )

    def _draw_trim(self, channel: AnalogChannel) -> Callable[[int, float], None]:
        chain = self._settings.chain
        step_v = chain.trim_range_v / 128 * (1 + self.rng.uniform(-1, 1) * chain.trim_tolerance)
        move_wiper = partial(_move_wiper, channel, float(step_v))
        move_wiper(int(self.rng.integers(256)), -1.0)  # it powers up anywhere
        return move_wiper


def _move_wiper(channel: AnalogChannel, step_v: float, position: int, now_s: float) -> None:
    channel.set_level("trim", (position - 128) * step_v, now_s)

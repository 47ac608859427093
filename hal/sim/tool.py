"""The simulated tool in its well: currents in, voltages at the converters out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Protocol

import numpy as np

from dsp.earth import Response
from hal.sim.analog import Amplifier, AnalogChannel
from hal.sim.converter import S_PEAK, Input, SimConverter
from hal.sim.disturbances import Disturbances, draw_pump_hz
from hal.sim.power import PowerStage, current_flow, regulated_a
from hal.sim.serial import ConverterInterface, TrimInterface
from hal.sim.settings import SimSettings
from hal.sim.wall import Diffusion
from hal.wiring import Wiring

UPPER, LOWER, POTENTIAL = range(3)
USUAL_STATION_S = 60.0  # the amplifiers warm up by this much from one station to the next
RATED_SWING_V = 10.0  # over which an amplifier's nonlinearity is stated
RISE_S = 0.5e-3  # of the current, as the potential's wire feels it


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
    relative_permeability: float = 100.0
    """The one that gives ``settling_time_s``."""
    wall_over_radius: float = 0.1
    return_current_a: float | None = None
    """What the regulator is set to on the way to the surface, if not ``current_a``."""
    supply_v: float | None = None
    cable_resistance_ohm: float | None = None
    shunt_ohm: float | None = None
    ground: Literal["casing", "reference"] = "casing"


class SimTool:
    """The chips, the analog chain and the power stage, wired together."""

    def __init__(self, settings: SimSettings, wiring: Wiring, world: World) -> None:
        self._settings = settings
        self._world = world
        self.rng = rng = np.random.default_rng([settings.seed, 0])
        self.power = PowerStage(wiring, latched=int(rng.choice((-1, 1))))
        flaws = np.random.default_rng([settings.seed, 2])
        self.channels = (
            *(AnalogChannel(self._draw_amplifier(sign, flaws)) for sign in (1, -1)),
            AnalogChannel(Amplifier()),
        )
        self._shunt = AnalogChannel(Amplifier())
        inputs: list[dict[int, Input]] = [{0: channel.word_v} for channel in self.channels]
        if not wiring.potential_converter:
            inputs[LOWER][1] = inputs.pop()[0]
        inputs[-1][2] = self._shunt.word_v
        chips = [
            SimConverter(pins, wiring.converter_clock_hz, wiring.reference_v, self._draw_seed())
            for pins in inputs
        ]
        self._pick_up = flaws.uniform(-1, 1, 2) * 10 ** (-settings.chain.rejection_db / 20)
        self._permeability = 1 + flaws.uniform(-1, 1) * settings.wall.permeability_error
        for chip in chips:
            chip.noisy = settings.noise.converter
            chip.bow, chip.bend = _draw_shape(flaws, settings.chain.converter_nonlinearity)
        self.converters = [ConverterInterface(chip) for chip in chips]
        self.trims = [TrimInterface(self._draw_trim(channel)) for channel in self.channels[:2]]

        self.depth_m = settings.first_depth_m
        self.contact = np.ones(3)  # 0 for a channel with a tap off the casing
        self.current_scale = 1.0
        self.stuck_polarity = 0
        self.settling_s = [world.settling_time_s] * 2
        """The truth, for the upper and the lower segment."""
        # Each channel's volts per ampere, in each of the current's two patterns.
        self._to_surface_ohm: list[float] = []
        self._in_wire_ohm: list[float] = []
        self._walls: list[tuple[float | Diffusion, float | Diffusion]] = []

    def set_down(self, depth_m: float, station: int, now_s: float) -> None:
        """Start a station. It depends on the seed and its number, not on earlier ones."""
        noise = self._settings.noise
        self.rng = rng = np.random.default_rng([self._settings.seed, 1, station])
        pump_hz = draw_pump_hz(noise, rng)
        cold_s = now_s - max(station - 1, 0) * USUAL_STATION_S
        for channel, own_rng in zip(self.channels, rng.spawn(3), strict=True):
            channel.disturb(Disturbances(noise, own_rng, now_s, pump_hz), cold_s)
        for converter in self.converters:
            converter.chip.random.seed(self._draw_seed())
            converter.chip.power_on(now_s)
            converter.reset()
        self.move(depth_m, now_s)

    def move(self, depth_m: float, now_s: float) -> None:
        """Put the taps on the casing at a depth."""
        response = self._world.model.response(depth_m)
        self.depth_m = depth_m
        shift = self.rng.uniform(-1, 1) * self._settings.chain.tap_error_m / self._world.spacing_m
        upper, lower = (
            np.array([1 + shift, 1 - shift, 1]) * (t.upper_ohm, t.lower_ohm, t.potential_ohm)
            for t in (response.upper_source, response.lower_source)
        )
        self._to_surface_ohm, self._in_wire_ohm = upper.tolist(), (upper - lower).tolist()
        self.settling_s = self._draw_settling(depth_m)
        self._walls = [self._wall(tau_s) for tau_s in (*self.settling_s, sum(self.settling_s) / 2)]
        self.update_signal(now_s)

    def update_signal(self, now_s: float) -> None:
        """Let the taps follow the current, through the return loop and the casing's wall."""
        if not self._walls:  # never set down
            return self.move(self.depth_m, now_s) if any(self.power.polarities) else None
        loop = self._settings.return_loop
        signs = [
            (self.stuck_polarity or p) * self.current_scale if p else 0.0
            for p in self.power.polarities
        ]
        flow = current_flow(self.power.path, signs, *self._currents_a)
        potential_v = flow.to_surface_a * self._to_surface_ohm[POTENTIAL]
        for index, channel in enumerate(self.channels):
            touching = float(self.contact[index]) * (index == POTENTIAL or not self.power.shorted)
            outer_v = touching * flow.to_surface_a * self._to_surface_ohm[index]
            inner_v = touching * flow.in_wire_a * self._in_wire_ohm[index]
            if index != POTENTIAL:
                outer_v += self._common_mode_v(index, potential_v)
                crosstalk_v = sum(signs) * self._settings.chain.crosstalk_v[index]
                channel.set_level("crosstalk", crosstalk_v, now_s)
            lagging, overshooting = self._walls[index]
            channel.set_level("outer", outer_v * (1 - loop.tail), now_s, lagging)
            channel.set_level("held back", outer_v * loop.tail, now_s, loop.tail_s)
            channel.set_level(
                "inner", inner_v, now_s, lagging if index == POTENTIAL else overshooting
            )
        self._couple(flow.to_surface_a, now_s)
        if shunt_ohm := self._world.shunt_ohm:
            late_a = flow.to_surface_a * loop.tail
            self._shunt.set_level("prompt", (flow.total_a - late_a) * shunt_ohm, now_s)
            self._shunt.set_level("held back", late_a * shunt_ohm, now_s, loop.tail_s)

    @cached_property
    def _currents_a(self) -> tuple[float, float]:
        """What the regulator manages between the electrodes, and to the surface."""
        world, loop = self._world, self._settings.return_loop
        supply_v = loop.supply_v or world.supply_v
        loop_ohm = (
            world.cable_resistance_ohm if loop.resistance_ohm is None else loop.resistance_ohm
        )
        return (
            regulated_a(world.current_a, supply_v, 0.0),
            regulated_a(world.return_current_a or world.current_a, supply_v, loop_ohm or 0.0),
        )

    def _common_mode_v(self, index: int, potential_v: float) -> float:
        seen = 1.0 if self._world.ground == "reference" else self._settings.chain.ground_leak
        return float(self._pick_up[index]) * seen * potential_v

    def _couple(self, current_a: float, now_s: float) -> None:
        """The current's rate of change: each lag's is the step, less the lag, over its time."""
        loop, channel = self._settings.return_loop, self.channels[POTENTIAL]
        if loop.coupling_h:
            for name, share, tau_s in (
                ("rise", 1 - loop.tail, RISE_S),
                ("tail", loop.tail, loop.tail_s),
            ):
                peak_v = loop.coupling_h * share * current_a / tau_s
                channel.set_level(f"{name} begins", peak_v, now_s)
                channel.set_level(f"{name} fades", -peak_v, now_s, tau_s)

    def _wall(self, tau_s: float) -> tuple[float | Diffusion, float | Diffusion]:
        """How a segment follows a current fed from outside its wall, and one fed from inside."""
        if not (self._settings.wall.diffusion and tau_s):
            return tau_s, tau_s
        thickness = self._world.wall_over_radius
        return Diffusion(tau_s, thickness, False), Diffusion(tau_s, thickness, True)

    def _draw_settling(self, depth_m: float) -> list[float]:
        world, wall = self._world, self._settings.wall
        if wall.permeability:
            factors = [value / world.relative_permeability for value in wall.permeability]
        else:
            here = np.random.default_rng([self._settings.seed, 3, abs(round(depth_m * 100))])
            apart = here.uniform(-1, 1) * wall.mismatch / 2
            factors = [self._permeability * (1 + apart), self._permeability * (1 - apart)]
        return [world.settling_time_s * factor for factor in factors]

    def _draw_seed(self) -> int:
        return int(self.rng.integers(1 << 62))

    def _draw_amplifier(self, drift_sign: int, flaws: np.random.Generator) -> Amplifier:
        chain = self._settings.chain
        gain, offset, drift = self.rng.uniform(-1, 1, 3).tolist()
        bow, bend = _draw_shape(flaws, chain.amplifier_nonlinearity)
        return Amplifier(
            gain=self._world.amplifier_gain * (1 + gain * chain.gain_error),
            gain_drift_per_s=drift_sign * chain.gain_drift_per_s,
            offset_v=offset * chain.offset_v,
            drift_v_per_s=drift * chain.drift_v_per_s,
            saturation_v=chain.saturation_v,
            clamp_v=chain.clamp_v,
            bow_per_v=bow / RATED_SWING_V,
            bend_per_v2=bend * S_PEAK / RATED_SWING_V**2,
        )

    def _draw_trim(self, channel: AnalogChannel) -> Callable[[int, float], None]:
        chain = self._settings.chain
        step_v = chain.trim_range_v / 128 * (1 + self.rng.uniform(-1, 1) * chain.trim_tolerance)
        move_wiper = partial(_move_wiper, channel, float(step_v))
        move_wiper(int(self.rng.integers(256)), -1.0)  # it powers up anywhere
        return move_wiper


def _draw_shape(rng: np.random.Generator, limit: float) -> tuple[float, float]:
    """An arch and an S that together stay within ``limit`` of a range, in halves of that range."""
    bend, bow = rng.uniform(-1, 1, 2).tolist()
    return 2 * limit * bow * (1 - abs(bend)), 2 * limit * bend


def _move_wiper(channel: AnalogChannel, step_v: float, position: int, now_s: float) -> None:
    channel.set_level("trim", (position - 128) * step_v, now_s)

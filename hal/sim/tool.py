"""The simulated tool in its well: currents in, voltages at the converters out."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property, partial
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from dsp.amplifiers import INA101, AmplifierPart, Spectrum
from dsp.arrays import Floats
from dsp.earth import ArrayResponse, Response
from hal.selector import CurrentPath
from hal.sim.analog import Amplifier, AnalogChannel
from hal.sim.converter import S_PEAK, Input, SimConverter
from hal.sim.disturbances import Disturbances, SharedNoise, draw_pump_hz
from hal.sim.power import PowerStage, current_flow, regulated_a
from hal.sim.serial import ConverterInterface, TrimInterface
from hal.sim.settings import SimSettings
from hal.sim.wall import Diffusion
from hal.wiring import Wiring

POTENTIAL = -1  # its channel follows the segments'
STEEL_PER_K = 0.003  # from memory: the share by which casing's resistance rises
USUAL_STATION_S = 60.0  # the amplifiers warm up by this much from one station to the next
RATED_SWING_V = 10.0  # over which an amplifier's nonlinearity is stated
RISE_S = 0.5e-3  # of the current, as the potential's wire feels it


class WellModel(Protocol):
    """An earth model from ``dsp.earth``."""

    def response(self, depth_m: float) -> Response: ...


@runtime_checkable
class ArrayModel(Protocol):
    """What it must also offer for more than three taps."""

    def array_response(self, depth_m: float) -> ArrayResponse: ...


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
    amplifier: AmplifierPart = INA101


class SimTool:
    """The chips, the analog chain and the power stage, wired together."""

    def __init__(
        self, settings: SimSettings, wiring: Wiring, world: World, started_s: float = 0.0
    ) -> None:
        self._started_s = started_s
        self._settings = settings
        self._world = world
        self.rng = rng = np.random.default_rng([settings.seed, 0])
        self.power = PowerStage(wiring, latched=int(rng.choice((-1, 1))))
        flaws = np.random.default_rng([settings.seed, 2])
        self.segments = segments = len(wiring.segment_names)
        self.centre_contact = 1 if segments == 2 else segments + 1
        """Where the potential is read: the middle tap, or in an array a contact of its own."""
        self._signs = [(-1) ** segment for segment in range(segments)]
        self.channels = (
            *(AnalogChannel(self._draw_amplifier(sign, flaws)) for sign in self._signs),
            AnalogChannel(Amplifier(1 + settings.chain.potential_error)),
        )
        self._shunt = AnalogChannel(Amplifier(1 + settings.chain.shunt_error))
        inputs: list[dict[int, Input]] = [{0: channel.word_v} for channel in self.channels]
        inputs[POTENTIAL][2] = self._shunt.word_v
        if wiring.lower_reads_potential:
            inputs[segments - 1] |= {1: self.channels[POTENTIAL].word_v, 2: self._shunt.word_v}
        chips = [
            SimConverter(pins, wiring.converter_clock_hz, wiring.reference_v, self._draw_seed())
            for pins in inputs[: len(wiring.converters)]
        ]
        rejection_db = _either(settings.chain.rejection_db, world.amplifier.rejection_db)
        self._pick_up = flaws.uniform(-1, 1, segments) * 10 ** (-rejection_db / 20)
        self._permeability = 1 + flaws.uniform(-1, 1) * settings.wall.permeability_error
        for chip in chips:
            chip.noisy = settings.noise.converter
            chip.bow, chip.bend = _draw_shape(flaws, settings.chain.converter_nonlinearity)
        self.converters = [ConverterInterface(chip) for chip in chips]
        self.trims = [TrimInterface(self._draw_trim(c)) for c in self.channels[: len(wiring.trims)]]

        self.depth_m = settings.first_depth_m
        self._lifted: set[int] = set()
        self._open = [False] * len(self.channels)
        self._set_down_s = 0.0
        self._strain = [0.0] * segments  # the share that creep and warming will add to each
        self.current_scale = 1.0
        self.stuck_polarity = 0
        self.settling_s = [world.settling_time_s] * segments
        """The truth, for each segment."""
        # Each channel's volts per ampere, in each of the current's two patterns.
        self._to_surface_ohm: list[float] = []
        self._in_wire_ohm: list[float] = []
        self._walls: list[tuple[float | Diffusion, float | Diffusion]] = []

    def set_down(
        self, depth_m: float, station: int, now_s: float, zero_test: int = 0, moving: bool = False
    ) -> None:
        """Start a station. It depends on the seed and its number, not on earlier ones."""
        noise, seed = self._settings.noise, self._settings.seed
        self.rng = rng = np.random.default_rng([seed, 1, station, zero_test])
        pump_hz = draw_pump_hz(noise, rng)
        cold_s = now_s - max(station - 1, 0) * USUAL_STATION_S
        own_rngs, tap_rngs = rng.spawn(len(self.channels)), rng.spawn(self.segments + 1)
        taps = [*map(self._tap_noise, range(self.segments + 1), tap_rngs)] * noise.resistors
        for index, channel in enumerate(self.channels):
            across = taps[index : index + 2] if index < self.segments else ()
            own = self._own_noise(index)
            channel.disturb(
                Disturbances(noise, own_rngs[index], now_s, pump_hz, own, across), cold_s
            )
        self._set_down_s = now_s
        self._strain = self._draw_strain(np.random.default_rng([seed, 5, station]))
        for tap in range(self.segments + 2):
            self.lift(tap, moving and self._settings.contacts.lift_in_moves)
        for converter in self.converters:
            converter.chip.random.seed(self._draw_seed())
            converter.chip.power_on(now_s)
            converter.reset()
        self.move(depth_m, now_s)

    def lift(self, contact: int, lifted: bool) -> None:
        """Take a tap or the centre contact off the casing, or put it back."""
        self._lifted = off = self._lifted | {contact} if lifted else self._lifted - {contact}
        self._open = [not off.isdisjoint((k, k + 1)) for k in range(self.segments)]
        self._open.append(self.centre_contact in off)

    def move(self, depth_m: float, now_s: float) -> None:
        """Put the taps on the casing at a depth."""
        upper, lower = _per_ampere_ohm(self._world.model, depth_m)
        self.depth_m = depth_m
        astray_m = self.rng.uniform(-1, 1, self.segments - 1) * self._settings.chain.tap_error_m
        scale = np.append(1 + np.diff([0, *astray_m, 0]) / self._world.spacing_m, 1)
        self._to_surface_ohm = (scale * upper).tolist()
        self._in_wire_ohm = (scale * (upper - lower)).tolist()
        self.settling_s = self._draw_settling(depth_m)
        mean_s = sum(self.settling_s) / self.segments
        self._walls = [self._wall(tau_s) for tau_s in (*self.settling_s, mean_s)]
        self.update_signal(now_s)

    def update_signal(self, now_s: float) -> None:
        """Let the taps follow the current, through the return loop and the casing's wall."""
        if not self._walls:  # never set down
            return self.move(self.depth_m, now_s) if any(self.power.polarities) else None
        loop, drift = self._settings.return_loop, self._settings.drift
        signs = [
            (self.stuck_polarity or p) * self.current_scale if p else 0.0
            for p in self.power.polarities
        ]
        flow = current_flow(self.power.path, signs, *self._currents_a)
        potential_v = flow.to_surface_a * self._to_surface_ohm[POTENTIAL]
        to_surface = self.power.path in (CurrentPath.MEASUREMENT, CurrentPath.SUM_OF_FIELDS)
        # These are so slow that they can be brought up to date at each edge.
        strained = -math.expm1(min(self._set_down_s - now_s, 0.0) / drift.time_s)
        crosstalk = sum(signs) * (1 + drift.crosstalk_per_h * (now_s - self._started_s) / 3600)
        crosstalk_v = self._settings.chain.crosstalk_v
        for index, channel in enumerate(self.channels):
            is_segment = index < self.segments
            shorted = is_segment and self.power.shorted
            channel.float_input(self.rng if self._open[index] and not shorted else None)
            touching = float(not (self._open[index] or shorted))
            touching *= 1 + strained * self._strain[index] if is_segment else 1
            outer_v = touching * flow.to_surface_a * self._to_surface_ohm[index]
            inner_v = touching * flow.in_wire_a * self._in_wire_ohm[index]
            if is_segment:
                outer_v += self._common_mode_v(index, potential_v)
                picked_up_v = crosstalk * crosstalk_v[index % len(crosstalk_v)]
                channel.set_level("crosstalk", picked_up_v, now_s)
                channel.gain_shift = to_surface * self._signs[index] * drift.stage_gain / 2
            lagging, overshooting = self._walls[index]
            channel.set_level("outer", outer_v * (1 - loop.tail), now_s, lagging)
            channel.set_level("held back", outer_v * loop.tail, now_s, loop.tail_s)
            channel.set_level("inner", inner_v, now_s, overshooting if is_segment else lagging)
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
            factors *= self.segments
        else:
            here = np.random.default_rng([self._settings.seed, 3, abs(round(depth_m * 100))])
            apart = here.uniform(-1, 1, self.segments).repeat(2)[: self.segments] * self._signs
            factors = (self._permeability * (1 + apart * wall.mismatch / 2)).tolist()
        return [world.settling_time_s * factor for factor in factors[: self.segments]]

    def _draw_strain(self, rng: np.random.Generator) -> list[float]:
        drift, slid_m = self._settings.drift, np.zeros(self.segments + 1)
        slid_m[rng.integers(self.segments + 1)] = rng.choice((-1, 1)) * drift.creep_m
        strain = np.diff(slid_m) / self._world.spacing_m
        strain[rng.integers(self.segments)] += STEEL_PER_K * drift.warming_k
        return list(strain.tolist())

    def _contact_ohm(self, tap: int) -> float:
        every_ohm = self._settings.contacts.resistance_ohm
        return every_ohm[tap % len(every_ohm)]

    def _own_noise(self, channel: int) -> Spectrum:
        noise, part = self._settings.noise, self._world.amplifier
        usual = part.voltage_noise
        level = (
            part.datasheet_v_per_rthz if noise.profile == "datasheet" else usual.level_v_per_rthz
        )
        own = Spectrum(
            _either(noise.amplifier_v_per_rthz, level), _either(noise.corner_hz, usual.corner_hz)
        )
        if channel == self.segments or not noise.resistors:
            return own
        contact_ohm = (self._contact_ohm(channel) + self._contact_ohm(channel + 1)) / 2
        return own + part.own_noise(contact_ohm)

    def _tap_noise(self, tap: int, rng: np.random.Generator) -> SharedNoise:
        inputs = 1 if tap in (0, self.segments) else 2
        return SharedNoise(rng, self._world.amplifier.tap_noise(self._contact_ohm(tap), inputs))

    def _draw_seed(self) -> int:
        return int(self.rng.integers(1 << 62))

    def _draw_amplifier(self, drift_sign: int, flaws: np.random.Generator) -> Amplifier:
        chain = self._settings.chain
        part = self._world.amplifier
        gain, offset, drift = self.rng.uniform(-1, 1, 3).tolist()
        bow, bend = _draw_shape(flaws, _either(chain.amplifier_nonlinearity, part.nonlinearity))
        return Amplifier(
            gain=self._world.amplifier_gain * (1 + gain * chain.gain_error),
            gain_drift_per_s=drift_sign * chain.gain_drift_per_s,
            offset_v=offset * _either(chain.offset_v, part.offset_v),
            drift_v_per_s=drift * chain.drift_v_per_s,
            saturation_v=_either(chain.saturation_v, part.swing_v),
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


def _either(given: float | None, usual: float) -> float:
    return usual if given is None else given


def _per_ampere_ohm(model: WellModel, depth_m: float) -> Floats:
    """Each segment and then the potential, for the upper electrode and for the lower."""
    if not isinstance(model, ArrayModel):
        return np.array(astuple(model.response(depth_m)))
    response = model.array_response(depth_m)
    sources = (response.upper_source, response.lower_source)
    return np.array([[*taps.segments_ohm, taps.centre_ohm] for taps in sources])


def _draw_shape(rng: np.random.Generator, limit: float) -> tuple[float, float]:
    """An arch and an S that together stay within ``limit`` of a range, in halves of that range."""
    bend, bow = rng.uniform(-1, 1, 2).tolist()
    return 2 * limit * bow * (1 - abs(bend)), 2 * limit * bend


def _move_wiper(channel: AnalogChannel, step_v: float, position: int, now_s: float) -> None:
    channel.set_level("trim", (position - 128) * step_v, now_s)

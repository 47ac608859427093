"""What ngspice shows of the circuit. Each proof takes the circuit, so it can be given a bad one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from docs.circuit.design import WIRING
from docs.circuit.schema import Check, Circuit, Stage
from docs.circuit.spice import Run, Vector, run
from dsp.amplifiers import AMPLIFIERS, WELL_K
from hal.board import HEARTBEAT_INTERVAL_S
from hal.sim.power import CUT_OFF_S
from hal.wiring import MOST_TAPS
from service.config.power import PowerSettings, regulator_heat_w

FRONT_END, DRIVE = (1, 2, 3, 4, 5), (6, 7, 8, 9)
FLAT_V, FULL_V = 11.5, 13.8  # of a battery
CABLE_H = 5e-3
LEAST_DEAD_TIME_S = 50e-6  # that a config may give
EDGES_PER_S = 8  # at the fastest drive
LEAST_THRESHOLD_V = 2.0  # of an IRF3710
LINES = ("PI_POS", "PI_NEG", "PI_COMP", "PI_MEAS", "PI_BEAT")
UNITS = {"V": 1.0, "mV": 1e-3, "Ω": 1.0, "MΩ": 1e6}
_BEAT = "pwl(0 0 0.1m 0 0.101m 3.3)"
_OPTIONS = ".options rshunt=1e10 method=gear cshunt=2p abstol=1u vntol=100u chgtol=1p itl4=50"
_TAPS_JOINED = tuple(f"R{net} [{net}] [COM] 1" for net in ("TAP_U", "TAP_M", "TAP_L", "FAR"))


@dataclass(frozen=True)
class Finding:
    """A figure, and the limits that it must keep."""

    what: str
    value: float
    unit: str
    least: float = -np.inf
    most: float = np.inf

    @property
    def holds(self) -> bool:
        return bool(self.least <= self.value <= self.most)


def _sheets(circuit: Circuit, numbers: tuple[int, ...]) -> Circuit:
    return {name: part for name, part in circuit.items() if part.sheet in numbers}


def _front_bench(battery_v: float) -> list[str]:
    return [
        f".param battery={battery_v}", "Vcom [COM] 0 0", "Vpi [PI_GND] 0 0", "V3 [PI_3V3] 0 3.3",
    ]  # fmt: skip


def _drive_bench(current_a: float, aux: str = "12", **lines: str) -> list[str]:
    """The three supplies and the Pi's lines, each a source's value."""
    setting = current_a * 0.075 / (2.495 * 5 / 25)
    return [
        _OPTIONS, f".param setting={setting}", "V5 [PI_5V] [PI_GND] 5",
        f"Vaux [s6_in601] [0V] {aux}", "Vlocal [s6_in602] [0V] 12",
        "Vcable [s6_in603] [0V] 24",
        *(f"V{line} [{line}] [PI_GND] {lines.get(line, 0)}" for line in LINES),
    ]  # fmt: skip


def _well(cable_ohm: float, cable_h: float) -> list[str]:
    """The pipe between the electrodes, and the loop to the surface, damped by its own losses."""
    return [
        "V0 [0V] 0 0", "Vpi [PI_GND] 0 0", "Rpipe [ELEC_A] pipe 1m", "Lpipe pipe [ELEC_B] 3u",
        "Rskin pipe [ELEC_B] 10", f"Rcable [ELEC_A] cable {cable_ohm}",
        f"Lcable cable [RETURN] {cable_h}", "Rloss cable [RETURN] 1k",
    ]  # fmt: skip


def _reversal(on_s: float, off_s: float, dead_s: float) -> dict[str, str]:
    return {
        "PI_BEAT": _BEAT,
        "PI_POS": f"pwl(0 0 {on_s} 0 {on_s + 1e-7} 3.3 {off_s} 3.3 {off_s + 1e-7} 0)",
        "PI_NEG": f"pwl(0 0 {off_s + dead_s} 0 {off_s + dead_s + 1e-7} 3.3)",
    }


def _at(result: Run, vector: Vector, time_s: float) -> float:
    return float(np.interp(time_s, result.time_s, vector))


def noise(circuit: Circuit) -> Iterator[Finding]:
    """The noise at the taps, against the table that the simulator and the planner read."""
    for contact_ohm in (1.0, 100.0):
        bench = (
            *_front_bench(12), _OPTIONS, f".temp {WELL_K - 273.15}", "Vtaps top [COM] dc 0 ac 1",
            f"Ru top [TAP_U] {contact_ohm}", f"Rm [COM] [TAP_M] {contact_ohm}",
        )  # fmt: skip
        analysis = "noise v(n_ain_u) Vtaps dec 10 0.1 30\nsetplot noise1"
        found = run(_sheets(circuit, (1, 2)), bench, analysis).vectors
        hz, density = found["frequency"], found["inoise_spectrum"]
        table = AMPLIFIERS["ad8428"].noise(contact_ohm)
        ratio = density / np.array([table.density(f) for f in hz])
        behind = f"with contacts of {contact_ohm:g} Ω"
        yield Finding(f"Noise at 1.6 Hz {behind}", 1e9 * np.interp(1.6, hz, density), "nV/√Hz")
        worst = ratio[np.argmax(abs(ratio - 1))]
        yield Finding(f"Furthest from the table, 0.1 to 30 Hz, {behind}", worst, "x", 0.93, 1.07)


def _front_end(circuit: Circuit, taps: int) -> Circuit:
    """The front end, with a copy of the upper segment for each further tap."""
    front = _sheets(circuit, FRONT_END)
    for copy, (name, part) in product(range(taps - 3), _sheets(circuit, (2,)).items()):
        own = {pin: net for pin, net in part.nets.items() if str(net).startswith(("s2_", "AIN_U"))}
        nets = {**part.nets, **{pin: f"{net}_{copy}" for pin, net in own.items()}}
        front[f"{name}_{copy}"] = replace(part, nets=nets)
    return front


def saturation(circuit: Circuit) -> Iterator[Finding]:
    """Every amplifier against each rail: three taps on full batteries, and eight on flat ones."""
    beyond_v, rails_v, clamp_a = [], [], [0.0]
    for (taps, battery_v), sign in product(((3, FULL_V), (MOST_TAPS, FLAT_V)), (1, -1)):
        front = _front_end(circuit, taps)
        converters = [name for name, part in front.items() if part.kind.value == "AD7714Y"]
        buffers = [name for name, part in front.items() if part.kind.value == "OPA388"]
        inputs = {"TAP_U": 0.1, "TAP_M": 0, "TAP_L": -0.1, "FAR": -12, "SHUNT_P": 12, "SHUNT_N": 0}
        sources = [f"V{net} [{net}] 0 {sign * volts}" for net, volts in inputs.items()]
        result = run(front, [_OPTIONS, *_front_bench(battery_v), *sources], "op", buffers)
        rails_v.append(result.volts("AVDD", "AGND")[0])
        clamp_a += [abs(result.amps(name, "3")[0]) for name in buffers]
        for name, pin in product(converters, ("7", "8", "9", "10", "16", "17", "15")):
            beyond_v += [result.across(name, pin, "12")[0], result.across(name, "18", pin)[0]]
    yield Finding("A converter's input beyond its rails", max(beyond_v), "V", most=0.03)
    yield Finding("AVDD at its highest", max(rails_v), "V", most=5.05)
    yield Finding("AVDD at its lowest", min(rails_v), "V", least=4.95)
    yield Finding("Current into a follower's input", 1e3 * max(clamp_a), "mA", most=10)


def shoot_through(circuit: Circuit) -> Iterator[Finding]:
    """6 A from 24 V, reversed with the shortest dead time; then both of the Pi's lines high."""
    off_s, both_s = 1.2e-3, 1.6e-3
    lines = _reversal(1e-3, off_s, LEAST_DEAD_TIME_S)
    lines["PI_POS"] = f"{lines['PI_POS'][:-1]} {both_s} 0 {both_s + 1e-7} 3.3)"
    bench = [*_drive_bench(6, **lines, PI_MEAS="3.3"), *_well(0.05, 1e-6)]
    result = run(_sheets(circuit, DRIVE), bench, "tran 10u 1.8m", ["R905"])
    time_s, current_a = result.time_s, result.amps("R905", "1")
    gates_v = [result.across(f"Q70{index}", "1", "3") for index in (1, 2, 3, 4)]
    both_v = np.maximum(np.minimum(*gates_v[:2]), np.minimum(*gates_v[2:]))
    for case, during in (("a reversal", time_s < both_s), ("both lines high", time_s >= both_s)):
        what = f"The lesser gate of a leg, with {case}"
        yield Finding(what, both_v[during].max(), "V", most=LEAST_THRESHOLD_V)
    conducts = (np.maximum(gates_v[0], gates_v[3]) > LEAST_THRESHOLD_V) & (time_s < both_s)
    lag_us = 1e6 * (time_s[conducts].max(initial=off_s) - off_s)
    yield Finding("A diagonal turns off in", lag_us, "µs", 0.1, 1e6 * LEAST_DEAD_TIME_S / 2)
    yield Finding("The surge after the dead time", abs(current_a).max(), "A", most=20)
    over = (abs(current_a) > 6.6) & (time_s > off_s)
    surge_us = 1e6 * float(np.diff(time_s)[over[1:]].sum())
    yield Finding("The current is 10 % high for", surge_us, "µs", most=100)
    yield Finding("Current 0.3 ms later", -_at(result, current_a, 1.55e-3), "A", 5.94, 6.06)


def cut_off(circuit: Circuit) -> Iterator[Finding]:
    """The heartbeat at its slowest, stuck at each level, and high while the supply comes up."""
    timer = _sheets(circuit, (6,))
    around = ["V0 [0V] 0 0", "Vpi [PI_GND] 0 0", "Vk [s6_chosen] [CABLE] 0", "Rload [BUS] 0 4"]
    for level, edges in (("high", 7), ("low", 8)):
        times_s = [0.01 + 2 * HEARTBEAT_INTERVAL_S * edge for edge in range(edges)]
        steps = (
            f"{t} {3.3 * (n % 2)} {t + 1e-6} {3.3 * (1 - n % 2)}" for n, t in enumerate(times_s)
        )
        bench = _drive_bench(6, PI_BEAT=f"pwl(0 0 {' '.join(steps)})")
        result = run(timer, [*bench, *around], "tran 2m 1.5")
        time_s, bus_v = result.time_s, result.volts("BUS", "0V")
        beating = (time_s > times_s[0] + 2e-3) & (time_s < times_s[-1])
        yield Finding(f"The bus from 2 ms on, until stuck {level}", bus_v[beating].min(), "V", 22)
        opens_s = time_s[bus_v > 0.1].max(initial=0) - times_s[-1]
        yield Finding(f"Stuck {level}, it opens after", opens_s, "s", 0.1, CUT_OFF_S)
    bench = _drive_bench(6, aux="pwl(0 0 10m 0 15m 12)", PI_BEAT="3.3")
    bus_v = run(timer, [*bench, *around], "tran 2m 0.6").volts("BUS", "0V")
    yield Finding("The bus at power-up, with the line high", bus_v.max(), "V", most=0.1)


def _drive(circuit: Circuit, current_a: float, cable_ohm: float, *high: str) -> Run:
    """Ten milliseconds each way, with the cable's supply at 24 V."""
    drive = _sheets(circuit, DRIVE)
    lines = _reversal(1e-3, 11e-3, WIRING.bridge.dead_time_s) | dict.fromkeys(high, "3.3")
    bench = [*_drive_bench(current_a, **lines), *_well(cable_ohm, CABLE_H)]
    return run(drive, bench, "tran 0.2m 21m", drive)


def _edge_j(result: Run, name: str) -> float:
    """What a reversal costs a part, beyond the greater of its steady powers."""
    watts, after = result.watts(name), result.time_s > 10.9e-3
    steady_w = max(_at(result, watts, 10.9e-3), watts[-1])
    return float(np.trapezoid(np.maximum(watts[after] - steady_w, 0), result.time_s[after]))


def inductance(circuit: Circuit) -> Iterator[Finding]:
    """6 A reversed in 5 mH."""
    result = _drive(circuit, 6, 2, "PI_MEAS")
    bridge = [f"Q70{index}" for index in (1, 2, 3, 4)]
    late_a = result.amps("R905", "1")[result.time_s > 16e-3]
    yield Finding(
        "The current's error from 5 ms on", 100 * abs(late_a / 6 + 1).max(), "%", most=0.5
    )
    for what, names, pins, most_v in (
        ("Across a bridge FET", bridge, ("2", "3"), 80),
        ("On a bridge FET's gate", bridge, ("1", "3"), 16),
        ("Across the regulator", ["Q801"], ("2", "3"), 160),
        ("Back across the supply's diode", ["D601"], ("K", "A"), 48),
    ):
        peak_v = max(abs(result.across(name, *pins)).max() for name in names)
        yield Finding(what, peak_v, "V", most=most_v)
    yield Finding(
        "Energy in a bridge FET", 1e3 * max(_edge_j(result, q) for q in bridge), "mJ", most=20
    )


def heat_w(circuit: Circuit, current_a: float) -> dict[str, float]:
    """The most that each part dissipates on any path, with eight reversals a second.

    The cable is the shortest that ``check`` allows at 24 V, and then one that leaves the
    regulator little to burn.
    """
    limit_w = PowerSettings().regulator_w
    shortest_ohm = max((regulator_heat_w(24, current_a, 0) - limit_w) / current_a**2, 0.05)
    heat = dict.fromkeys((name for name, part in circuit.items() if part.kind.spice), 0.0)
    for high in ((), ("PI_COMP",), ("PI_MEAS",), ("PI_COMP", "PI_MEAS")):
        result = _drive(circuit, current_a, shortest_ohm, *high)
        if not np.isclose(flowing_a := -result.amps("R905", "1")[-1], current_a, rtol=0.01):
            raise RuntimeError(f"{flowing_a:.3g} A flows with {high} high")
        for name in heat.keys() & result.circuit.keys():
            watts = result.watts(name)
            steady_w = max(_at(result, watts, 10.9e-3), watts[-1])
            heat[name] = max(heat[name], steady_w + EDGES_PER_S * _edge_j(result, name))
    rest = _sheets(circuit, (*FRONT_END, 10))
    for source in ("[RETURN] [ELEC_A]", "[ELEC_B] [ELEC_A]"):
        bench = [_OPTIONS, *_front_bench(FULL_V), f"I1 {source} {current_a}"]
        result = run(rest, [*bench, "Vtrigger [s5_trigger] [s5_back] 24"], "op", rest)
        for name in heat.keys() & rest.keys():
            heat[name] = max(heat[name], result.watts(name)[0])
    return heat


def dissipation(circuit: Circuit, heat: dict[float, dict[str, float]]) -> Iterator[Finding]:
    """Each current's ``heat_w`` against the ratings, and against what ``check`` would say."""
    for current_a, watts in heat.items():
        shares = {name: w / circuit[name].kind.power_w for name, w in watts.items() if w > 0}
        regulator = shares.pop("Q801")
        worst = max(shares, key=lambda name: shares[name])
        at = f"At {current_a:g} A"
        yield Finding(f"{at}, the regulator's share of its rating", 100 * regulator, "%", most=100)
        yield Finding(
            f"{at}, the next greatest share, {worst}'s", 100 * shares[worst], "%", most=80
        )
        told_w = min(regulator_heat_w(24, current_a, 0), PowerSettings().regulator_w)
        yield Finding(
            f"{at}, the regulator's heat over check's", watts["Q801"] / told_w, "x", 0.8, 1
        )


def _net(circuit: Circuit, probe: str) -> str:
    name, pin = probe.split()
    return str(circuit[name].nets[pin])


def _ohms(circuit: Circuit, check: Check) -> float:
    """What a meter that applies 0.1 V reads. Only parts that conduct unpowered take part."""
    idle = {
        name: part
        for name, part in circuit.items()
        if part.sheet != 10 and (part.kind.spice[:1] in "RD" or name[0] == "K")
    }
    red, black = _net(circuit, check.red), _net(circuit, check.black)
    bench = [".options rshunt=1e12", ".param setting=0", f"V0 [{black}] 0 0", f"Vm [{red}] 0 0.1"]
    return float(-0.1 / run(idle, bench, "op").vectors["i(vm)"][0])


def multimeter(circuit: Circuit, stage: Stage) -> Iterator[Finding]:
    """One stage of the builder's checks, made on the simulated circuit."""
    if stage.powered:
        lines = dict.fromkeys(stage.high, "3.3") | ({"PI_BEAT": _BEAT} if stage.beating else {})
        bench = [*_front_bench(12.5), *_drive_bench(2, **lines), "Rfloat [0V] 0 10k"]
        bench += () if stage.on_fixture else _TAPS_JOINED
        parts = circuit if stage.on_fixture else _sheets(circuit, FRONT_END + DRIVE)
        result = run(parts, bench, "tran 0.1m 2m" if stage.beating else "op")
    for check in stage.checks:
        if stage.powered:
            value = result.volts(_net(circuit, check.red), _net(circuit, check.black))[-1]
        else:
            value = _ohms(circuit, check)
        what, most = f"{check.red} to {check.black}", np.inf if check.most is None else check.most
        yield Finding(what, value / UNITS[check.unit], check.unit, check.least, most)


PROOFS = (noise, saturation, shoot_through, cut_off, inductance)

from dataclasses import replace

import numpy as np
import pytest

from dsp.em import (
    Geometry,
    HorizontalSheet,
    Loop,
    Options,
    OreSphere,
    SteepSheet,
    match_record,
    measure_reference,
)
from dsp.em.bodies import Sphere, sphere_response
from dsp.errors import DataError
from tests.dsp.em.records import make, nothing, radial_sheet, sheet, smooth

pytestmark = pytest.mark.slow

GEOMETRY = Geometry(40.0, 25.0)


def first(record, geometry=GEOMETRY, **options):
    return match_record(record, geometry, Options(**options)).matches[0]


def decay(amplitude, decay_s):
    return lambda hz: amplitude * (1 - 1 / (1 + 2j * np.pi * hz * decay_s))


def plus(*responses):
    return lambda hz: sum(response(hz) for response in responses)


@pytest.mark.parametrize("kind", [SteepSheet, OreSphere])
@pytest.mark.parametrize("coupling", [0.8, -0.5])
def test_a_compact_body_shows_in_its_channel_with_either_sign(kind, coupling):
    bodies = [kind(conductance_s, 10.0, 1.6) for conductance_s in (3.2, 12.8, 51.2)]
    body = smooth(lambda hz: coupling * bodies[1].response(hz, GEOMETRY, "z"))
    record = make(plus(sheet(1.6), body), noise=1e-5)
    found = first(record, references=[HorizontalSheet(1.6), *bodies]).coils["z"]
    assert found.amplitude == pytest.approx([1, 0, coupling, 0], abs=0.03)


@pytest.mark.parametrize("wiring", [1, -1])
def test_a_second_coil_with_no_primary_borrows_the_scale(wiring):
    record = make(sheet(6.4))
    along = make(radial_sheet(6.4), primary=0.02, seed=1).voltage_v["z"] * wiring
    match = first(replace(record, voltage_v={**record.voltage_v, "x": along}))
    assert match.coils["x"].amplitude == pytest.approx([0, 0, wiring, 0, 0, 0], abs=0.05)


def test_a_measured_response_is_recognised_through_another_waveform_and_receiver():
    ore = plus(decay(0.02, 4e-4), decay(0.01, 5e-5))
    known = measure_reference("ore", make(ore, "prbs", noise=1e-4, gain=-7), GEOMETRY)
    record = make(plus(sheet(1.6), lambda hz: 0.5 * ore(hz)), rate_hz=44100, repetition_hz=75)
    found = first(record, references=[HorizontalSheet(1.6), HorizontalSheet(12.8), known])
    assert found.coils["z"].amplitude == pytest.approx([1, 0, 0.5], abs=0.05)


def test_the_carriers_eddy_currents_are_taken_out():
    wings = decay(-0.02, 2e-4)
    record = make(plus(sheet(3.2), wings))
    assert "poor_fit" in first(record).flags
    high_up = measure_reference("carrier", make(wings, noise=1e-4, seed=1), GEOMETRY)
    for carrier in (Loop(2e-4), high_up):
        match = first(record, carrier=[carrier])
        assert match.conductance_s == pytest.approx(3.2, rel=0.05)
        assert match.flags == ()


@pytest.mark.parametrize("kind", ["pulse", "sawtooth", "square"])
def test_off_time_alone_gives_the_conductance(kind):
    match = first(make(sheet(12.8), kind, rate_hz=30001), off_time=True)
    assert match.conductance_s == pytest.approx(12.8, rel=0.03)


def test_off_time_ignores_distortion_during_the_pulse():
    record = make(sheet(12.8), "pulse")
    primary = make(nothing, "pulse", noise=0).voltage_v["z"]
    primary = primary - np.median(primary)
    bent = record.voltage_v["z"] - 0.05 * primary**3 / primary.max() ** 2
    record = replace(record, voltage_v={"z": bent})
    assert first(record, off_time=True).conductance_s == pytest.approx(12.8, rel=0.03)
    assert "poor_fit" in first(record).flags


def test_a_sweep_has_no_off_time():
    with pytest.raises(DataError, match="no off-time"):
        first(make(nothing), off_time=True)


@pytest.mark.parametrize(
    ("ball", "kind"),
    [
        (Sphere(0.004, 4e6, 60.0), "ferrous"),
        (Sphere(0.012, 8e6, 250.0), "ferrous"),
        (Sphere(0.004, 5.8e7), "non_ferrous"),
        (Sphere(0.012, 1.5e7), "non_ferrous"),
        (Sphere(1e-5, 1.5e7), None),
    ],
)
def test_ferrous_is_told_from_non_ferrous(ball, kind):
    geometry = Geometry(0.05, 0.08)
    response = smooth(lambda hz: sphere_response(hz, ball, geometry))
    record = make(response, "log", rate_hz=96000, repetition_hz=300, noise=1e-5)
    assert first(record, geometry, metal=True).metal == kind

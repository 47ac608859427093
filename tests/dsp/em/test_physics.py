import numpy as np
import pytest
from scipy.special import spherical_in

from dsp.em import Geometry, SteepSheet
from dsp.em.bodies import Plate, Sphere, plate_response, polarizability, sphere_response
from dsp.em.sheets import SheetTable, sheet_response, transmission
from tests.dsp.em import records

HZ = np.geomspace(80, 10_000, 12)
GEOMETRY = Geometry(40.0, 25.0)


@pytest.mark.parametrize(("height_m", "offset_m"), [(40, 25), (100, 3), (30, 100), (5, 40)])
def test_a_sheet_agrees_with_integration_along_the_real_axis(height_m, offset_m):
    found = sheet_response(HZ, 7.0, Geometry(height_m, offset_m))
    assert found == pytest.approx(records.sheet(7.0, height_m, offset_m)(HZ), rel=1e-4)


@pytest.mark.parametrize("geometry", [GEOMETRY, Geometry(0.0, 50.0), Geometry(120.0, 100.0, 50.0)])
def test_a_perfect_sheet_is_a_mirror(geometry):
    r, z, drop = geometry.offset_m, geometry.path_m, geometry.drop_m
    primary = (2 * drop**2 - r**2) / np.hypot(r, drop) ** 5
    vertical, radial = -np.array([2 * z**2 - r**2, 3 * r * z]) / np.hypot(r, z) ** 5 / primary
    assert sheet_response(HZ, 1e9, geometry) == pytest.approx(vertical, abs=1e-6)
    assert sheet_response(HZ, 1e9, geometry, "x") == pytest.approx(radial, abs=1e-6)


def test_two_sheets_that_touch_are_one():
    both = sheet_response(HZ, 1.6, GEOMETRY) + sheet_response(HZ, 12.8, GEOMETRY, cover_s=1.6)
    assert both == pytest.approx(sheet_response(HZ, 14.4, GEOMETRY), rel=1e-9)


def test_the_table_holds_any_conductance():
    found = SheetTable(GEOMETRY, HZ).at(np.log([4.321]))[:, 0]
    assert found == pytest.approx(sheet_response(HZ, 4.321, GEOMETRY), rel=1e-6)


def test_a_weak_overburden_delays_the_field_by_its_closed_form():
    delay_s = records.MU0 * 0.1 * 80.0 / 4
    passed = transmission(np.array([10.0]), 0.1, 80.0)[0]
    assert -np.angle(passed) / (2 * np.pi * 10) == pytest.approx(delay_s, rel=0.01)


@pytest.mark.parametrize("axis", ["z", "x"])
def test_a_large_flat_plate_is_an_infinite_sheet(axis):
    plate = Plate(500.0, 500.0, 0.0, dip_deg=0.0, position_m=-237.5)
    found = plate_response(HZ[5:], 5.0, plate, GEOMETRY, axis)
    assert found == pytest.approx(sheet_response(HZ[5:], 5.0, GEOMETRY, axis), rel=0.015)


def test_a_vertical_plate_is_silent_under_either_coil_and_reversed_between_them():
    def at(position_m):
        plate = Plate(300.0, 150.0, 10.0, position_m=position_m)
        return plate_response(HZ[-1:], 50.0, plate, GEOMETRY)[0].real

    assert at(-30.0) > 1e-3
    assert at(12.5) < -1e-4
    assert [at(0.0), at(25.0)] == pytest.approx([0, 0], abs=1e-12)


def test_an_overburden_weakens_and_delays_a_steep_sheet():
    bare, covered = (SteepSheet(12.8, 30.0, s).response(HZ, GEOMETRY, "z") for s in (0.0, 1.6))
    assert (np.abs(covered / bare) < 1).all()
    assert (np.diff(np.unwrap(np.angle(covered / bare))) < 0).all()


@pytest.mark.parametrize("permeability", [1.0, 100.0])
def test_a_sphere_agrees_with_the_bessel_function_form(permeability):
    frequency_hz = np.geomspace(0.01, 1e4, 25)
    x = np.sqrt(2j * np.pi * frequency_hz * records.MU0 * permeability * 5e6) * 0.005
    slope = 1 + x * spherical_in(1, x, derivative=True) / spherical_in(1, x)
    expected = (2 * permeability - slope) / (2 * (permeability + slope))
    found = polarizability(frequency_hz, Sphere(0.005, 5e6, permeability))
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_perfect_sphere_under_close_coils_is_a_dipole():
    found = sphere_response(HZ[:1], Sphere(2.0, 1e14), Geometry(98.0, 1.0))[0]
    assert found == pytest.approx(2.0**3 / 2 * (2 / 100.0**3) ** 2, rel=1e-3)

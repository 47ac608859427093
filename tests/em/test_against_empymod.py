"""Layers of finite thickness in resistive rock, from an independent solver."""

import os
import subprocess
import sys

import numpy as np
import pytest

from dsp.em import Geometry, match_record
from tests.em import records

SHEETS_S = (1.6, 2.3, 3.2, 6.4, 12.8, 25.6, 37.0, 51.2)
PLACES_M = ((40.0, 25.0), (60.0, 100.0), (30.0, 8.0))
THICKNESS_M = 0.1

# In a process of its own with numba off, since compiling takes far longer than solving.
SOLVER = f"""
import sys, empymod, numpy as np

def response(height, offset, tops, conductances):
    frequency = np.geomspace(0.5, 5e5, 40)
    depth = np.ravel([[top, top + {THICKNESS_M}] for top in tops])
    res = np.r_[2e14, np.ravel([[{THICKNESS_M} / s, 1e8] for s in conductances])]
    ask = dict(src=[0, 0, -height], rec=[offset, 0, -height], freqtime=frequency, ab=66, verb=0)
    ground = empymod.dipole(depth=depth, res=res, epermH=0*res, epermV=0*res, xdirect=None, **ask)
    return ground / empymod.dipole(depth=[], res=2e14, epermH=0, epermV=0, xdirect=True, **ask)

found = [response(*place, [0], [s]) for place in {PLACES_M} for s in {SHEETS_S}]
np.save(sys.argv[1], found + [response(40, 25, [0, top], [1.6, 12.8]) for top in (20, 50)])
"""


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("empymod") / "responses.npy"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", SOLVER, path], check=True, env=environment)
    return [records.smooth(lambda _, values=values: values, 40) for values in np.load(path)]


def sheet_errors(solved, place, seed=0):
    """The relative error and the flags for each of the sheets."""
    geometry = Geometry(*PLACES_M[place])
    for index, conductance_s in enumerate(SHEETS_S):
        response = solved[place * len(SHEETS_S) + index]
        record = records.make(response, noise=1e-3, current_noise=1e-4, seed=seed + index)
        (match,) = match_record(record, geometry).matches
        yield match.conductance_s / conductance_s - 1, match.flags


@pytest.mark.parametrize("place", range(len(PLACES_M)))
def test_conductance_is_within_15_per_cent_with_noise_and_swing(solved, place):
    for error, flags in sheet_errors(solved, place):
        assert abs(error) < 0.15
        assert set(flags) <= {"imprecise"}


@pytest.mark.parametrize(("index", "depth_m"), [(-2, 20.0), (-1, 50.0)])
def test_a_target_under_overburden_shows_in_two_channels(solved, index, depth_m):
    (match,) = match_record(records.make(solved[index], noise=5e-4), Geometry(40, 25)).matches
    assert match.coils["z"].amplitude == pytest.approx([1, 0, 0, 1, 0, 0], abs=0.1)
    assert match.target_depth_m == pytest.approx(depth_m, rel=0.05)
    assert "poor_fit" in match.flags

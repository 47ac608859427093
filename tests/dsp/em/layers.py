"""Layers of finite thickness in resistive rock, from empymod."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.dsp.em.records import smooth
from tests.paths import PROJECT

SHEETS_S = (1.6, 2.3, 3.2, 6.4, 12.8, 25.6, 37.0, 51.2)
PLACES_M = ((40.0, 25.0), (60.0, 100.0), (30.0, 8.0))
DEPTHS_M = (20.0, 50.0)
THICKNESS_M = 0.1
_FREQUENCIES = 40


def _layers(place, tops_m, conductances_s):
    import empymod

    height_m, offset_m = place
    depth = np.ravel([[top, top + THICKNESS_M] for top in tops_m])
    res = np.r_[2e14, np.ravel([[THICKNESS_M / s, 1e8] for s in conductances_s])]
    coils = {"src": [0, 0, -height_m], "rec": [offset_m, 0, -height_m], "ab": 66, "verb": 0}
    coils["freqtime"] = np.geomspace(0.5, 5e5, _FREQUENCIES)
    still = {"epermH": 0 * res, "epermV": 0 * res}
    ground = empymod.dipole(depth=depth, res=res, xdirect=None, **still, **coils)
    return ground / empymod.dipole(depth=[], res=2e14, epermH=0, epermV=0, xdirect=True, **coils)


CASES = {(place, s): (place, [0], [s]) for place in PLACES_M for s in SHEETS_S}
CASES |= {depth_m: (PLACES_M[0], [0, depth_m], [1.6, 12.8]) for depth_m in DEPTHS_M}


def solve():
    """Each case's response. Numba is off, in another process: compiling outlasts solving."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "responses.npy")
        subprocess.run(
            [sys.executable, "-m", "tests.dsp.em.layers", path],
            check=True,
            cwd=PROJECT,
            env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        )
        solved = zip(CASES, np.load(path), strict=True)
    return {case: smooth(lambda _, known=known: known, _FREQUENCIES) for case, known in solved}


if __name__ == "__main__":
    np.save(sys.argv[1], [_layers(*case) for case in CASES.values()])

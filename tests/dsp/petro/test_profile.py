import numpy as np
import pytest

from dsp.petro import Profile

NAN = np.nan


def test_a_measured_conductivity_is_kept_and_a_missing_one_follows_from_the_resistivity():
    columns = (
        [1.0, 2, 3, 4],
        [NAN, 10, NAN, 4],
        [NAN, 1, NAN, 0.1],
        [80, NAN, 50, NAN],
        [-0.002, NAN, NAN, 0.25],
        [0.006, NAN, NAN, 0.01],
    )
    profile = Profile(*map(np.array, columns))
    profile = profile.blanked(profile.depth_m == 4).shifted(1).within(2, 5)
    assert profile.conductivity == pytest.approx([-0.002, 0.1, 0.01, NAN], nan_ok=True)
    assert profile.conductivity_sigma == pytest.approx([0.006, 0.01, 0.01, NAN], nan_ok=True)

"""Getting the numerical kernels ready. Run as a program, it fills numba's cache."""

import numpy as np

from dsp.detection import Accumulator, warm_up
from dsp.detection.wall import Pattern, Timeline, fit_wall
from dsp.jit import newly_cached
from hal.linux.memory import release_library


def load_kernels() -> None:
    """Load or compile every kernel, then give back the compiler's pages."""
    warm_up()
    _rehearse()
    release_library("libllvmlite")


def _rehearse() -> None:
    """Do once the linear algebra that runs under current: BLAS is locked only where it has run."""
    word, half_words, period_s = np.arange(240, dtype=np.float64), 15, 1 / 60
    time_s, polarity = word * period_s, 1.0 - 2 * (word // half_words % 2)
    noise_v = 3e-8 * np.sin(np.e * word**2)
    volts = 1e-4 * polarity * (1 - 2 * np.exp(-1.5 * (word % half_words))) + noise_v
    Accumulator([7.0, 10.0]).add(time_s, polarity, volts)
    patterns = np.outer(polarity, np.arange(len(Pattern)) == Pattern.MEASUREMENT)
    edges_s = time_s[::half_words] - 0.9 * period_s
    timeline = Timeline.of(time_s, patterns, edges_s, period_s)
    fit_wall(timeline, np.column_stack([volts, volts]), np.zeros(edges_s.size, bool), 1.0)


if __name__ == "__main__":
    warm_up()
    print(newly_cached())

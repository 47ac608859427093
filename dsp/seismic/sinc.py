"""Read rows of samples between their samples."""

import numpy as np

from dsp.arrays import Floats
from dsp.jit import vector_kernel

# Linear interpolation would dull the wavelet and take a third of white noise's power away.
_HALF_TAPS, _PHASES = 6, 256
_LAGS = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
_SINC = np.sinc(_LAGS) * np.sinc(_LAGS / _HALF_TAPS)
_SINC /= _SINC.sum(axis=1, keepdims=True)


@vector_kernel
def _interpolate(traces: Floats, positions: Floats, table: Floats, out: Floats) -> None:
    length = traces.shape[1]
    for row in range(positions.shape[0]):
        for column in range(positions.shape[1]):
            position = positions[row, column]
            if -0.5 < position < length - 0.5:
                whole = int(position + 1.0) - 1
                phase = int((position - whole) * _PHASES + 0.5)
                first = whole + 1 - _HALF_TAPS
                total = 0.0
                for tap in range(max(0, -first), min(2 * _HALF_TAPS, length - first)):
                    total += table[phase, tap] * traces[row, first + tap]
                out[row, column] = total


def interpolate(traces: Floats, positions: Floats) -> Floats:
    """Windowed-sinc values of each row at its own row of sample positions; zero outside."""
    out = np.zeros(positions.shape)
    _interpolate(
        np.ascontiguousarray(traces, dtype=float), np.ascontiguousarray(positions), _SINC, out
    )
    return out

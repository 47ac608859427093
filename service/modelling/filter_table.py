"""Each reference waveform's selectivity, as rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp.detection import REFERENCES, frequency_response, quality_factor

_HARMONICS = (3, 5, 7, 9)


def filter_rows(periods: Sequence[int]) -> list[dict[str, Any]]:
    """Q and the gain at each odd harmonic, for each reference and record length."""
    rows = []
    for name in REFERENCES:
        gains = frequency_response(name, np.array(_HARMONICS), 1).round(9)
        harmonics = {f"harmonic_{k}": gain for k, gain in zip(_HARMONICS, gains, strict=True)}
        for count in periods:
            real, thesis = (quality_factor(name, count, mirrored=way) for way in (False, True))
            rows.append(
                {"reference": name, "periods": count, "q": real, "q_thesis": thesis} | harmonics
            )
    return rows

"""When a set-down is precise enough.

The streaming estimate only says when to look. What decides is the fit that will be stored, run on
the words so far with the current off.

The rule is applied only between whole cycles, and an absolute target looks at sigma alone, so it
cannot favour a high or a low reading. A relative target must look at the reading too; the bias
that this leaves in the resistivity is about the square of the precision.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dsp.errors import DataError
from dsp.flags import Flag
from dsp.resistivity import ArrayVoltages
from dsp.resistivity.crosstalk import Crosstalk
from service.config.measurement import StationSettings
from service.station.precision import Precision, leaks_v
from service.station.processing import Detection

FIRST_LOOK_S = 8.0  # before this, sigma is itself too uncertain to stop on
LIVE_TO_STORED = 0.9  # the usual ratio of their sigmas, until a look has shown it
MARGIN = 1.01  # later zero tests still move the reading a little
NOISY_TAP = 3.0  # times the quietest depth's sigma
BEYOND_MENDING = frozenset({Flag.CLIPPED, Flag.TRIM_LIMIT, Flag.CONTACT_POTENTIAL})


class StoppingRule:
    """``fit`` gives what would be stored now, less the ``crosstalk``.

    ``opening_s`` is the drive that went on the checks and gave no precision.
    """

    def __init__(
        self,
        station: StationSettings,
        crosstalk: Crosstalk | None,
        opening_s: float,
        fit: Callable[[], Detection],
    ) -> None:
        self._station = station
        self._asked = Precision(station.precision, station.precision_v)
        self._crosstalk = crosstalk
        self._opening_s = opening_s
        self._fit = fit
        self._live_to_stored = LIVE_TO_STORED
        self._flags: Sequence[Sequence[Flag]] = ()

    def needed_s(self, drive_s: float, live: ArrayVoltages | None) -> float:
        """How much longer to drive; zero or less once every sound depth is precise."""
        least_s = self._station.min_drive_s - drive_s
        if live is None:
            return max(least_s, FIRST_LOOK_S)
        seen = self._shortfall(self._crosstalk.removed_from(live) if self._crosstalk else live)
        shortfall = self._live_to_stored * seen
        if least_s <= 0 and shortfall <= 1:
            shortfall = MARGIN * self._shortfall(self._stored())
            # The next look comes after four times the drive at the latest: the fit may recover.
            self._live_to_stored = min(shortfall, 2.0) / max(seen, 1e-9)
        wanted_s = (drive_s - self._opening_s) * (shortfall**2 - 1)
        return max(least_s, min(wanted_s, self._station.max_drive_s))

    def _stored(self) -> ArrayVoltages | None:
        """Words that cannot be fitted yet are no reason to lose the set-down."""
        try:
            detection = self._fit()
        except (DataError, np.linalg.LinAlgError):
            return None
        self._flags = detection.depth_flags
        return detection.voltages

    def _shortfall(self, voltages: ArrayVoltages | None) -> float:
        """Of the worst depth, short of those that a bad tap or amplifier would hold up for ever."""
        if voltages is None:
            return math.inf
        shortfalls, sigmas_v = np.array(self._asked.shortfalls(voltages)), leaks_v(voltages)[1]
        quiet = sigmas_v <= NOISY_TAP * np.nanmin(sigmas_v)
        sound = quiet.copy()
        for depth, flags in enumerate(self._flags):
            sound[depth] &= BEYOND_MENDING.isdisjoint(flags)
        return float(shortfalls[sound if sound.any() else quiet].max())

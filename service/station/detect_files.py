"""The square wave's amplitude in each of some capture files."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from dsp.detection import Amplitude, fit_amplitude
from dsp.detection.references import check_reference
from dsp.errors import DataError
from service.errors import InputError
from service.station.captures import Reading, read_capture

BRIEF_KEYS = ("file", "amplitude_v", "sigma_v", "flags", "frequency_hz", "periods", "settle_s")


@dataclass
class Detector:
    """Reads and fits files, all in the same way. ``say`` hears each note once."""

    reading: Reading
    reference: str
    settle_s: float | None
    say: Callable[[str], object]
    _said: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        check_reference(self.reference)
        if self.settle_s is not None and self.settle_s < 0:
            raise InputError("--settle cannot be negative")

    def amplitude(self, path: Path) -> Amplitude:
        """Of one file."""
        capture = read_capture(path, self.reading)
        for note in capture.notes:
            if note not in self._said:
                self.say(note)
        self._said.update(capture.notes)
        try:
            return fit_amplitude(
                capture.time_s,
                capture.polarity,
                capture.voltage_v,
                settle_s=self.settle_s,
                reference=self.reference,
                rails_v=capture.rails_v,
            )
        except DataError as error:
            raise InputError(f"{path}: {error}") from error

    def offset(self, crosstalk_v: float | None, zero: Path | None) -> Amplitude:
        """What to subtract: a known crosstalk, or the amplitude of a zero test."""
        if zero is None:
            return Amplitude(crosstalk_v or 0.0, 0.0)
        if crosstalk_v is not None:
            raise InputError("give --crosstalk or --zero, not both: each removes the same offset")
        offset = self.amplitude(zero)
        if math.isnan(offset.amplitude_v):
            raise InputError(f"the zero test {zero} gives no amplitude: {', '.join(offset.flags)}")
        return offset

    def rows(self, paths: Sequence[Path], offset: Amplitude) -> Iterator[dict[str, Any]]:
        """One for each file. Among several, a bad one gets nulls and an ``error``."""
        for path in paths:
            try:
                yield {"file": path, **asdict(self.amplitude(path).minus(offset))}
            except InputError as error:
                if len(paths) == 1:
                    raise
                yield dict.fromkeys(BRIEF_KEYS) | {"file": path, "flags": [], "error": str(error)}

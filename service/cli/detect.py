"""``detect`` and ``filters``."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsp.errors import DataError
from service.cli.options import JsonFlag, quantity
from service.cli.output import print_rows, progress, say
from service.errors import InputError

if TYPE_CHECKING:
    from dsp.detection import Amplitude

_REFERENCE_HELP = "square, trimmed, sine, sine14, sine30 or sine130."
_TABLE_KEYS = ("file", "amplitude_v", "sigma_v", "flags", "frequency_hz", "periods", "settle_s")
_HARMONICS = (3, 5, 7, 9)


def register(app: typer.Typer) -> None:
    app.command()(detect)
    app.command()(filters)


@dataclass
class _Detector:
    """Reads and fits files, all in the same way."""

    reference: str
    settle_s: float | None
    word_rate_hz: float | None
    gain: float | None
    _warned: bool = False

    def __call__(self, path: Path) -> "Amplitude":
        from dsp.detection import fit_amplitude
        from service.station.captures import PROTOTYPE_GAIN, PROTOTYPE_RATE_HZ, read_capture

        rate_hz, gain = self.word_rate_hz or PROTOTYPE_RATE_HZ, self.gain or PROTOTYPE_GAIN
        capture = read_capture(path, rate_hz, gain)
        if capture.rails_v and self.gain is None and not self._warned:
            say(
                f"five-byte files are read at a gain of {gain:g} and {rate_hz:g} words a second: "
                "see --gain and --word-rate"
            )
            self._warned = True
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


def _offset(detector: _Detector, crosstalk_v: float | None, zero: Path | None) -> "Amplitude":
    from dsp.detection import Amplitude

    if zero is None:
        return Amplitude(crosstalk_v or 0.0, 0.0)
    if crosstalk_v is not None:
        raise InputError("give --crosstalk or --zero, not both: each removes the same offset")
    offset = detector(zero)
    if math.isnan(offset.amplitude_v):
        raise InputError(f"the zero test {zero} gives no amplitude: {', '.join(offset.flags)}")
    return offset


def detect(
    files: Annotated[list[Path], typer.Argument(help="CSV or five-byte captures.")],
    reference: Annotated[str, typer.Option(help=_REFERENCE_HELP)] = "square",
    settle: Annotated[
        float | None, quantity("time", help="Left out after each edge. Found if not given.")
    ] = None,
    crosstalk: Annotated[
        float | None, quantity("voltage", help="A known crosstalk to subtract, such as 5nV.")
    ] = None,
    zero: Annotated[
        Path | None, typer.Option(help="A zero test, subtracted with its uncertainty.")
    ] = None,
    word_rate: Annotated[
        float | None, quantity("frequency", help="Of five-byte files; 60 if not given.")
    ] = None,
    gain: Annotated[
        float | None,
        typer.Option(help="Ahead of a five-byte file's converter; 10000 if not given."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure the square wave's amplitude in each capture."""
    from dsp.detection.references import check_reference

    check_reference(reference := reference.lower())
    for name, value in (("--word-rate", word_rate), ("--gain", gain)):
        if value is not None and not 1e-6 <= value <= 1e9:
            raise InputError(f"{name} must be from 1e-6 to 1e9, not {value:g}")
    if settle is not None and settle < 0:
        raise InputError("--settle cannot be negative")
    detector = _Detector(reference, settle, word_rate, gain)
    offset, failures = _offset(detector, crosstalk, zero), []

    def rows() -> Iterator[dict[str, Any]]:
        with progress("Detecting", len(files)) as advance:
            for path in files:
                try:
                    row = {"file": path, **asdict(detector(path).minus(offset))}
                except InputError as error:
                    if len(files) == 1:
                        raise
                    failures.append(str(error))
                    row = dict.fromkeys(_TABLE_KEYS) | {
                        "file": path,
                        "flags": [],
                        "error": str(error),
                    }
                yield row if as_json else {key: row[key] for key in _TABLE_KEYS}
                advance()

    print_rows(rows(), as_json)
    if failures:
        raise InputError("\nerror: ".join(failures))


def filters(
    periods: Annotated[
        list[int] | None,
        typer.Option(help="Record length; repeat it. 4, 8, 16 and 32 if not given."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The plot: .png, .pdf or .svg.")] = Path("filters.png"),
    as_json: JsonFlag = False,
) -> None:
    """Print each reference's Q and harmonics, and plot its frequency response."""
    import numpy as np

    from dsp.detection import REFERENCES, frequency_response, quality_factor
    from service.modelling.filter_plot import plot_filters

    periods = periods or [4, 8, 16, 32]
    rows = []
    for name in REFERENCES:
        gains = frequency_response(name, np.array(_HARMONICS), 1).round(9)
        harmonics = {f"harmonic_{k}": gain for k, gain in zip(_HARMONICS, gains, strict=True)}
        for count in periods:
            real, thesis = (quality_factor(name, count, mirrored=way) for way in (False, True))
            rows.append(
                {"reference": name, "periods": count, "q": real, "q_thesis": thesis} | harmonics
            )
    plot_filters(out, max(periods))
    print_rows(rows, as_json)
    say(f"wrote {out}")

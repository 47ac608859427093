"""A recording's raw words as CSV."""

import csv
from pathlib import Path

from service.formats.atomic import replacing
from service.scope.traces import channels_of
from service.station.recording import ABSENT, Recording


def write_words(recording: Recording, path: Path) -> None:
    """One row for each frame. A channel that was not being converted has empty cells."""
    columns = [each for each in channels_of(recording.segments) if each.kind != "difference"]
    names = [each.name.replace(" ", "_") for each in columns]
    with replacing(path) as scratch, scratch.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(
            ["time_s", "burst", "stage", "polarity", "second_polarity", "suspect"]
            + [f"{name}_{unit}" for unit in ("code", "v") for name in names]
        )
        for row, volts in enumerate(recording.volts().tolist()):
            burst, codes = recording.burst[row], recording.codes[row].tolist()
            table.writerow(
                [f"{recording.time_s[row]:.6f}", burst, recording.stages[burst]]
                + [*recording.polarity[row], int(recording.suspect[row])]
                + ["" if code == ABSENT else code for code in codes]
                + ["" if c == ABSENT else f"{v:.10g}" for c, v in zip(codes, volts, strict=True)]
            )

"""Write the made-up line as SEG-Y."""

from pathlib import Path

from dsp.seismic.example import CDP_SPACING_M, INTERVAL_S, OFFSETS_M, SAMPLES, example_line
from service.companions.seismic.segy import Field, TimeAxis, write_segy


def write_example(path: Path, cdps: int, seed: int) -> None:
    """A line sorted by midpoint, with offsets, coordinates and statics in its headers."""
    axis, fold = TimeAxis(0, round(INTERVAL_S * 1e6), SAMPLES), len(OFFSETS_M)
    remarks = ["CASEDHOLE SYNTHETIC LINE", "STACKING VELOCITY: 1500 M/S + 800 M/S PER SECOND"]
    with write_segy(path, axis, cdps * fold, remarks, per_cdp=fold) as append:
        for made in example_line(cdps, seed):
            midpoint_m = 1000 + made.cdp * CDP_SPACING_M
            rows = zip(made.gather.traces, OFFSETS_M, made.statics_s, strict=True)
            for trace, offset_m, static_s in rows:
                words = {
                    Field.CDP: made.cdp,
                    Field.offset: round(offset_m),
                    Field.SourceGroupScalar: -10,
                    Field.SourceX: round(10 * (midpoint_m - offset_m / 2)),
                    Field.GroupX: round(10 * (midpoint_m + offset_m / 2)),
                    Field.GroupStaticCorrection: round(static_s * 1e3),
                }
                append(trace, words)

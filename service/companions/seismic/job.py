"""From a prestack file to picks, a stacked section, dip panels and their pictures."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Floats
from dsp.seismic import Pick, dip_stack, stack
from dsp.seismic.flatness import NO_MOVEOUT_M_PER_S
from dsp.seismic.stacking import VelocityField
from service.companions.seismic.analysis import Analysis, Settings
from service.companions.seismic.line import Line
from service.companions.seismic.plot import Section, plot_dips, plot_scan, plot_stack
from service.companions.seismic.segy import Field, TraceFile, open_traces, write_segy
from service.errors import InputError
from service.formats.atomic import check_outputs
from service.formats.table import write_csv

Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]

OUTPUTS = ("stack.sgy", "dips.sgy", "picks.csv", "scan.png", "stack.png", "dips.png")
_BLOCK = 32
_DRAWN_TRACES, _DRAWN_SAMPLES = 240, 1500


def _row(cdp: int, pick: Pick) -> dict[str, Any]:
    return {
        "cdp": cdp,
        "time_s": pick.time_s,
        "velocity_m_per_s": pick.velocity_m_per_s,
        "sigma_m_per_s": pick.sigma_m_per_s,
        "semblance": pick.semblance,
        "fold": pick.fold,
        "flags": list(pick.flags),
    }


def _dip_panels(stacked: Path, line: Line, settings: Settings) -> Iterator[tuple[Floats, Floats]]:
    """Each stacked trace and its sums along the dips, a block at a time."""
    half = settings.dip_traces // 2
    with open_traces(stacked, "ieee") as file:
        for start in range(0, file.count, _BLOCK):
            block = np.arange(max(0, start - half), min(file.count, start + _BLOCK + half))
            section = file.traces(block)
            panels = dip_stack(
                section,
                line.axis.interval_s,
                settings.dips_s,
                settings.dip_traces,
                line.places[block],
            )
            for row in np.flatnonzero((block >= start) & (block < start + _BLOCK)):
                yield section[row], panels[:, row]


def _sum_dips(out: Path, line: Line, settings: Settings) -> Section:
    """Save the panels if asked, and keep only as much of them as a picture can show."""
    across = math.ceil(len(line.cdps) / _DRAWN_TRACES)
    down = math.ceil(line.axis.samples / _DRAWN_SAMPLES)
    cdps, times_s = line.cdps[::across], line.axis.times_s[::down]
    drawn = np.zeros((1 + len(settings.dips_s), len(cdps), len(times_s)), np.float32)
    remarks = ["CASEDHOLE DIP STACK", "BYTES 37-40: DIP ACROSS THE WINDOW, IN MICROSECONDS"]
    with ExitStack() as files:
        if settings.save_dips:
            dips = len(settings.dips_s)
            writer = write_segy(out / "dips.sgy", line.axis, len(line.cdps) * dips, remarks, dips)
            append = files.enter_context(writer)
        for index, (trace, sums) in enumerate(_dip_panels(out / "stack.sgy", line, settings)):
            if index % across == 0:
                drawn[:, index // across] = np.vstack([trace, sums])[:, ::down]
            for dip_s, row in zip(settings.dips_s, sums, strict=True) if settings.save_dips else ():
                append(row, line.header_words(index) | {Field.offset: round(dip_s * 1e6)})
    return Section(cdps, times_s, drawn[0], dict(zip(settings.dips_s, drawn[1:], strict=True)))


def _draw_scan(out: Path, line: Line, analysis: Analysis, picks: dict[int, list[Pick]]) -> None:
    """Of the gathers with their share of picks, the one nearest the middle of the line."""
    middle = len(line.cdps) / 2
    usual = np.median([len(found) for found in picks.values() if found] or [0])
    counts = dict(zip(analysis.indices.tolist(), map(len, picks.values()), strict=True))
    index = min(counts, key=lambda i: (counts[i] < usual, abs(i - middle)))
    scan, found = analysis.pick(index)
    if scan is None:
        raise InputError(f"the traces of CDP {line.cdps[index]} are dead, and no other has a pick")
    title = f"CDP {line.cdps[index]}, balanced about {analysis.band_hz:.0f} Hz"
    if analysis.flat:
        title += ", with no moveout" if analysis.unmeasurable else ", already corrected for moveout"
    plot_scan(out / "scan.png", scan, found, title)


def _unit_note(file: TraceFile, feet: bool | None) -> str:
    if feet is not None:
        return ""
    if file.length_unit:
        return "lengths are in feet, as the file says" if file.length_unit == "ft" else ""
    return "the file states no unit of length, so metres are assumed; if they are feet, give --feet"


def _remarks(analysis: Analysis, rows: list[dict[str, Any]], unit_note: str) -> list[str]:
    remarks = [unit_note] if unit_note else []
    if analysis.unmeasurable:
        remarks.append(
            "the gathers are already corrected for moveout, or their spread is too short to show "
            "any, so they are stacked as they are and no velocity is picked"
        )
    elif analysis.flat:
        remarks.append(
            "the gathers are already corrected for moveout, so they are stacked as they are and no "
            "velocity is picked; if they are not, check the offsets and give --moveout needed"
        )
    if any("flat" in row["flags"] for row in rows):
        remarks.append(
            "some events have no moveout, so the gathers may be already corrected for moveout; if "
            "they are, give --moveout done"
        )
    if count := sum("implausible" in row["flags"] for row in rows):
        remarks.append(
            f"{count} of {len(rows)} picks have a velocity that no rock has: check the unit of the "
            "offsets (--feet or --metres), and whether moveout is corrected (--moveout done)"
        )
    return remarks


def process(
    path: Path, out: Path, settings: Settings, progress: Progress
) -> tuple[list[dict[str, Any]], list[str]]:
    """Write the results in ``out``. Returns one row for each pick, and notes for the user."""
    check_outputs([path], [out / name for name in OUTPUTS])
    with open_traces(path, settings.sample_format) as file:
        line, unit_note = Line(file, settings.overrides), _unit_note(file, settings.overrides.feet)
        analysis, picks = Analysis(line, settings), {}
        with progress("Scanning", len(analysis.indices)) as advance:
            for index in analysis.indices:
                picks[int(line.cdps[index])] = [] if analysis.flat else analysis.pick(index)[1]
                advance()
        if not analysis.flat and not any(picks.values()):
            analysis.settle_for_level()
        _draw_scan(out, line, analysis, picks)
        if not analysis.flat and not any(picks.values()):
            raise InputError(
                f"no reflection in {path} stands out from the noise between "
                f"{analysis.velocities[0]:.0f} and {analysis.velocities[-1]:.0f} m/s; see "
                f"{out / 'scan.png'}, and check the offsets and the range of velocities; "
                "if it is already corrected for moveout, give --moveout done"
                + "".join(f". Note: {note}" for note in (*line.notes, unit_note) if note)
            )
        level = {0: [Pick(0.0, NO_MOVEOUT_M_PER_S)]}
        field = VelocityField(level if analysis.flat else picks, line.axis.times_s)
        remarks = ["CASEDHOLE MIDPOINT STACK", "CDP IN BYTES 21-24, FOLD 33-34, X AND Y 181-188"]
        with (
            write_segy(out / "stack.sgy", line.axis, len(line.cdps), remarks) as append,
            progress("Stacking", len(line.cdps)) as advance,
        ):
            for index, cdp in enumerate(line.cdps):
                trace = stack(line.gather(index), field.at(cdp), settings.stretch)
                append(trace, line.header_words(index))
                advance()
    rows = [_row(cdp, pick) for cdp, found in picks.items() for pick in found]
    write_csv(out / "picks.csv", rows, list(_row(0, Pick(0.0, 0.0))))
    section = _sum_dips(out, line, settings)
    plot_stack(out / "stack.png", section, path.name)
    plot_dips(out / "dips.png", section, settings.dip_traces)
    return rows, [*line.notes, *_remarks(analysis, rows, unit_note)]

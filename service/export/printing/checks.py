"""What vouches for the tool, as the print's tables: calibrations, zero tests and self-tests."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from service.config.measurement import MeasurementSettings
from service.export.heading import moment
from service.export.selection import ranges
from service.export.sheet import Sheet
from service.station.calibration import Calibration
from service.station.upkeep import StoredSelfTest, StoredZeroTest
from service.store import Reader
from service.store.rows import DamagedError

FAILED = "FAILED"


@dataclass(frozen=True)
class Table:
    """``columns`` gives each one's name and its share of the width."""

    title: str
    columns: Mapping[str, float]
    rows: Sequence[Sequence[str]]
    otherwise: str = "None."
    """Said in place of a table with no rows."""


def checks(sheet: Sheet) -> list[Table]:
    """In the order in which they are printed."""
    if sheet.dossier.store is None:
        unknown = "Not known: this print was not made from a store."
        return [Table("Calibration, zero test and self-test", {}, [], unknown)]
    return [*_calibrations(sheet), _zero_tests(sheet), *_self_tests(sheet.dossier.self_tests)]


def _calibrations(sheet: Sheet) -> list[Table]:
    """Each that a station had."""
    tables = []
    for number in sorted({station.calibration or 0 for station in sheet.stations} - {0}):
        served = ranges(s.station for s in sheet.stations if s.calibration == number)
        found = sheet.dossier.calibrations.get(number)
        rows = [
            (f"{_words(name)} ({part})", f"{value:.6g}", f"{nominal:.6g}", f"±{100 * share:g} %")
            for name, part, value, nominal, share in (
                Calibration.of(found).figures() if found else ()
            )
        ]
        title = f"Calibration {number}{f' of {moment(found.made_unix_s)}' if found else ''}"
        columns = {"Quantity": 28.0, "Found": 24, "Nominal": 22, "Limit": 26}
        tables.append(Table(f"{title}, stations {served}", columns, rows, "Its record is damaged."))
    return tables or [Table("Calibration", {}, [], "None was applied: the gains are nominal.")]


def _words(key: str) -> str:
    return re.sub(r"_(m|ohm)$", r" in \1", key).replace("_", " ")


def _zero_tests(sheet: Sheet) -> Table:
    """Those that the stations name, and any other that was made while they were measured."""
    assert sheet.dossier.store
    held, served = {station.station for station in sheet.stations}, dict[int, list[int]]()
    with Reader(sheet.dossier.store) as store:
        entries = [entry for entry in store.entries(sheet.survey.job) if entry.id in held]
        for entry in entries:
            served.setdefault(entry.zero_test or 0, []).append(entry.id)
        runs = {entry.run for entry in entries}
        rows = [
            (
                str(test.number),
                moment(test.started_unix_s or 0.0),
                ranges(served.get(test.number, [])),
                *found,
            )
            for test in store.zero_tests()
            if test.number in served or test.run in runs
            for found in _crosstalk(store, test)
        ]
    columns = {
        "No.": 6.0,
        "Made": 19,
        "Stations": 11,
        "Current into": 22,
        "On each segment (nV)": 42,
    }
    return Table("Zero test", columns, rows, "None was applied: no crosstalk has been removed.")


def _crosstalk(store: Reader, test: StoredZeroTest) -> Iterator[tuple[str, str]]:
    from service.station.processing import measure_crosstalk  # it loads the detector

    try:
        settings = MeasurementSettings.model_validate(store.settings(test.run))
        found = measure_crosstalk(store.zero_test(test.number), settings)
    except DamagedError:
        found = None
    if found is None:
        yield "", "Its record is damaged, or cannot be trusted."
        return
    for load, fit in (
        ("the dummy load", found.measurement),
        ("the same, second bridge", found.compensation),
        ("the casing, inputs shorted", found.shorted),
    ):
        if fit:
            levels = zip(fit.volts, fit.covariance_v2.diagonal(), strict=True)
            shown = (
                f"{1e9 * v:.2f}±{1e9 * v2**0.5:.2f}" if math.isfinite(v) else "lost"
                for v, v2 in levels
            )
            yield load, ", ".join(shown)


def _self_tests(tests: Sequence[StoredSelfTest]) -> list[Table]:
    """Every one's outcome, and the last in full."""
    rows = [
        (
            str(test.number),
            moment(test.made_unix_s),
            "passed" if test.passed else FAILED,
            ", ".join(dict.fromkeys(_name(v) for v in test.verdicts if not v["passed"])),
        )
        for test in tests
    ]
    columns = {"No.": 6.0, "Made": 19, "Outcome": 12, "Checks that failed": 63}
    tables = [Table("Self-test", columns, rows, "None was stored, in this job or before it.")]
    columns = {"Check": 28.0, "Measured": 24, "Least": 11, "Most": 11, "Outcome": 9, "Note": 17}
    for last in tests[-1:]:
        tables.append(Table(f"Self-test {last.number}", columns, [*map(_verdict, last.verdicts)]))
    return tables


def _name(verdict: Mapping[str, Any]) -> str:
    part = verdict.get("part")
    return _words(verdict["check"]) + (f" ({part})" if part else "")


def _verdict(verdict: Mapping[str, Any]) -> tuple[str, ...]:
    measured, least, most = (
        "" if verdict.get(key) is None else f"{verdict[key]:.4g}"
        for key in ("measured", "least", "most")
    )
    measured = measured and f"{measured} {verdict.get('unit', '')}"
    outcome = "passed" if verdict["passed"] else FAILED
    return _name(verdict), measured, least, most, outcome, verdict.get("note") or ""

"""A log's heading: one list, for LAS, DLIS and the print alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

from dsp.flags import Flag, to_mask
from service.config.casing import API_WALLS_IN, INCH_M
from service.config.header import DETAILS
from service.export.selection import ranges
from service.export.sheet import PROVISIONAL, SIMULATED, Sheet
from service.formats.las import WELL_MEANINGS, Parameter

_IDENTITY = ("UWI", "API", "LIC", "LOC", "LATI", "LONG", "CNTY", "STAT", "PROV", "CTRY")
_UNITS = {"M": "m", "FT": "ft", "IN": "in", "MM": "mm", "DEGC": "°C", "DEGF": "°F", "OHMM": "Ω·m"}


@dataclass(frozen=True)
class Item:
    """One fact. A file leaves out one that is not known, and the print leaves it blank."""

    mnemonic: str
    label: str
    value: str | float | None
    unit: str = ""
    printed: str = ""
    """For the print, where a file must keep another unit."""

    @property
    def known(self) -> bool:
        return self.value not in (None, "") and self.value == self.value  # NaN: lost to damage

    @property
    def text(self) -> str:
        if not self.known:
            return ""
        if self.printed or isinstance(self.value, str):
            return self.printed or str(self.value)
        return f"{self.value:.9g} {_UNITS.get(self.unit, self.unit)}".rstrip()


def well_fields(sheet: Sheet) -> dict[str, str]:
    """The ~Well section of any LAS file made from this survey."""
    survey = sheet.survey
    fields = {"COMP": survey.company, "WELL": survey.well, "FLD": survey.field, "DATE": sheet.date}
    fields |= {name: text for name, text in _details(sheet).items() if name in WELL_MEANINGS}
    return fields | {"FINAL": "YES" if sheet.final else "NO"}


def parameters(sheet: Sheet) -> list[Parameter]:
    """The rest of the heading."""
    return [
        Parameter(item.mnemonic, item.unit, item.value, item.label)
        for items in heading(sheet).values()
        for item in items
        if item.value is not None and item.known and item.mnemonic not in WELL_MEANINGS
    ]


def heading(sheet: Sheet) -> dict[str, list[Item]]:
    """Every fact but the company, the well and the field, by group."""
    words = _details(sheet)
    return {
        "Location": [Item(name, WELL_MEANINGS[name], words.get(name)) for name in _IDENTITY],
        "Datum and elevations": _datum(sheet, words),
        "Job": _job(sheet, words),
        "Casing, cement and fluid": _borehole(sheet, words),
        "Tool and electrodes": _tool(sheet),
        "Processing": _processing(sheet),
    }


def notes(sheet: Sheet) -> list[str]:
    """What a file says in sentences."""
    survey = sheet.survey
    return [
        SIMULATED if survey.simulated else "",
        "" if sheet.final else PROVISIONAL,
        survey.comment,
        *(f"Remark: {remark}" for remark in survey.remarks),
        *(f"Correction {n}, {when}: {what}" for n, when, what in corrections(sheet)),
        *(f"Perforated {span}. {note}" for span, note in perforations(sheet)),
        *sheet.cautions(),
        *sheet.omissions(),
        *(f"{code(flag)} = {flag}" for flag in sheet.raised),
    ]


def code(flag: Flag) -> str:
    """A flag's curve, and its value there."""
    return f"QC2 {second}" if (second := to_mask([flag], 1)) else f"QC {to_mask([flag])}"


def corrections(sheet: Sheet) -> list[tuple[int, str, str]]:
    """Each one's number, time and effect, with its reason. Remarks are listed apart."""
    rows = []
    for made in sheet.dossier.corrections:
        why = [made.text] * (made.kind != "rename")
        why += [f"sigma {sheet.scale.length(made.sigma_m, 2)}"] if made.sigma_m else []
        what = made.described(sheet.feet) + f" ({'; '.join(filter(None, why))})" * any(why)
        rows += [(made.number, moment(made.made_unix_s), what)] * (made.kind != "remark")
    return rows


def perforations(sheet: Sheet) -> list[tuple[str, str]]:
    """Each one's interval and note."""
    scale = sheet.scale
    return [
        (f"{part.top_m * scale.per_m:.2f} to {scale.length(part.bottom_m, 2)}", part.note)
        for part in sheet.dossier.well.perforations
    ]


def moment(unix_s: float) -> str:
    """With no colon, which a LAS field cannot hold. Empty if the clock was never set."""
    known = 1e9 < unix_s < 1e10
    return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %Hh%M} UTC" if known else ""


def _details(sheet: Sheet) -> dict[str, str]:
    details = sheet.survey.details
    return {name: text for key, name in DETAILS.items() if (text := details.get(key))}


def _length(sheet: Sheet, mnemonic: str, label: str, metres: float | None) -> Item:
    value = None if metres is None else round(metres * sheet.scale.per_m, 2)
    return Item(mnemonic, label, value, sheet.scale.unit.upper())


def _size(sheet: Sheet, mnemonic: str, label: str, metres: float | None) -> Item:
    if metres is None:
        return Item(mnemonic, label, None)
    inches, mm = round(metres / INCH_M, 3), round(metres * 1e3, 2)
    value, unit = (inches, "IN") if sheet.feet else (mm, "MM")
    return Item(mnemonic, label, value, unit, f"{inches:g} in ({mm:g} mm)")


def _heat(sheet: Sheet, mnemonic: str, label: str, celsius: float | None) -> Item:
    if celsius is None:
        return Item(mnemonic, label, None)
    value, unit = (1.8 * celsius + 32, "DEGF") if sheet.feet else (celsius, "DEGC")
    return Item(mnemonic, label, round(value, 1), unit)


def _most(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)


def _datum(sheet: Sheet, words: dict[str, str]) -> list[Item]:
    well = sheet.dossier.well
    zero_m, permanent_m = well.datum_elevation_m, well.permanent_datum_elevation_m
    above_m = None if zero_m is None or permanent_m is None else zero_m - permanent_m
    return [
        Item("PDAT", "Permanent datum", words.get("PDAT")),
        _length(sheet, "EPD", "Its elevation", permanent_m),
        Item("LMF", "Log measured from", words.get("LMF")),
        _length(sheet, "EREF", "Elevation of that zero", zero_m),
        _length(sheet, "APD", "Zero above permanent datum", above_m),
        _length(sheet, "EGL", "Ground elevation", well.ground_elevation_m),
    ]


def _job(sheet: Sheet, words: dict[str, str]) -> list[Item]:
    survey = sheet.survey
    depths_m = [level.result.depth_m for level in sheet.levels] or [None]
    ended_s = max(s.started_unix_s + s.duration_s + (s.clock_offset_s or 0) for s in sheet.stations)
    return [
        Item("DATE", "Log date", sheet.date),
        Item("TLAST", "Last station ended", moment(ended_s)),
        Item("SRVC", "Service company", words.get("SRVC")),
        Item("RIG", "Rig or unit", words.get("RIG")),
        Item("ENGI", "Engineer", words.get("ENGI")),
        Item("WITN", "Witness", words.get("WITN")),
        _length(sheet, "TLI", "Top of logged interval", depths_m[0]),
        _length(sheet, "BLI", "Bottom of logged interval", depths_m[-1]),
        Item("JOB", "Job in the store", survey.job),
        _length(sheet, "TD", "Total depth", sheet.dossier.well.total_depth_m),
        Item("PASSES", "Passes in the main log", ranges(sheet.passes)),
        Item("RPASS", "Repeat pass", ranges(sheet.repeat.passes if sheet.repeat else ())),
    ]


def _borehole(sheet: Sheet, words: dict[str, str]) -> list[Item]:
    well, settings = sheet.dossier.well, sheet.dossier.settings
    size_m = 2 * settings.casing.outer_radius_m if settings else None
    wall_m = settings.casing.wall_m if settings else None
    weights = [
        pounds
        for size_in, walls_in in API_WALLS_IN.items()
        for pounds, wall_in in walls_in.items()
        if math.dist((size_in * INCH_M, wall_in * INCH_M), (size_m or 0, wall_m or 0)) < 2e-5
    ]
    return [
        _size(sheet, "CSIZ", "Casing size", size_m),
        _size(sheet, "CWAL", "Casing wall", wall_m),
        Item("CWEI", "Casing weight", _most(weights), "lb/ft"),
        Item("CGRA", "Casing grade", words.get("CGRA")),
        _length(sheet, "CSHOE", "Casing shoe", well.shoe_depth_m),
        _size(sheet, "BS", "Hole size", well.hole_diameter_m),
        _size(sheet, "OSIZ", "Outer string's size", well.outer_diameter_m),
        _length(sheet, "OSHOE", "Outer string's shoe", well.outer_shoe_depth_m),
        Item("CEMT", "Cement", words.get("CEMT")),
        _length(sheet, "TOC", "Top of cement", well.cement_top_m),
        Item("RCEM", "Cement resistivity", well.cement_resistivity_ohmm, "OHMM"),
        Item("DFT", "Fluid", words.get("DFT")),
        _length(sheet, "FLVL", "Fluid level", well.fluid_level_m),
        Item("RM", "Fluid resistivity", well.fluid_resistivity_ohmm, "OHMM"),
        _heat(sheet, "BHT", "Bottom-hole temperature", well.temperature_c),
        _heat(sheet, "MRT", "Highest recorded", _most(s.temperature_c for s in sheet.stations)),
    ]


def _tool(sheet: Sheet) -> list[Item]:
    survey, well, settings = sheet.survey, sheet.dossier.well, sheet.dossier.settings
    tool = settings.tool if settings else None
    name = f"casedhole, {settings.amplifier.part.upper()} amplifiers" if settings else None
    applied = dict.fromkeys(s.calibration for s in sheet.stations)
    named = [_calibration(sheet, number) for number in applied if number is not None]
    if None in applied and (named or settings):
        named.append("none for some stations" if named else "none, nominal gains")

    def electrode(mnemonic: str, label: str, distance_m: float | None) -> Item:
        if distance_m == 0 or (distance_m is None and settings):
            return Item(mnemonic, label, "on the wellhead" if distance_m == 0 else "taken as far")
        return _length(sheet, mnemonic, label, distance_m)

    return [
        Item("TOOL", "Tool", name),
        Item("SERN", "Serial number", tool.serial if tool else None),
        Item("NTAP", "Taps", survey.taps),
        Item("SPAC", "Tap spacing", survey.spacing_m, "M", sheet.scale.length(survey.spacing_m, 2)),
        _length(
            sheet, "SOFF", "Current electrodes, from centre", tool.source_offset_m if tool else None
        ),
        electrode("RETD", "Return electrode, from well", well.return_distance_m),
        electrode("REFD", "Reference electrode, from well", well.reference_distance_m),
        Item("CURR", "Drive current", survey.current_a, "A"),
        Item("CALIB", "Calibration", "; ".join(named)),
    ]


def _calibration(sheet: Sheet, number: int) -> str:
    found = sheet.dossier.calibrations.get(number)
    serial = f", tool {found.serial}" if found and found.serial else ""
    return f"number {number}" + (f", {moment(found.made_unix_s)}{serial}" if found else "")


def _processing(sheet: Sheet) -> list[Item]:
    survey, ratio = sheet.survey, sheet.potential_ratio
    passes = {None, *(station.pass_number for station in sheet.stations)}
    matches = [match.number for match in sheet.dossier.matches if match.pass_number in passes]
    matched = f"by correction{'s' * (len(matches) > 1)} {ranges(matches)}" if matches else "no"
    return [
        Item("PROG", "Acquisition software", survey.software),
        Item("SIMU", "Simulated data", "YES" if survey.simulated else "NO"),
        Item("DMAT", "Depth matched", matched if sheet.dossier.store else None),
        Item("ONDEPTH", "Every pass matched", "YES" if survey.on_depth else "NO"),
        Item("KMTH", "How K was found", " ".join(sheet.k_methods)),
        Item("FINAL", "Every result final", "YES" if sheet.final else "NO"),
        Item("PRAT", "Potential, measured/implied", ratio and round(ratio[0], 4)),
        Item("PRAT_SD", "Its standard deviation", ratio and round(ratio[1], 4)),
    ]

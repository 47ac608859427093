"""The one-page report of an interpretation."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from dsp.arrays import Floats
from dsp.petro import Interpretation, Profile
from dsp.petro.intervals import cell_edges, intervals
from dsp.petro.saturation import Estimate
from service.formats.units import DepthScale
from service.interpret.job import Findings
from service.interpret.words import LISTS, booked_rows, statements, surveyed
from service.plots import tracks
from service.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, figure_at

_A4_IN = (8.27, 11.69)
_MARGIN_IN = 0.35  # printers cannot reach the edge
_HEADING_IN, _LINE_IN, _LEAST_TRACKS_IN = 0.85, 0.16, 4.6
_LINE_LETTERS, _HEADLINE_LETTERS, _NAME_LETTERS = 100, 64, 17
_GLOSSARY = (
    "Swept: water has replaced the oil. Depleted: some water has come in, but it is still pay. "
    "Bypassed: unchanged pay with water above it. Remaining: unchanged pay above all the water. "
    "Net is the permeable part of the gross thickness. Sw is the share of the pores that holds "
    "water. HC is the hydrocarbon column: net times porosity times (1 - Sw). "
    "“First” is the earliest log. "
    "Depletion is 1 in unchanged rock, and less where water has come in. Each ± is one sigma."
)

Line = list[tuple[float, str, dict[str, Any]]]
"""Each piece of text, with its place across the page and its style."""


def draw_report(findings: Findings, path: Path, scale: DepthScale) -> None:
    """The answer in words and figures, over its curves. The page grows rather than cut a word."""
    lines = _lines(findings, scale)
    words_in = _LINE_IN * (len(lines) + 1)
    fixed_in = 2 * _MARGIN_IN + _HEADING_IN + words_in
    body_in = max(_A4_IN[1] - fixed_in, _LEAST_TRACKS_IN)
    with figure_at(path, _A4_IN[0], fixed_in + body_in) as figure:
        heading, words, body = tracks.panels(
            figure, _HEADING_IN, words_in, body_in, margin_in=_MARGIN_IN
        )
        fields = _fields(findings, scale)
        tracks.draw_heading(
            heading,
            "Cased-hole interpretation",
            fields,
            findings.simulated,
            not findings.sheet.final,
        )
        for row, line in enumerate(lines, 1):
            for left, text, style in line:
                words.text(left, 1 - row / (len(lines) + 1), tracks.shortened(text, 999), **style)
        _draw_tracks(body, findings, scale)


def _lines(findings: Findings, scale: DepthScale) -> list[Line]:
    said = statements(findings, scale)
    loud = {"size": 13, "weight": "bold", "color": RED if findings.answer.doubts else BLUE}
    plain, muted = {"size": 8, "color": INK}, {"size": 8, "color": tracks.MUTED}
    lines: list[Line] = [[]]
    for text in textwrap.wrap(said.pop("Result"), _HEADLINE_LETTERS):
        lines += [[(0.012, text, loud)], []]

    def paragraph(topic: str, text: str, style: dict[str, Any]) -> None:
        for row, part in enumerate(textwrap.wrap(text, _LINE_LETTERS)):
            lines.append([(0.012, "" if row else topic, muted), (0.16, part, style)])

    rows = booked_rows(findings, scale)
    for topic, text in said.items():
        if not (rows and topic in LISTS):  # the table has those
            paragraph(topic, text, plain)
    if rows:
        widths = np.array(
            [max(len(key), *(len(row[key]) for row in rows)) + 2.5 for key in rows[0]]
        )
        widths[0] = min(widths[0], _NAME_LETTERS + 2.5)
        lefts = 0.012 + 0.98 * (np.cumsum(widths) - widths) / max(widths.sum(), 110)
        cell = plain | {"size": min(7.5, 900 / widths.sum())}
        lines += [
            [],
            [(x, key, cell | {"weight": "bold"}) for x, key in zip(lefts, rows[0], strict=True)],
        ]
        for row in rows:
            name, *rest = textwrap.wrap(row["Zone"], _NAME_LETTERS)
            texts = (row | {"Zone": name}).values()
            lines.append([(x, text, cell) for x, text in zip(lefts, texts, strict=True)])
            lines += [[(lefts[0], part, cell)] for part in rest]
    lines.append([])
    paragraph("Terms", _GLOSSARY, muted)
    for number, note in enumerate(findings.notes):
        paragraph("" if number else "Notes", note, muted)
    return lines


def _draw_tracks(body: SubFigure, findings: Findings, scale: DepthScale) -> None:
    """In the usual order of a log: gamma ray, resistivity, porosity, then the results."""
    answer, rock, api = findings.answer, findings.answer.rock, findings.gamma_ray_api
    depth = answer.now.depth_m * scale.per_m
    wanted = {
        "clay": 1.15 * (api is not None or rock.shale_volume is not None),
        "resistivity": 3.0,
        "porosity": 1.15 * rock.knows_porosity,
        "depletion": 1.4 * bool(answer.depletion),
        "saturation": 1.4 * bool(answer.saturation_now),
        "zones": 0.5,
    }
    widths = {name: width for name, width in wanted.items() if width}
    drawn = tracks.add_tracks(body, [*widths.values()], answer.now.depth_m, scale)
    track = dict(zip(widths, drawn, strict=True))
    if api is not None:
        _draw_rock(track["clay"], depth, api, "Gamma ray (API)", 50.0, 150.0)
    elif rock.shale_volume is not None:
        _draw_rock(track["clay"], depth, rock.shale_volume, "Shale volume", 0.5, 1.0)
    _draw_resistivities(track["resistivity"], findings, scale)
    if rock.knows_porosity:
        _draw_rock(track["porosity"], depth, rock.porosity, "Porosity", 0.2, 0.6)
    if answer.depletion:
        _draw_depletion(track["depletion"], depth, answer.depletion)
    if answer.saturation_now:
        _draw_saturations(track["saturation"], depth, answer.saturation_then, answer.saturation_now)
    _draw_zones(track["zones"], findings, scale)
    _draw_columns(drawn, answer, scale)
    for name, bed in findings.completion.formations or ():
        for part in surveyed(answer, bed):
            top, wide = part.top_m * scale.per_m, track["resistivity"]
            for each in drawn if part.top_m == bed.top_m else ():
                each.axhline(top, color=INK, linewidth=0.5)
            place: dict[str, Any] = {
                "transform": wide.get_yaxis_transform(),
                "va": "top",
                "clip_on": True,
            }
            wide.text(0.01, top, tracks.shortened(name, 40), size=7, style="italic", **place)
    tracks.draw_legend(body, *reversed(drawn))


def _fields(findings: Findings, scale: DepthScale) -> dict[str, str]:
    survey, depth_m = findings.sheet.survey, findings.answer.now.depth_m
    return {
        "Well": survey.well,
        "Field": survey.field,
        "Surveyed": findings.sheet.date,
        "Interval": scale.span(depth_m[0], depth_m[-1]),
        "Compared with": findings.reference or "",
    }


def _draw_rock(
    track: Axes, depth: Floats, values: Floats, label: str, tick: float, most: float
) -> None:
    end = min(tick * max(math.ceil(np.nanquantile(values, 0.98) / tick), 1), most)
    track.set(xlim=(0, 1.08 * end), xticks=np.arange(0, 1.01 * end, tick), xlabel=label)
    track.plot(values, depth, color=INK, linewidth=0.8)


def _draw_resistivities(track: Axes, findings: Findings, scale: DepthScale) -> None:
    answer = findings.answer
    now, then = answer.now, answer.then
    tracks.logarithmic(
        track, "Resistivity (Ω·m)", *(p.least_ohmm for p in (now, then, answer.first) if p)
    )
    if then and (first := answer.first):
        if len(answer.entered) > 1:
            depth = first.depth_m * scale.per_m
            track.plot(first.least_ohmm, depth, color=INK, linewidth=0.8, label="First log")
        _draw_earlier(track, then, scale)
        lost = np.zeros(len(now.depth_m), dtype=bool)
        for part in (*answer.zones.swept, *answer.zones.depleted):
            lost |= part.holds(now.depth_m)
        between = (now.depth_m * scale.per_m, now.least_ohmm, first.least_ohmm)
        track.fill_betweenx(*between, where=lost.tolist(), color=SKY, alpha=0.18, linewidth=0)
    tracks.draw_profile(track, now, scale, BLUE, "Now")
    if (repeat := findings.repeat) and len(repeat.depth_m):
        tracks.draw_profile(track, repeat, scale, ORANGE, "Repeat pass")
    if (flagged := findings.flagged) and len(flagged.depth_m):
        low, high = track.get_xlim()
        ohmm = np.clip(np.nan_to_num(flagged.least_ohmm), 1.1 * low, high / 1.1)
        depth = flagged.depth_m * scale.per_m
        track.plot(ohmm, depth, "x", color=RED, markersize=3.5, label="Flagged, not used")


def _draw_earlier(track: Axes, then: Profile, scale: DepthScale) -> None:
    """Its sigma holds the tolerances, so a wide band at a bed's edge is no weak leak."""
    depth, ohmm = then.depth_m * scale.per_m, then.resistivity_ohmm
    spread = then.conductivity_sigma * ohmm
    tracks.draw_band(track, depth, ohmm / (1 + spread), ohmm / np.maximum(1 - spread, 0.5), GREY)
    tracks.draw_curve(track, depth, ohmm, GREY, "Then")
    tracks.draw_bounds(track, depth, np.where(then.bounded, then.lower_bound_ohmm, np.nan), GREY)


def _draw_estimate(track: Axes, depth: Floats, estimate: Estimate, colour: str) -> None:
    value, sigma = estimate.value, estimate.sigma
    tracks.draw_band(track, depth, value - sigma, value + sigma, colour)
    tracks.draw_curve(track, depth, value, colour)
    tracks.draw_bounds(track, depth, estimate.least, colour)
    tracks.draw_bounds(track, depth, estimate.most, colour, upper=True)


def _draw_depletion(track: Axes, depth: Floats, depletion: Estimate) -> None:
    track.set(xlim=(0, 1.7), xticks=[0, 0.5, 1, 1.5], xlabel="Depletion")
    track.axvline(1, color=INK, linewidth=0.7)
    _draw_estimate(track, depth, depletion, PURPLE)


def _draw_saturations(track: Axes, depth: Floats, then: Estimate | None, now: Estimate) -> None:
    track.set(xlim=(0, 1.04), xticks=[0, 0.5, 1], xlabel="Water saturation")
    if then:
        _draw_estimate(track, depth, then, GREY)
    _draw_estimate(track, depth, now, BLUE)


def _draw_zones(track: Axes, findings: Findings, scale: DepthScale) -> None:
    answer = findings.answer
    edges = cell_edges(answer.now.depth_m, findings.sheet.survey.spacing_m)
    track.set(xticks=[], xlabel="Zones")
    track.grid(False)
    for label, colour, parts in (
        ("Shale or tight", "#c9ced3", intervals(edges, ~answer.rock.reservoir)),
        ("Remaining oil", GREEN, answer.zones.remaining),
        ("Bypassed oil", ORANGE, answer.zones.bypassed),
        ("Partly depleted", "#a5d8c8", answer.zones.depleted),
        ("Swept", SKY, answer.zones.swept),
    ):
        if parts:
            tops, heights = np.array([(p.top_m, p.thickness_m) for p in parts]).T * scale.per_m
            track.barh(tops, 1, heights, align="edge", color=colour, label=label)
    track.set_xlim(0, 1)
    for shot in findings.completion.perforations or ():
        ends = np.array([shot.top_m, shot.bottom_m]) * scale.per_m
        track.plot([0.15, 0.15], ends, ":", color=INK, linewidth=4, label="Perforated")


def _draw_columns(across: list[Axes], answer: Interpretation, scale: DepthScale) -> None:
    """Each column's contacts across all the tracks, and its number beside the last."""
    for number, column in enumerate(answer.columns, 1):
        moved = column.movement
        for when, contact, colour in (("then", moved.then, GREY), ("now", moved.now, BLUE)):
            if contact is None or (contact.down_to and not (moved.rise_m or moved.least_rise_m)):
                continue
            style, label = (":", "Contact in doubt") if column.doubts else ("--", f"Contact {when}")
            for track in across:
                track.axhline(
                    contact.depth_m * scale.per_m, color=colour, ls=style, lw=1, label=label
                )
        if len(answer.columns) > 1:
            ends = np.array([column.top_m, column.bottom_m]) * scale.per_m
            across[-1].plot([0.93, 0.93], ends, color=INK, linewidth=2, solid_capstyle="butt")
            across[-1].text(0.45, ends.mean(), str(number), ha="center", va="center", clip_on=True)

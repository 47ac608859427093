"""The one-page report of an interpretation."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from dsp.arrays import Floats
from dsp.petro import Interpretation
from dsp.petro.intervals import cell_edges, intervals
from dsp.petro.saturation import Estimate
from service.formats.depth_scale import DepthScale
from service.interpret.job import Findings
from service.interpret.words import statements
from service.plots import tracks
from service.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY

_A4_IN = (8.27, 11.69)
_MARGIN_IN = 0.35  # printers cannot reach the edge
_LINE_IN = 0.175
_LINE_LETTERS = 98
_MOST_NOTE_LINES = 8


def draw_report(findings: Findings, path: Path, scale: DepthScale) -> None:
    """The answer in words over the curves that it rests on."""
    answer = findings.answer
    said = statements(findings, scale)
    headline = said.pop("Result")
    notes = [line for note in findings.notes for line in textwrap.wrap(note, _LINE_LETTERS)]
    rows = [
        *said.items(),
        *(("" if i else "Notes", x) for i, x in enumerate(notes[:_MOST_NOTE_LINES])),
    ]
    words_in = _LINE_IN * (len(rows) + 2.6)
    with tracks.page_at(path, *_A4_IN) as figure:
        body_in = _A4_IN[1] - 2 * _MARGIN_IN - 0.85 - words_in
        heading, words, body = tracks.panels(figure, 0.85, words_in, body_in, margin_in=_MARGIN_IN)
        fields = _fields(findings, scale)
        tracks.draw_heading(heading, "Cased-hole interpretation", fields, findings.simulated)
        _draw_words(words, headline, rows)
        widths = [3.0, *[1.5] * (bool(answer.depletion) + bool(answer.saturation_now)), 0.5]
        rock, *middle, zones = tracks.add_tracks(body, widths, answer.now.depth_m, scale)
        _draw_resistivities(rock, answer, scale)
        depth = answer.now.depth_m * scale.per_m
        if answer.depletion:
            _draw_depletion(middle[0], depth, answer.depletion)
        if answer.saturation_now:
            _draw_saturations(middle[-1], depth, answer.saturation_then, answer.saturation_now)
        _draw_zones(zones, findings, scale)
        _draw_contacts([rock, *middle, zones], answer, scale)
        tracks.draw_legend(body, zones, *middle, rock)


def _fields(findings: Findings, scale: DepthScale) -> dict[str, str]:
    survey, depth_m = findings.sheet.survey, findings.answer.now.depth_m
    return {
        "Well": survey.well,
        "Field": survey.field,
        "Surveyed": findings.sheet.date,
        "Interval": scale.span(depth_m[0], depth_m[-1]),
        "Compared with": findings.reference or "",
    }


def _draw_words(panel: SubFigure, headline: str, rows: list[tuple[str, str]]) -> None:
    line = 1 / (len(rows) + 2.6)
    panel.text(0.012, 1 - 1.4 * line, headline, size=13, weight="bold", color=BLUE)
    for row, (topic, text) in enumerate(rows):
        height, colour = 1 - (row + 2.8) * line, INK if topic not in ("", "Notes") else tracks.MUTED
        panel.text(0.012, height, topic, size=8.5, color=tracks.MUTED)
        size = min(8.5, 8.5 * _LINE_LETTERS / max(len(text), 1))
        panel.text(0.15, height, tracks.shortened(text, 160), size=size, color=colour)


def _draw_resistivities(track: Axes, answer: Interpretation, scale: DepthScale) -> None:
    now, then = answer.now, answer.then
    tracks.logarithmic(track, "Resistivity (Ω·m)", *(p.least_ohmm for p in (now, then) if p))
    if then:
        tracks.draw_profile(track, then, scale, GREY, "Then")
        lost = np.zeros(len(now.depth_m), dtype=bool)
        for part in (*answer.zones.swept, *answer.zones.depleted):
            lost |= part.holds(now.depth_m)
        between = (now.depth_m * scale.per_m, now.least_ohmm, then.least_ohmm)
        track.fill_betweenx(*between, where=lost.tolist(), color=SKY, alpha=0.18, linewidth=0)
    tracks.draw_profile(track, now, scale, BLUE, "Now")


def _draw_estimate(track: Axes, depth: Floats, estimate: Estimate, colour: str) -> None:
    value, sigma = estimate.value, estimate.sigma
    tracks.draw_band(track, depth, value - sigma, value + sigma, colour)
    tracks.draw_curve(track, depth, value, colour)
    tracks.draw_bounds(track, depth, estimate.least, colour)
    tracks.draw_bounds(track, depth, estimate.most, colour, upper=True)


def _draw_depletion(track: Axes, depth: Floats, depletion: Estimate) -> None:
    track.set(xlim=(0, 1.7), xticks=[0, 0.5, 1, 1.5], xlabel="Depletion indicator")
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


def _draw_contacts(across: list[Axes], answer: Interpretation, scale: DepthScale) -> None:
    moved = answer.movement
    for label, contact, colour in (("then", moved.then, GREY), ("now", moved.now, BLUE)):
        if contact is None:
            continue
        depth = contact.depth_m * scale.per_m
        for track in across:
            track.axhline(depth, color=colour, ls="--", lw=1, label=f"Contact {label}")

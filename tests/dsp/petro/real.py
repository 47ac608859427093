"""Floods placed at random in public logs. Contacts and sands are model-labelled."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

from service.formats.logs import read_log
from tests.dsp.petro.fields import Field, Flood

GRANE, VOLVE, TEXAS = "grane_25_11-15", "volve_15_9-19_SR", "texas_University_6-17"


@cache
def well(folder, name):
    """Depth, deep resistivity, raw rock curves, and interpreted ones where they were published."""
    log = read_log(folder / f"{name}.las")
    deep, density = {VOLVE: ("RDEP", "DEN"), TEXAS: ("ILD", "RHOB")}.get(name, ("RDEP", "RHOB"))
    depth_m = log.curve(deep).depth_m

    def filled(curve):
        known = ~np.isnan(curve.values)
        return np.interp(depth_m, curve.depth_m[known], curve.values[known])

    raw = interpreted = {"GR": filled(log.curve("GR")), "RHOB": filled(log.curve(density))}
    if name == VOLVE:
        published = read_log(folder / f"{name}_CPI.las")
        interpreted = {
            "PHIE": filled(published.curve("PHIF")),
            "VSH": filled(published.curve("VSH")),
        }
    elif name == TEXAS:
        interpreted = {"PHIE": filled(log.curve("PHIX")), "GR": raw["GR"]}
    return depth_m, filled(log.curve(deep)), raw, interpreted


def flooded_pay(folder, name, top_m, contact_m, water_ohmm):
    """Real pay flooded from its base, to a level that varies with its porosity.

    Half of the floods are pistons. The others lift the well's own transition zone.
    """
    depth_m, ohmm, raw, interpreted = well(folder, name)
    pay, near = (depth_m > top_m) & (depth_m < contact_m), np.abs(depth_m - contact_m + 2) < 8
    porosity = np.clip((2.71 - raw["RHOB"]) / 1.71, 0.03, None)

    def make(rng, flooded):
        rise_m = flooded * rng.uniform(2, min(25, contact_m - top_m - 2))
        wet = water_ohmm * (np.median(porosity[near]) / porosity) ** rng.uniform(0, 2)
        level = wet / (1 - rng.uniform(0.1, 0.35)) ** 2
        after = np.where(depth_m > contact_m - rise_m, level, np.inf)
        if lifted := rng.random() < 0.5:
            over_wet = np.where(depth_m < contact_m, ohmm / wet, 1)
            after = np.maximum(wet * np.interp(depth_m + rise_m, depth_m, over_wet), level)
        now = np.where(pay & flooded, np.minimum(ohmm, after), ohmm)
        span_m = contact_m - rise_m - rng.uniform(10, 35), contact_m + rng.uniform(5, 25)
        curves = interpreted, raw
        return Field(depth_m, ohmm, now, rise_m, *span_m, *curves, contact_m, True, lifted)

    return make


def charged_sands(folder, name, top_m, bottom_m, clean_api):
    """Real wet sands and shales, into which a column of oil is put and then flooded."""
    depth_m, ohmm, raw, interpreted = well(folder, name)
    interpreted = raw if name == VOLVE and top_m < 4300 else interpreted  # Volve's start there
    porosity = (2.65 - raw["RHOB"]) / 1.65
    sand = (raw["GR"] < clean_api) & (porosity > 0.12)
    thick = np.convolve(sand, np.ones(21), "same") == 21

    def make(rng, flooded):
        contact_m = rng.choice(depth_m[thick & (depth_m > top_m + 30) & (depth_m < bottom_m)])
        roof_m = contact_m - rng.uniform(15, 40)
        least_sw = np.clip(rng.uniform(0.03, 0.05) / porosity.clip(0.05), 0, 0.6)
        flood = Flood(rng, depth_m, sand & (depth_m > roof_m), least_sw, rng.uniform(0.05, 2))
        highest_m = depth_m[flood.sand].min()
        if contact_m - highest_m < 8 or not (flood.sand & (abs(contact_m - 4 - depth_m) < 2)).any():
            return make(rng, flooded)
        rise_m = flood.height(highest_m, contact_m) if flooded else 0.0
        then, now = (ohmm / sw**2 for sw in flood.saturations(contact_m, rise_m))
        span_m = roof_m - rng.uniform(3, 15), contact_m + rng.uniform(5, 40)
        return Field(depth_m, then, now, rise_m, *span_m, interpreted, raw, contact_m, True)

    return make


def usual_wells(folder):
    """The real rock that the model was developed on."""
    return {
        "grane": flooded_pay(folder, GRANE, 1734, 1786, 0.55),
        "volve": flooded_pay(folder, VOLVE, 4316.5, 4340.3, 0.9),
        "texas_bed": flooded_pay(folder, TEXAS, 1123, 1138, 3.5),  # it lies on conductive rock
        "volve_upper_sands": charged_sands(folder, VOLVE, 3620, 3815, 45),
        "volve_lower_sands": charged_sands(folder, VOLVE, 4385, 4570, 65),
        "texas_sands": charged_sands(folder, TEXAS, 1135, 1200, 75),
    }


def reservoirs(folder):
    """Five more, whose contacts were fixed before any of them was interpreted."""
    lines = Path(__file__).with_name("reservoirs.csv").read_text().splitlines()
    return {
        name: flooded_pay(folder / "reservoirs", name, *map(float, figures))
        for name, *figures, _ in [*csv.reader(x for x in lines if x[0] != "#")][1:]
    }

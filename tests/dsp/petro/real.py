"""Floods placed at random in public logs. Contacts and sands are model-labelled."""

from functools import cache

import numpy as np

from service.formats.logs import read_log
from tests.dsp.petro.fields import Field, Flood

GRANE, VOLVE, TEXAS = "grane_25_11-15", "volve_15_9-19_SR", "texas_University_6-17"


@cache
def well(folder, name):
    """Depth, deep resistivity, raw rock curves, and interpreted ones where they were published."""
    log = read_log(folder / f"{name}.las")
    deep, density = {GRANE: ("RDEP", "RHOB"), VOLVE: ("RDEP", "DEN"), TEXAS: ("ILD", "RHOB")}[name]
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


def flooded_pay(folder, name, top_m, contact_m, water_ohmm, lifts=False):
    """Real pay flooded from its base to a level that varies with its porosity.

    With ``lifts``, half of the floods move the real transition zone up instead.
    """
    depth_m, ohmm, raw, interpreted = well(folder, name)

    def make(rng, flooded):
        rise_m = flooded * rng.uniform(2, min(25, contact_m - top_m - 2))
        pay = (depth_m > top_m) & (depth_m < contact_m)
        porosity = np.clip((2.71 - raw["RHOB"]) / 1.71, 0.03, None)
        level = water_ohmm * rng.uniform(1.1, 2.5)
        level *= (np.median(porosity[pay]) / porosity) ** rng.uniform(0, 2)
        after = np.where(depth_m > contact_m - rise_m, level, np.inf)
        if lifts and rng.random() < 0.5:
            after = np.maximum(np.interp(depth_m + rise_m, depth_m, ohmm), level)
        now = np.where(pay & flooded, np.minimum(ohmm, after), ohmm)
        start_m = min(top_m + rng.uniform(-25, 10), contact_m - rise_m - 4)
        end_m = contact_m + rng.choice([rng.uniform(4, 20), rng.uniform(20, 110)])
        return Field(depth_m, ohmm, now, rise_m, start_m, end_m, interpreted, raw, contact_m, True)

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


def grane(folder):
    return flooded_pay(folder, GRANE, 1734, 1786, 0.55, lifts=True)


def volve(folder):
    return flooded_pay(folder, VOLVE, 4316.5, 4340.3, 0.9)


def volve_upper_sands(folder):
    return charged_sands(folder, VOLVE, 3620, 3815, 45)


def volve_lower_sands(folder):
    return charged_sands(folder, VOLVE, 4385, 4570, 65)


def texas_bed(folder):
    """The well has no contact. This is a resistive bed that lies on conductive rock."""
    return flooded_pay(folder, TEXAS, 1123, 1138, 3.5)


def texas_sands(folder):
    return charged_sands(folder, TEXAS, 1135, 1200, 75)


WELLS = (grane, volve)
OTHER_WELLS = (volve_upper_sands, volve_lower_sands, texas_bed, texas_sands)

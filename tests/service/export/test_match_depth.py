"""``match-depth``. Its rates of success and of error are in ``benchmarks/depth_match.py``."""

from dataclasses import replace
from functools import cache

import lascheck
import lasio
import numpy as np
import pytest

from dsp.earth import Casing, Collar, NumericalModel, Thinning, Tool, Well
from dsp.flags import Flag
from service.export import match_depth
from service.export.selection import Selection
from service.export.sheet import Sheet
from service.formats.logs import Resistivity
from service.station.results import Survey
from service.store import Reader, read_survey
from tests.dsp.petro.wells import layers, reservoir, survey_of

COLLARS_M = np.array([1967.2, 1979.6, 1991.4, 2003.87, 2015.5, 2021.62, 2034.3, 2046.1, 2058.9])
DEPTHS_M = np.arange(2000, 2042.1, 0.5)
BEDS = layers(
    *zip(1950 + 3.1 * np.arange(99), np.random.default_rng(0).uniform(1, 4, 99), strict=True)
)


@cache
def pipe_with(*collars_m):
    collars, worn = tuple(Collar(z, 0.25, 2.0) for z in collars_m), (Thinning(2026, 2029, 0.2),)
    return NumericalModel(
        Well(Casing(0.0889, 0.0092, 4.5e6), collars=collars, thinned=worn), Tool()
    )


def survey(error_m, truth=BEDS, collars_m=COLLARS_M, seed=0, depths_m=DEPTHS_M, **fields):
    """Of a tool that is really ``error_m`` deeper, in pipe with a worn stretch."""
    model = pipe_with(*collars_m)
    stations = []
    for station in survey_of(truth, seed, depths_m, error_m).stations:
        taps = model.response(station.depth_m + error_m).compensation
        pipe = taps.upper_ohm + taps.lower_ohm
        stations.append(replace(station, casing_resistance_ohm_per_m=pipe, **fields))
    return Survey(stations=tuple(stations))


@pytest.fixture(scope="module")
def off_depth():
    return survey(1.53)


@pytest.fixture
def store(stored, off_depth):
    return stored(off_depth)


def top_m(store):
    return read_survey(store).stations[0].depth_m


def tally(tmp_path, header, row, collars_m=COLLARS_M):
    lines = [header] * bool(header) + [row(n, z) for n, z in enumerate(collars_m, 1)]
    (tmp_path / "tally.csv").write_text("\n".join(lines))
    return tmp_path / "tally.csv"


def test_a_match_moves_every_export_and_can_be_undone(cli, tmp_path, store):
    path = tally(tmp_path, "depth_m", lambda n, z: f"{z}")
    (row,) = cli(
        "match-depth", store, "--collars", path, "--out", tmp_path / "m.svg", "--json"
    ).rows
    assert (row["applied"], row["stretch"], len(row["collars_m"])) == (True, 0, 4)
    assert abs(row["shift_m"] - 1.53) < min(0.15, 3 * row["sigma_m"])
    assert "Collar, where it should be" in (tmp_path / "m.svg").read_text()
    cli("export", store, "--out", tmp_path / "log.las")
    las = lasio.read(tmp_path / "log.las")
    assert las.index[~np.isnan(las["QC"])] == pytest.approx(DEPTHS_M + row["shift_m"])
    assert (las.params.ONDEPTH.value, "the collars of tally.csv" in las.other) == ("YES", True)
    assert lascheck.read(str(tmp_path / "log.las")).get_non_conformities() == []
    assert cli("match-depth", store, "--collars", path, "--json").rows[0]["shift_m"] == 0
    for _ in range(2):
        assert cli("match-depth", store, "--undo").code == 0
    assert top_m(store) == 2000


def test_a_typed_shift_and_a_dry_run(cli, store):
    assert "5.00 ft up" in cli("match-depth", store, "--shift=-5ft", "--dry-run", "--feet").err
    assert top_m(store) == 2000
    assert cli("match-depth", store, "--shift=-5ft").code == 0
    assert top_m(store) == 1998.476


@pytest.mark.parametrize(
    ("header", "row", "unit"),
    [
        ("Joint,Length (m),Top (m),Bottom (m)", lambda n, z: f"{n},12,{z},{z + 12}", None),
        (
            "No;Collar depth (ft);Note",
            lambda n, z: f"{n};{z / 0.3048:.2f};ok".replace(".", ","),
            None,
        ),
        ("", lambda n, z: f"{z}", "m"),
    ],
)
def test_a_tally_is_read_as_people_write_it(tmp_path, header, row, unit):
    path = tally(tmp_path, header, row, COLLARS_M[::-1])
    assert match_depth.read_collars(path, None, unit, None)[0] == pytest.approx(
        COLLARS_M, abs=0.002
    )


@pytest.mark.parametrize("header", ["~V\n~C\nDEPT.M :\nCCL.MV :\n~A", "depth_m CCL"])
def test_collars_are_picked_from_a_locators_log(tmp_path, header):
    depth_m = np.arange(1960, 2065, 0.03)
    apart = (depth_m[:, None] - COLLARS_M) / 0.1
    signal = (apart * np.exp(-(apart**2))).sum(axis=1) + 3
    signal += np.random.default_rng(0).normal(0, 0.02, len(depth_m))
    path = tally(tmp_path, header, lambda n, z: f"{z:.2f} {signal[n - 1]:.4f}", depth_m)
    assert match_depth.read_collars(path, None, None, None)[0] == pytest.approx(COLLARS_M, abs=0.03)


def test_even_joints_are_ambiguous_and_change_nothing(cli, tmp_path, stored):
    even_m = 2003.87 + 12.2 * np.arange(4)  # the tally's ends must not decide it
    store = stored(survey(1.53, collars_m=even_m))
    path = tally(tmp_path, "depth_m", lambda n, z: f"{z}", even_m)
    ran = cli("match-depth", store, "--collars", path)
    assert (ran.code, "ambiguous: shifts of -10.7, +1.5, +13.7 m" in ran.err) == (2, True)
    with Reader(store) as reader:
        assert reader.corrections() == []
    cli("match-depth", store, "--collars", path, "--max-shift", 5)
    assert top_m(store) == pytest.approx(2001.53, abs=0.15)


def test_a_thread_too_poor_to_measure_is_a_collar_too(off_depth):
    lost = {"casing_resistance_ohm_per_m": None, "flags": (Flag.COLLAR,)}
    stations = (
        replace(s, **lost)
        if np.abs(COLLARS_M - s.depth_m - 1.53).min() < 0.5
        else replace(s, casing_resistance_ohm_per_m=4.5e-5)
        for s in off_depth.stations
    )
    found = match_depth.to_collars(Sheet(Survey(stations=(*stations,))), COLLARS_M, "tally", None)
    assert found.match.shift_m == pytest.approx(1.53, abs=0.15)


def open_hole(truth):
    depth_m = np.arange(1960, 2250, 0.1)
    return Resistivity(depth_m, truth(depth_m), "RT", "")


def test_an_open_hole_match_ignores_a_risen_contact_and_interpret_agrees(
    cli, tmp_path, stored, monkeypatch
):
    store, log = stored(survey_of(reservoir(2026), error_m=-1.5)), open_hole(reservoir())
    rows = (f"{z:.1f},{ohmm}" for z, ohmm in zip(log.depth_m, log.resistivity_ohmm, strict=True))
    (path := tmp_path / "hole.csv").write_text("\n".join(["depth_m,rt_ohmm", *rows]))
    monkeypatch.setattr("service.export.package._ENDINGS", ())
    ran = cli("deliver", store, "--out", tmp_path / "p", "--open-hole", path, "--provisional")
    assert (ran.code, "disagree with itself" in ran.err, [*tmp_path.glob("p/*")]) == (2, True, [])
    assert cli("match-depth", store, "--open-hole", path).code == 0
    assert top_m(store) == pytest.approx(1998.5, abs=0.15)
    (answer,) = cli("interpret", store, "--open-hole", path, "--json").rows
    assert answer["top_m"] == top_m(store)


@pytest.mark.parametrize("stretch", [0.0, 0.004])
def test_a_stretch_is_given_only_where_there_is_one(stretch):
    depths_m = np.arange(2000, 2200, 0.5)
    logged = survey_of(lambda z: BEDS(z + 2 + stretch * (z - 2100)), depths=depths_m)
    match = match_depth.to_open_hole(Sheet(logged), open_hole(BEDS), "hole", None).match
    assert match.stretch == pytest.approx(stretch, abs=3 * match.stretch_sigma)
    assert match.moved_m(depths_m) == pytest.approx(
        depths_m + 2 + stretch * (depths_m - 2100), abs=0.15
    )


def test_rock_that_shows_nothing_or_is_another_wells_gives_no_match():
    for logged, other in ((layers((0, 3)), layers((0, 3))), (BEDS, lambda z: BEDS(4200 - z))):
        found = match_depth.to_open_hole(Sheet(survey_of(logged)), open_hole(other), "hole", None)
        assert found.match is None


@pytest.mark.parametrize("truth", [BEDS, layers((0, 3))], ids=["beds", "collars alone"])
def test_a_repeat_pass_is_matched_to_the_main_one(truth):
    main = survey(0.0, truth, pass_number=1)
    repeat = survey(-0.8, truth, seed=1, depths_m=DEPTHS_M[:55], pass_number=2)
    sheet = Sheet.of(Survey(stations=main.stations + repeat.stations), Selection(repeat_pass=2))
    made = match_depth.to_main(sheet.repeat, sheet, None).correction(2, "")
    assert (made.pass_number, made.shift_m) == (2, pytest.approx(-0.8, abs=0.15))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "give one of"),
        (("--shift", 1, "--undo"), "give one of"),
        (("--shift", 1, "--pass", 3), "no pass 3"),
        (("--shift=-2500",), "would put the log at"),
        (("--repeat-pass", 1), "in the repeat pass"),
        (("--undo",), "match"),
        (("--collars", "FEET"), "but the log from 2000.0 to 2042.0 m"),
        (("--collars", "FEET", "--max-shift", 900), "--max-shift must be"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(cli, tmp_path, store, options, message):
    path = tally(tmp_path, "depth_m", lambda n, z: f"{z / 0.3048}")
    ran = cli("match-depth", store, *(path if word == "FEET" else word for word in options))
    assert (ran.code, message in ran.err, top_m(store)) == (2, True, 2000)

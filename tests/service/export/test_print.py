"""The print, as poppler reads and draws it, and the package."""

import io
import os
import re
import sqlite3
import subprocess
import zipfile
from contextlib import closing
from dataclasses import replace

import lasio
import numpy as np
import pytest
from matplotlib.image import imread

from service.errors import InputError
from service.export import export_survey, package_zip
from service.export.dossier import read_dossier
from service.station.calibration import Calibration
from service.station.results import StationResult, Survey
from service.store import Writer
from tests.dsp.petro.wells import layers, reservoir, survey_of

WELL = """
well:
  company: Nordsjø Petroleum
  engineer: A. Engineer
  datum: Kelly bushing
  datum_elevation_m: 100ft
  perforations: [{top_m: 2011, bottom_m: 2014, note: squeezed in 2019}]
"""


@pytest.fixture(scope="module")
def poppler(system_tool):
    def run(tool, *arguments):
        command = [system_tool(tool), *map(str, arguments)]
        return subprocess.run(command, capture_output=True, check=True).stdout

    return run


@pytest.fixture(scope="module")
def pages(poppler):
    """The text of each."""
    return lambda path: poppler("pdftotext", "-raw", path, "-").decode().split("\f")[:-1]


def logged(truth, depths_m, seed=0, first=1, **fields):
    stations = survey_of(truth, seed, depths_m).stations
    return tuple(replace(s, station=n, **fields) for n, s in enumerate(stations, first))


@pytest.mark.parametrize(
    ("options", "ratio", "size_mm"),
    [
        ({}, 200, (210, 297)),
        ({"feet": True}, 240, (215.9, 279.4)),
        ({"scale": 500, "paper": "long"}, 500, (210, None)),
    ],
)
def test_beds_and_depth_numbers_lie_at_the_stated_scale(tmp_path, poppler, options, ratio, size_mm):
    """Two thin beds 20 m apart, of 200 ohm-m in 2: two decades are half of the grid's four."""
    ohmm = {2003.0: 200.0, 2023.0: 200.0}
    stations = tuple(
        StationResult(depth_m=z, resistivity_ohmm=ohmm.get(z, 2.0), final=True)
        for z in (2000 + 0.5 * np.arange(51)).tolist()
    )
    export_survey(Survey(stations=stations), path := tmp_path / "log.pdf", **options)
    layout = poppler("pdftotext", "-bbox", path, "-").decode().split("<page ")[1:]
    number, page = next((n, page) for n, page in enumerate(layout, 1) if ">RCH,<" in page)
    width, height = (float(x) * 25.4 / 72 for x in re.findall(r'"([\d.]+)"', page)[:2])
    assert (width, height) == pytest.approx((size_mm[0], size_mm[1] or height), abs=0.01)

    unit_m = 0.3048 if options.get("feet") else 1.0
    words = re.findall(r'xMin="([\d.]+)" yMin="([\d.]+)".*>((?:20|6[56])\d\d)<', page)
    labels = np.array([(n, y) for x, y, n in words if 135 < float(x) < 155], dtype=float)
    slope, zero = np.polyfit(labels[:, 0] * unit_m, labels[:, 1] * 25.4 / 72, 1)
    assert (len(labels) > 2, 1e3 / slope) == (True, pytest.approx(ratio, rel=1e-4))

    drawn = poppler("pdftoppm", "-r", 127, "-f", number, "-l", number, "-x", 370, "-W", 560, path)
    red, _, blue = np.moveaxis(imread(io.BytesIO(drawn), "ppm").astype(int), 2, 0)
    rows_mm, across_mm = (0.2 * pixels for pixels in np.nonzero(blue - red > 110))
    logged = (rows_mm > zero + slope * 2001) & (rows_mm < zero + slope * 2025)
    tips_mm = rows_mm[logged & (across_mm > across_mm[logged].max() - 3)]
    upper, lower = (
        tips_mm[tips_mm < tips_mm.mean()].mean(),
        tips_mm[tips_mm > tips_mm.mean()].mean(),
    )
    assert lower - upper == pytest.approx(20e3 / ratio, abs=0.25)
    assert upper == pytest.approx(zero + slope * 2003 + 1.5, abs=0.6)  # a number's top is above it


def test_no_name_or_remark_is_cut_and_missing_letters_are_warned_of(tmp_path, pages):
    name = "Скважина $x^2$ " + "North-Flank-Sidetrack-" * 12 + "END"
    remarks = tuple(f"remark{n} " + "tool stuck here " * 60 + f"end{n}" for n in range(4))
    survey = replace(survey_of(reservoir()), well=name, remarks=remarks, field="\U0010fffd")
    (warning,) = export_survey(survey, tmp_path / "log.pdf")
    assert "boxes in place of \U0010fffd:" in warning
    printed = pages(tmp_path / "log.pdf")
    assert "".join(name.split()) in "".join(printed[0].split())
    whole = " ".join(printed).split()
    assert whole.count("stuck") == 240
    assert {f"end{n}" for n in range(4)} <= set(whole)
    assert all("PROVISIONAL" in page and "SIMULATED" in page for page in printed)


def test_a_long_log_is_paged_without_its_gaps_and_a_repeat_gets_its_section(tmp_path, pages):
    depths_m = np.r_[500:503:0.5, 2000:2070:0.5]
    main = logged(layers((0, 3)), depths_m, pass_number=1)
    again = logged(layers((0, 3), (2012, 6)), 2005 + 0.5 * np.arange(20), 1, 200, pass_number=2)
    export_survey(Survey(stations=main + again), tmp_path / "log.pdf")
    printed = pages(tmp_path / "log.pdf")
    text = " ".join(" ".join(printed).split())
    assert len(printed) <= 6
    assert "No stations from 505.0 to 2000.0 m" in text
    assert all(f" {depth} " in text for depth in range(2000, 2071, 5))
    assert "Repeat section, pass 2 against pass 1, 1:200" in text
    assert re.search(r"At 20 depths.* 6 beyond three", text)


@pytest.mark.parametrize("options", [{"scale": 5}, {"paper": "a3"}])
def test_an_impossible_layout_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=r"scale must be from|paper is one of"):
        export_survey(survey_of(reservoir()), tmp_path / "log.pdf", **options)


def job(stored, **fields):
    return stored(Survey(stations=logged(reservoir(), np.arange(2000, 2020, 0.5), **fields)))


def test_the_package_is_whole_and_tells_all_that_the_store_knows(cli, tmp_path, stored, pages):
    found = Calibration(
        gains=(1.0012, 0.9987),
        spacings_m=(0.5, 0.501),
        potential_scale=1.0,
        shunt_ohm=None,
        nominal={"gain": 1e4, "spacing_m": 0.5},
    )
    with Writer(stored(Survey(stations=()))) as writer:
        writer.add_calibration("CH-007", found.as_values())
        writer.add_self_test([{"check": "tap_noise", "passed": False, "measured": 91.5}])
    store, folder = job(stored, final=True, calibration=1), tmp_path / "package"
    cli("rename-well", store, "--name", "B-2")
    cli("remark", store, "--text", "Scraper run first")
    (tmp_path / "well.yaml").write_text(WELL)
    (tmp_path / "job1_interpretation.csv").write_text("zones")
    (tmp_path / "job1_interpretation.png").touch()
    os.utime(tmp_path / "job1_interpretation.png", (1e9, 1e9))
    ran = cli("deliver", store, "--out", folder, "--heading", tmp_path / "well.yaml", "--json")
    names = [f"B-2_job1_pass1.{end}" for end in ("csv", "dlis", "las", "pdf")]
    assert [row["file"] for row in ran.rows] == [
        str(folder / name) for name in (*names, "job1_interpretation.csv")
    ]
    assert "job1_interpretation.png is left out" in ran.err
    subprocess.run(["sha256sum", "--quiet", "-c", "SHA256SUMS"], cwd=folder, check=True)
    assert len([*folder.iterdir()]) == 6

    text = " ".join(" ".join(pages(folder / names[3])).split())
    for words in (
        "Nordsjø Petroleum",
        "Elevation of that zero 30.48 m",
        "Scraper run first",
        "'A-1' renamed 'B-2'",
        "2011.00 to 2014.00 m squeezed in 2019",
        "gain (taps 1 to 2) 9987 10000",
        "tap noise 91.5 FAILED",
        "Every result is final",
    ):
        assert words in text
    assert "PROVISIONAL" not in text
    las = lasio.read(folder / names[2])
    assert (las.well.FINAL.value, las.params.EREF.value, las.params.CSIZ.value) == (
        "YES",
        30.48,
        200,
    )
    assert re.fullmatch(r"number 1, 20.* UTC, tool CH-007", las.params.CALIB.value)

    assert "holds a package already" in cli("deliver", store, "--out", folder).err
    (tmp_path / "other.yaml").write_text("well: {name: C-3}")
    assert (
        "rename-well"
        in cli("deliver", store, "--out", "x", "--heading", tmp_path / "other.yaml").err
    )


def test_a_job_that_is_not_final_is_delivered_only_when_told(cli, tmp_path, stored, monkeypatch):
    monkeypatch.setattr("service.export.package._ENDINGS", (".las",))
    store, folder = job(stored), tmp_path / "package"
    ran = cli("deliver", store, "--out", folder)
    assert (ran.code, "stations 1-40 are not final" in ran.err, folder.exists()) == (2, True, False)
    assert cli("deliver", store, "--out", folder, "--provisional").code == 0
    assert "PROVISIONAL" in lasio.read(folder / "A-1_job1_pass1_provisional.las").other

    (folder / "invoice.txt").write_text("ours")
    (folder / "A-1_job1_pass1_ft_provisional.las").write_text("not the package's")
    again = ("deliver", store, "--out", folder, "--provisional", "--replace")
    assert "is in the way" in cli(*again, "--feet").err
    (folder / "A-1_job1_pass1_ft_provisional.las").unlink()
    assert cli(*again, "--feet").code == 0
    kept = sorted(path.name for path in folder.iterdir())
    assert kept == ["A-1_job1_pass1_ft_provisional.las", "SHA256SUMS", "invoice.txt"]


@pytest.mark.slow
def test_the_button_gets_the_package_from_another_process(stored):
    store = job(stored)
    with pytest.raises(InputError, match=r"^stations 1-40 are not final"):
        package_zip(store)
    name, packed = package_zip(store, feet=True, provisional=True)
    assert name == "A-1_job1_pass1_ft_provisional.zip"
    assert len(zipfile.ZipFile(io.BytesIO(packed)).namelist()) == 5


def test_a_store_whose_settings_are_damaged_still_delivers_and_says_so(
    cli, tmp_path, stored, pages
):
    store = job(stored, final=True)
    with closing(sqlite3.connect(store)) as connection, connection:
        connection.execute("UPDATE runs SET software = 'flipped'")
    assert cli("deliver", store, "--out", tmp_path).code == 0
    las = lasio.read(tmp_path / "log_job1_pass1.las")
    assert ("SPAC" in las.params, "settings of 40 stations are damaged" in las.other) == (
        False,
        True,
    )
    text = " ".join(pages(tmp_path / "log_job1_pass1.pdf"))
    assert ("are damaged" in text, "nan" in text.split(), "0.50 m" in text) == (True, False, False)


def test_a_job_with_no_self_test_of_its_own_has_the_last_before_it(stored):
    store = job(stored)
    with Writer(store) as writer:
        for passed in (False, True):
            writer.add_self_test([{"check": "offset", "passed": passed}])
    assert [test.passed for test in read_dossier(store, 1).self_tests] == [False, True]
    assert [test.passed for test in read_dossier(store, 2).self_tests] == [True]

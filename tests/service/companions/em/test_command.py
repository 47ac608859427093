import csv
import shlex

import numpy as np
import pytest

from tests.dsp.em.records import make, sheet

pytestmark = pytest.mark.slow

PLACE = ("--height", 40, "--offset", 25)


def write(path, time_format="%.9f", header="time_s,current_a,voltage_v", keep=slice(None), **how):
    record = make(sheet(9.0), **({"rate_hz": 22050, "cycles": 12} | how))
    time_s = 100 + np.arange(len(record.current_a)) / record.sample_rate_hz
    rows = np.c_[time_s, record.current_a, record.voltage_v["z"]][keep]
    np.savetxt(path, rows, [time_format, "%.6g", "%.6g"], ",", header=header, comments="")
    return path


def example(cli, folder, *options):
    program, *command = shlex.split(cli("em-example", folder, *options).out)
    assert program == "casedhole"
    return cli(*command, "--json").rows


@pytest.mark.parametrize("waveform", ["sweep", "pulse", "pseudo-random"])
def test_the_example_shows_its_target_in_two_channels(cli, tmp_path, waveform):
    rows = example(cli, tmp_path / "a folder", "--waveform", waveform, "--seed", 3)
    assert len(rows) == 16
    assert rows[0]["conductance_s"] == pytest.approx(1.6, rel=0.02)
    assert [row["horizontal_1.6"] for row in rows] == pytest.approx([1] * 16, abs=0.1)
    assert [rows[i]["horizontal_12.8"] for i in (0, 8, 15)] == pytest.approx([0, 1, 0], abs=0.15)
    assert rows[8]["x_horizontal_12.8"] == pytest.approx(1, abs=0.3)
    assert (tmp_path / "a folder" / "profiles.png").read_bytes().startswith(b"\x89PNG")


def test_the_steep_example_peaks_on_both_flanks(cli, tmp_path):
    rows = example(cli, tmp_path, "--target", "steep")
    found = [rows[i]["steep_12.8"] for i in (3, 7, 12)]
    assert found == pytest.approx([1, 0, 1], abs=0.3)


def test_the_metal_example_names_both_balls(cli, tmp_path):
    rows = example(cli, tmp_path, "--target", "metal")
    assert [rows[i]["metal"] for i in (0, 3, 11)] == [None, "ferrous", "non_ferrous"]


@pytest.mark.parametrize("time_format", ["%.9f", "%.5f", "%.4f", "%.3f"])
def test_rounded_time_stamps_do_no_harm(cli, tmp_path, time_format):
    (row,) = cli("em", write(tmp_path / "a.csv", time_format), *PLACE, "--json").rows
    assert row["conductance_s"] == pytest.approx(9.0, rel=0.02)
    assert row["repetition_hz"] == pytest.approx(80, rel=1e-3)
    assert row["time_s"] == pytest.approx(100.075, abs=1e-3)


def test_the_table_the_export_and_json_agree(cli, tmp_path):
    path, out = write(tmp_path / "a.csv"), tmp_path / "out.csv"
    (row,) = cli("em", path, *PLACE, "--json", "--out", out).rows
    (exported,) = csv.DictReader(out.read_text().splitlines())
    assert list(exported) == list(row)
    assert float(exported["sigma_s"]) == row["sigma_s"]
    assert f" {row['conductance_s']:.2f}(" in cli("em", path, *PLACE).out


def test_an_oscilloscopes_file_with_its_columns_named(cli, tmp_path):
    rows = [line.partition(",")[2] for line in write(tmp_path / "a.csv").read_text().splitlines()]
    (tmp_path / "a.csv").write_text("\n".join(["CH1(V),CH2(V)", *rows[1:]]))
    options = ("--column", "current=CH1:A", "--sample-rate", "22.05kHz", "--json")
    ran = cli("em", tmp_path / "a.csv", *PLACE, *options)
    assert ran.rows[0]["conductance_s"] == pytest.approx(9.0, rel=0.02)
    assert "the voltage is taken from CH2(V)" in ran.err


def test_channels_are_named_as_typed(cli, tmp_path):
    path = write(tmp_path / "Known ore.csv")
    channels = ["--channel", "Horizontal:2, 9", "--channel", "sphere:40@100ft", "--measured", path]
    (row,) = cli("em", path, *PLACE, *channels, "--carrier-decay", "2us", "--json").rows
    names = [key.removesuffix("_sigma") for key in row if key.endswith("_sigma")]
    assert names == ["horizontal_2", "horizontal_9", "sphere_40", "measured_known_ore"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--channel", "cube"], "should be horizontal, steep, sphere"),
        (["--channel", "steep:abc"], "should be horizontal"),
        (["--channel", "steep:nan"], "conductance must be"),
        (["--channel", "steep@-3"], "depth must be"),
        (["--channel", "steep:2,2"], "both be called steep_2"),
        (["--overburden", "1.6"], "needs a channel with a depth"),
        (["--cycles", "2"], "from 3 to 4096 cycles"),
        (["--repetition", "0"], "must be positive"),
        (["--repetition", "97"], "harmonics of 97 Hz"),
        (["--offset", "0"], "offset must be"),
        (["--height", "-1"], "height must be"),
        (["--drop", "17.7"], "nearly horizontal"),
        (["--out", "a.xls"], "must end in .csv"),
        (["--out", "a.csv"], "would overwrite"),
        (["--plot", "a.jpg"], "must end in .png"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(cli, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    before = write(tmp_path / "a.csv").read_bytes()
    ran = cli("em", "a.csv", *PLACE, *options)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err
    assert (tmp_path / "a.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"header": "time_s,current_a,signal"}, "no column voltage_v"),
        ({"keep": np.r_[:1000, 1001:3000]}, "line 1002: the time jumps"),
        ({"keep": np.r_[:1000, 900:3000]}, "line 1002: the time goes backwards"),
        ({"keep": np.r_[:1500, 1500:3300:2]}, "not evenly spaced"),
        ({"keep": slice(1)}, "never advances"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(cli, tmp_path, how, cause):
    ran = cli("em", write(tmp_path / "a.csv", **how), *PLACE)
    assert ran.code == 2
    assert cause in ran.err

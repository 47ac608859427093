import numpy as np
import pytest

from service.companions.sonic import waveforms
from service.companions.sonic.waveforms import read_waveforms
from service.errors import InputError
from tests.dsp.sonic.models import write

DEPTHS = [102.5, 102.25, 102.0]
TRACES = np.random.default_rng(0).normal(0, 100, (3, 30)).round(2)
TIMES = 4 * np.arange(30)


def table(header, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [*header, *rows])


def wide(first, label, separator=",", units=()):
    header = [[first, *map(label, TIMES)], *units]
    return table(header, np.column_stack([DEPTHS, TRACES]), separator)


def long(header, scale=1):
    rows = [
        (depth, time * scale, value)
        for depth, trace in zip(DEPTHS, TRACES, strict=True)
        for time, value in zip(TIMES, trace, strict=True)
    ]
    return table([header], rows)


WAF = wide("Depth", "{:.2f} us".format, units=[["m", *" " * 30]])
LAYOUTS = {
    "waf": WAF,
    "title and blank lines": "Well A-1, receiver 1\n\n" + WAF.replace("\n", "\n\n"),
    "decimal comma": WAF.replace(",", ";").replace(".", ","),
    "trailing commas": WAF.replace("\n", ",\n"),
    "micro sign": wide("DEPT (m)", "{} \N{MICRO SIGN}s".format, "\t"),
    "bare microseconds": wide("depth_m", str),
    "bare seconds": wide("depth_m", lambda t: f"{t / 1e6:g}"),
    "bare milliseconds": wide("depth", lambda t: f"{t / 1e3:.3f}", " "),
    "prefixed": wide("md", "t_{}us".format),
    "unit first": wide("depth", lambda t: f"time_ns_{1000 * t}"),
    "units row": wide("Depth", lambda t: 1000 * t, units=[["m", *["ns"] * 30]]),
    "blank corner": wide("", str),
    "long": long(["depth_m", "time_s", "amplitude"], 1e-6),
    "long, no units": long(["Depth", "Time", "RX1"]),
    "long, microseconds": long(["depth_m", "time_us", "voltage_v"]),
    "transposed": table([["time_us", *DEPTHS]], np.column_stack([TIMES, TRACES.T])),
}


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "a.csv").write_text(text, encoding)
    return read_waveforms(tmp_path / "a.csv", **options)


def assert_whole(found):
    order = np.argsort(-found.depth_m)
    assert found.depth_m[order].tolist() == DEPTHS
    np.testing.assert_allclose(found.record.times_s, TIMES / 1e6, atol=1e-12)
    np.testing.assert_array_equal(found.record.traces[order], TRACES)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_waveforms(tmp_path, layout):
    assert_whole(read(tmp_path, LAYOUTS[layout]))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_encodings(tmp_path, encoding):
    assert_whole(read(tmp_path, LAYOUTS["micro sign"], encoding))


@pytest.mark.parametrize("text", [wide("depth", lambda t: f"s{t // 4}"), WAF.split("\n", 2)[2]])
def test_samples_without_times_need_the_interval(tmp_path, text):
    with pytest.raises(InputError, match="--interval"):
        read(tmp_path, text)
    assert_whole(read(tmp_path, text, interval_s=4e-6))


def test_other_columns_are_passed_over(tmp_path):
    header = [["gain 1", "depth", *TIMES[::-1], "Remarks"]]
    rows = np.column_stack([[8] * 3, DEPTHS, TRACES[:, ::-1], ["good"] * 3])
    assert_whole(read(tmp_path, table(header, rows)))


def test_columns_can_be_named_and_what_is_assumed_is_said(tmp_path):
    named = ["depth=z", "time=when:us", "amplitude=3"]
    found = read(tmp_path, long(["z", "when", "what"]), columns=named)
    assert_whole(found)
    assert "assumed that z is in m" in found.notes[0]
    assert "a step of 4 us is assumed" in read(tmp_path, LAYOUTS["bare microseconds"]).notes[0]


def test_units_and_an_interval_above_the_table(tmp_path):
    numbered = wide("Depth", lambda t: f"s{t // 4}")
    found = read(tmp_path, f"Depth unit: ft\nSample interval: 4 us\n{numbered}")
    assert found.depth_m == pytest.approx(np.multiply(DEPTHS, 0.3048))
    assert (found.record.interval_s, found.notes) == (pytest.approx(4e-6), ())


def test_feet(tmp_path):
    found = read_waveforms(write(tmp_path / "a.waf", DEPTHS, TRACES, unit="ft"))
    assert found.depth_m == pytest.approx(np.multiply(DEPTHS, 0.3048))


def test_a_null_is_told_from_a_count_of_the_same_value(tmp_path):
    traces = (8 * TRACES).round()
    traces[0, 5], traces[1] = -999, -999
    found = read_waveforms(write(tmp_path / "a.waf", DEPTHS, traces)).record.traces
    assert np.isnan(found).sum(axis=1).tolist() == [0, 30, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("depth,gr\n1,2\n", "holds no waveforms"),
        ("Depth,0 us,4 us\n1,2,3\n", "24 are needed"),
        (WAF.replace("Depth", "Shot"), "no column depth_m"),
        (WAF.replace(",8.00 us", ",80.00 us"), "not even"),
        (WAF.replace(" us", " ms"), "4 ms apart"),
        (WAF.replace(" us", " deg"), "not a time"),
        (WAF[:-40], "line 5"),
        (WAF.replace("102.25", "oops"), "line 4"),
        (LAYOUTS["long"] + "102.0,0.0,7\n", "line 92: this depth and time came before"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(waveforms, "MAX_SAMPLES", 50)
    with pytest.raises(InputError, match="limit of 50 samples"):
        read(tmp_path, WAF)

"""``detect`` on files as people really save them."""

import numpy as np
import pytest

from tests.dsp.detection.captures import NV, UV, capture

WORDS = capture(0)
CLEAN = WORDS.csv()
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def detect(cli, tmp_path):
    def run(content, *options):
        path = tmp_path / "capture.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("detect", path, "--json", *options)

    return run


def five_bytes(words, gain=10_000):
    codes = np.rint(words.voltage_v * gain / (5 / 2**24)).astype(int) + 2**23
    ports = 0xFC + 2 * (words.polarity > 0) + (words.time_s % 0.5 < 0.25)
    return b"".join(
        bytes([port, 0]) + int(code).to_bytes(3) for port, code in zip(ports, codes, strict=True)
    )


def table(header, row):
    return "\n".join([header, *(row(*word) for word in zip(*WORDS, strict=True))])


SAVED = {
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "title, capitals and empty rows": f"\ufeffRun 7,,\n,,\n{HEADER.upper()}\n{BODY},,\n,,\n",
    "columns moved and added": table(
        "n,Voltage (uV),Polarity,Time (ms)", lambda t, p, v: f"1,{v / UV},{p:+.0f},{1e3 * t}"
    ),
    "logic levels": table(HEADER, lambda t, p, v: f"{t},{int(p > 0)},{v}"),
    "unix time": table(HEADER, lambda t, p, v: f"{1.7e9 + t:.4f},{p},{v}"),
    "times cut to milliseconds": table(HEADER, lambda t, p, v: f"{t:.3f},{p},{v}"),
    "newest first": "\n".join([HEADER, *reversed(BODY.splitlines())]),
    "five bytes": five_bytes(WORDS),
    "five bytes, started inside a word": b"\x12\x34" + five_bytes(WORDS),
    "five bytes in hexadecimal": five_bytes(WORDS).hex(" ").upper(),
    "five bytes in decimal rows": "\n".join(
        "\t".join(map(str, row)) for row in np.frombuffer(five_bytes(WORDS), "5u1")
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_files_result(detect, form):
    (clean,), (row,) = detect(CLEAN).rows, detect(SAVED[form]).rows
    assert row["amplitude_v"] == pytest.approx(clean["amplitude_v"], abs=0.02 * NV)
    assert row["sigma_v"] == pytest.approx(clean["sigma_v"], rel=0.01)
    assert row["flags"] == []


def test_a_byte_dropped_on_the_serial_line_costs_a_word(detect):
    stream = five_bytes(WORDS)
    (clean,), (row,) = detect(stream).rows, detect(stream[:5053] + stream[5054:]).rows
    assert 1 <= row["words_lost"] <= 2
    assert row["amplitude_v"] == pytest.approx(clean["amplitude_v"], abs=0.3 * NV)


def test_the_gain_and_rate_of_five_byte_files_can_be_told(detect):
    (row,) = detect(five_bytes(capture(0, UV), 20_000), "--gain", 2e4, "--word-rate", 120).rows
    assert row["amplitude_v"] == pytest.approx(UV, rel=0.01)
    assert row["frequency_hz"] == pytest.approx(2)


def test_results_keep_the_files_order_and_a_bad_file_loses_no_other(cli, tmp_path):
    paths = [tmp_path / name for name in ("c.csv", "missing.csv", "a.csv")]
    paths[0].write_text(capture(0, 3 * UV).csv())
    paths[2].write_text(capture(1, -UV).csv())
    ran = cli("detect", *paths, "--json")
    assert (ran.code, "missing.csv" in ran.err) == (2, True)
    ran.code = 0
    assert [row["file"] for row in ran.rows] == list(map(str, paths))
    first, missing, last = (row["amplitude_v"] for row in ran.rows)
    assert missing is None
    assert (first, last) == pytest.approx((3 * UV, -UV), rel=0.02)


def test_a_zero_test_is_subtracted_with_its_uncertainty(detect, tmp_path):
    zero = capture(9, 5 * NV).csv()
    (tmp_path / "zero.csv").write_text(zero)
    (plain,), (offset,) = detect(CLEAN).rows, detect(zero).rows
    (row,) = detect(CLEAN, "--zero", tmp_path / "zero.csv").rows
    assert row["amplitude_v"] / NV == pytest.approx(
        (plain["amplitude_v"] - offset["amplitude_v"]) / NV
    )
    assert row["sigma_v"] / NV == pytest.approx(np.hypot(plain["sigma_v"], offset["sigma_v"]) / NV)
    (row,) = detect(CLEAN, "--crosstalk", "5nV").rows
    assert row["amplitude_v"] / NV == pytest.approx(plain["amplitude_v"] / NV - 5)


def test_a_told_settling_time_is_used(detect):
    (row,) = detect(CLEAN, "--settle", "200ms").rows
    assert row["settle_s"] == pytest.approx(0.2, abs=0.02)
    assert row["words_used"] <= 64 * 18


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time_s,voltage_v\n0,1\n1,2\n", "polarity"),
        (table(HEADER, lambda t, p, v: f"{t},1,{v}"), "never changes"),
        (table(HEADER, lambda t, p, v: f"{t},{t % 1},{v}"), "polarity must be"),
        (CLEAN + BODY, "time runs backwards"),
    ],
    ids=["empty", "no polarity", "one polarity", "wrong levels", "two captures"],
)
def test_bad_input_names_its_cause(detect, content, cause):
    ran = detect(content)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err

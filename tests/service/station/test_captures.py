"""Captures as oscilloscopes, loggers and LabVIEW save them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from dsp.errors import DataError
from service.errors import InputError
from service.station.captures import Reading, read_capture
from service.station.polarity import signs_of

COUNT = 48
SIGNS = np.where(np.arange(COUNT) % 8 < 4, 1.0, -1.0)
RNG = np.random.default_rng(0)
VOLTS = (0.002 * SIGNS + 1e-5 * RNG.standard_normal(COUNT)).round(6)
LOGIC = (2.5 + 2.5 * SIGNS + 0.02 * RNG.standard_normal(COUNT)).round(2)
CHANNELS = {"voltage": "CH1", "polarity": "CH2"}


def rows(form, part=slice(None)):
    start = datetime(2024, 2, 1, 23, 59, 57)
    return "".join(
        form.format(
            n=n, t=n / 8, ms=125 * n, v=v, mv=round(1e3 * v, 3), p=p, ttl=ttl, ma=12 * p + v,
            at=start + timedelta(seconds=n / 8), sub=125 * (n % 8),
        ) + "\n"
        for n, (v, p, ttl) in list(enumerate(zip(VOLTS, SIGNS, LOGIC, strict=True)))[part]
    )  # fmt: skip


def beside(settings, form):
    """Settings in the first three columns, with the rows to their right."""
    lines = rows(form).splitlines()
    padded = settings + [",,"] * len(lines)
    return "".join(
        f"{left},{line}\n".replace("@", left) for left, line in zip(padded, lines, strict=False)
    )


def labview(x_columns, names, units, form, x0=0, part=slice(None)):
    top = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{x_columns}\nDate\t2024/02/01\n"
    top += "Time\t10:00:00.5\n***End_of_Header***\t\n"
    segment = f"\t\nChannels\t2\t\t\nTime\t10:00:00.5\t10:00:00.5\t\nY_Unit_Label\t{units}\t\n"
    segment += (
        f"X_Dimension\tTime\tTime\t\nX0\t{x0}.0E+0\t{x0}.0E+0\t\nDelta_X\t0.125000\t0.125000\t\n"
    )
    segment += f"***End_of_Header***\t\t\t\n{names}\tComment\n"
    return top * (not part.start) + segment + rows(form, part)


NAMED = ("X_Value\tVoltage\tPolarity", "mV\tVolts")
TDS = [
    "Record Length,4.8e+01,",
    "Sample Interval,1.25e-01,",
    ",,",
    "Source,CH#,",
    "Vertical Units,V,",
]
SAVED = {
    "labview": (labview("One", *NAMED, "{t}\t{mv}\t{ttl}"), {}),
    "labview, no x": (labview("No", *NAMED, "\t{mv}\t{ttl}"), {}),
    "labview, commas": (labview("No", *NAMED, "\t{mv}\t{ttl}").replace("\t", ","), {}),
    "labview, german": (labview("No", *NAMED, "\t{mv}\t{ttl}").replace(".", ","), {}),
    "labview, an x each": (
        labview("Multi", "X_Value\tCH2\tX_Value\tCH1", "Volts\t\tmV", "{t}\t{ttl}\t{t}\t{mv}"),
        CHANNELS,
    ),
    **{
        f"labview, segments, x {x}": (
            labview(x, *NAMED, form, 0, slice(0, 24))
            + labview(x, *NAMED, form, 3, slice(24, None)),
            {},
        )
        for x, form in (("No", "\t{mv}\t{p}"), ("One", "{t}\t{mv}\t{p}"))
    },
    "tektronix mdo": (
        "Model,MDO3024\n\nHorizontal Units,s,\nSample Interval,0.125,\nVertical Units,mV,V\n,,\n"
        "Label,,\nTIME,CH1,CH2\n" + rows("{t},{mv},{ttl}"),
        CHANNELS,
    ),
    "tektronix mso": (
        "Vertical Units,mV,,Vertical Units,V\n\nTIME,CH1,,TIME,CH2\n" + rows("{t},{mv},,{t},{ttl}"),
        CHANNELS,
    ),
    "tektronix tds": (
        "".join(
            line.replace("#", "1", 1).replace("#", "2")
            for line in beside(TDS, "{t},{v},,@,{t},{ttl},").splitlines(keepends=True)
        ),
        CHANNELS,
    ),
    "siglent, old": (
        "Record Length,48,,Source,CH1,CH2\nSample Interval,CH1:0.125,,Second,Volt,Volt\n"
        + beside(["Vertical Unit,CH1:V CH2:V,"], "{t},{v},{ttl}"),
        CHANNELS,
    ),
    "siglent": (
        "Record Length,Analog:48\nVertical Units,CH1:mV,CH2:V,\n"
        "Source,CH1,CH2\nSecond,Value,Value\n" + rows("{t},{mv},{ttl}"),
        CHANNELS,
    ),
    "rigol sequence": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-3.0e+00,1.25e-01\n"
        + rows("{n},{v},{ttl},"),
        CHANNELS,
    ),
    "rigol, no index": (
        "X,CH1,CH2,Start,Increment\n,Volt,Volt,0,1.25e-01\n" + rows(",{v},{ttl}"),
        CHANNELS,
    ),
    "rigol t0": ("CH1V,CH2V,t0 =-3.0e+00, tInc = 1.25e-01,\n" + rows("{v},{ttl},,"), CHANNELS),
    "keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+E},{v:+E},{ttl:+E}"),
        {"voltage": "1", "polarity": "2"},
    ),
    "picoscope": (
        "Time,Channel A,Channel B\n(ms),(mV),(V)\n\n" + rows("{ms},{mv},{ttl}"),
        {"voltage": "Channel A", "polarity": "channel b"},
    ),
    "rohde": (
        "in s,C1 in mV,C2 in V\n" + rows("{t},{mv},{ttl}"),
        {"voltage": "C1", "polarity": "C2"},
    ),
    "yokogawa": (
        '"Model","DLM2000"\n"TraceName","CH1","CH2"\n"BlockSize",48,48\n"VUnit","mV","V"\n'
        '"HResolution",1.25E-01,1.25E-01\n"HUnit","s","s"\n"Date","2024/02/01","2024/02/01"\n'
        '"Time","10:00:00.00","10:00:00.00"\n' + rows(",{mv},{ttl}"),
        CHANNELS,
    ),
    "rate above": ("# Sample rate: 8 S/s\nvoltage_v,polarity\n" + rows("{v},{p}"), {}),
    "increment above": (
        "Start,0\nIncrement (ms),125\n\nvoltage_v,polarity\n" + rows("{v},{p}"),
        {},
    ),
    "index": ("Time interval :,125.0mS\nindex,CH1_Voltage(mV),sync\n" + rows("{n},{mv},{p}"), {}),
    "times that count": ("dt=0.125\ntime,voltage_v,polarity\n" + rows("{n},{v},{p}"), {}),
    "rate told": ("voltage_v,polarity\n" + rows("{v},{p}"), {"word_rate_hz": 8}),
    "no header": (rows("{t}\t{ttl}\t{mv}"), {"time": "1", "polarity": "2", "voltage": "3:mV"}),
    "signed current": ("t,Shunt (mA),Probe (mV)\n" + rows("{t},{ma},{mv}"), {}),
    "units in cells": ("time,voltage,current\n" + rows("{t} s,{mv} mV,{ma} mA"), {}),
    "unit inside a name": ("Time,mV_out,Polarity\n" + rows("{t},{mv},{p}"), {}),
    "two clocks": ("Time,Elapsed (s),voltage_v,pol\n" + rows("{at:%T},{t},{v},{p}"), {}),
    "labview graph": (
        "Time - Plot 0,Amplitude - Plot 0,Y[1]\n" + rows("{t},{mv},{p}"),
        {"time": "1", "voltage": "2:mV", "polarity": "Y[1]"},
    ),
    "arduino": ("millis,mV,ref\n" + rows("{ms},{mv},{ttl}"), {}),
    "campbell": (
        '"TOA5","site","CR1000"\n"TIMESTAMP","RECORD","Voltage","Drive"\n"TS","RN","mV",""\n'
        '"","","Smp","Smp"\n' + rows('"{at}",{n},{mv},{p}'),
        {},
    ),
    "graphtec": (
        "Number,Date&Time,ms,CH1,CH2\nNO.,Time,ms,mV,V\n"
        + rows("{n},{at:%Y/%m/%d %T},{sub},{mv:=+8.3f},{ttl}"),
        CHANNELS,
    ),
    "benchlink": (
        "Scan,Time,101 (VDC),Alarm 101,102 (ADC)\n"
        + rows("{n},{at:%m/%d/%Y %T}:{sub:03},{v},0,{ma}"),
        {},
    ),
    "date and clock": ("Date;Time;U [mV];I [mA]\n" + rows("{at:%d.%m.%Y;%T.%f};{mv};{ma}"), {}),
    "minutes and seconds": ("Time,voltage_v,polarity\n" + rows("{at:%M:%S.%f},{v},{p}"), {}),
}


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "capture").write_text(text)
        return read_capture(tmp_path / "capture", Reading(**options))

    return run


@pytest.mark.parametrize("form", SAVED)
def test_every_instrument_gives_the_same_capture(read, form):
    text, options = SAVED[form]
    capture = read(text, **options)
    assert capture.time_s - capture.time_s[0] == pytest.approx(np.arange(COUNT) / 8)
    assert capture.voltage_v == pytest.approx(VOLTS)
    assert capture.polarity.tolist() == SIGNS.tolist()
    assert not [note for note in capture.notes if "assumed" in note and "in V" in note]


def test_an_index_shows_lost_rows_and_an_overload_is_a_lost_word(read):
    text = "Interval: 1 ms\nsample,voltage_v,polarity\n0,1,1\n1,9.9E+37,1\n4,-1,-1\n"
    assert read(text).time_s == pytest.approx([0, 0.001, 0.004])
    assert np.isnan(read(text).voltage_v).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (SAVED["tektronix mdo"][0], "--polarity COLUMN|--voltage COLUMN"),
        ("time_s,CH1 (V),CH2 (V),polarity\n" + rows("{t},{v},{ttl},{p}"), "'CH1.*'CH2.*--voltage"),
        ("time_s,Voltage,Signal,polarity\n" + rows("{t},{v},{ttl},{p}"), "could both be"),
        ("time_s,voltage_v,sign,ref\n" + rows("{t},{v},{ttl},{p}"), "both be.*--polarity"),
        ("Baud rate: 9600\nvoltage_v,polarity\n" + rows("{v},{p}"), "no sample interval"),
        (rows("{t},{v},{p}"), "no header row.*numbers"),
    ],
    ids=lambda value: value[:25],
)
def test_a_doubtful_capture_gets_its_reason(read, text, reason):
    with pytest.raises(InputError, match=reason):
        read(text)


SQUARE = np.where(np.arange(2000) % 40 < 20, 1.0, -1.0)


@pytest.mark.parametrize(("low", "high"), [(0, 5), (0.2, 3.3), (-0.012, 0.012), (4, 20), (-1, 0)])
@pytest.mark.parametrize("noise", [0, 0.02, 0.15])
def test_any_two_levels_with_noise_and_spikes_give_the_sign(low, high, noise):
    wave = SQUARE + noise * np.random.default_rng(1).standard_normal(len(SQUARE))
    wave[[105, 310, 730]] = 40, -1, -30
    signs, note = signs_of((low + high) / 2 + wave * (high - low) / 2)
    wrong = np.flatnonzero(signs != SQUARE)
    assert set(wrong % 20) <= {19}  # noise can start an edge one sample early
    assert len(wrong) <= (5 if noise > 0.1 else 0)
    assert "taken as +1 and -1" in note


def test_a_signed_current_may_rest_sag_and_take_time_to_reverse():
    noise = 0.05 * np.random.default_rng(2).standard_normal(2000)
    resting = np.tile(np.repeat([1.0, 0, -1, 0], [10, 40, 10, 40]), 20)
    assert signs_of(2 * resting + noise)[0].tolist() == resting.tolist()
    slow = np.convolve(SQUARE, [0.25, 0.25, 0.5])[:2000] * np.linspace(2.2, 1.8, 2000)
    assert signs_of(slow + noise / 5)[0].tolist() == SQUARE.tolist()


@pytest.mark.parametrize(
    "signal",
    [
        np.sin(np.arange(2000) / 6),
        np.random.default_rng(3).standard_normal(2000),
        0.04 * np.random.default_rng(4).integers(0, 2, 2000),
        np.arange(2000.0) // 20 % 3,
    ],
    ids=["sine", "noise", "a dead channel's last bit", "three steps"],
)
def test_what_is_no_polarity_is_refused(signal):
    with pytest.raises(DataError, match="two levels"):
        signs_of(signal)


@pytest.mark.parametrize(
    "command",
    [
        *("daq_millivolts.lvm", "daq_x_value.lvm", "scope_logic_5v.csv"),
        *("meter_signed_current.csv", "scope_channels.csv --voltage CH1 --polarity CH2"),
    ],
)
def test_the_shared_captures(cli, shared_data, command):
    name, *options = command.split()
    (row,) = cli("detect", shared_data / "faults" / name, *options, "--json").rows
    assert row["amplitude_v"] == pytest.approx(0.002, rel=0.002)


def test_the_command_takes_column_names_and_says_what_it_assumed(cli, tmp_path):
    (tmp_path / "a.csv").write_text("a,b,c\n" + rows("{t},{ttl},{v}"))
    ran = cli(
        "detect", tmp_path / "a.csv", "--time", "a", "--voltage", "c", "--polarity", "b", "--json"
    )
    assert ran.rows[0]["amplitude_v"] == pytest.approx(0.002, rel=0.005)
    assert "assumed that a is in s, c is in V" in ran.err
    assert "polarity levels of 5" in ran.err

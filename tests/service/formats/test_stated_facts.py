"""Rates, units and clocks, in the less usual places and forms in which files state them."""

from datetime import UTC, datetime

import numpy as np
import pytest

from service.companions.sonic.waveforms import read_waveforms
from service.errors import InputError
from service.export.depth_record import ClockChoice, RecordChoice, read_depth_record
from service.formats.logs import read_resistivity
from service.formats.stage_table import read_stage_table
from service.station.captures import Reading, read_capture

SIGNS = [1, 1, -1, -1] * 2
START_S = datetime(2024, 2, 3, 14, 5, tzinfo=UTC).timestamp()


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (path := tmp_path / "file.txt").write_text("\n".join(lines) + "\n")
        return path

    return save


def samples(form):
    return [
        form.format(i=i, t=i / 8, ms=125 * i, v=0.002 * p, mv=2 * p, p=p, days=45335.5 + i / 691200)
        for i, p in enumerate(SIGNS)
    ]


def check(capture, interval_s=0.125):
    np.testing.assert_allclose(np.diff(capture.time_s), interval_s, rtol=1e-4)
    np.testing.assert_allclose(capture.voltage_v, 0.002 * np.array(SIGNS))
    assert capture.polarity.tolist() == SIGNS


@pytest.mark.parametrize(
    ("above", "rate_hz"),
    [
        *((f"Sample rate: {rate}", 1e4) for rate in ("10,000 Hz", "10 000 Hz", "10,000", "10k")),
        ("Sample rate: 480 samples/min", 8),
        ("Sample rate: 8 per channel", 8),
        ("Sample rate: 1GSa/s", 1e9),
        ("Sample rate,125,125", 125),
        ("Samples per sec. = 8", 8),
        ("Start,Increment\n0,0.125", 8),
    ],
)
def test_a_stated_rate(saved, above, rate_hz):
    check(read_capture(saved(above, "voltage_v,polarity", *samples("{v},{p}"))), 1 / rate_hz)


@pytest.mark.parametrize("above", ["Sample rate;1.000 Hz", "Sample rate;8 frames/week"])
def test_a_doubtful_rate_is_not_guessed(saved, above):
    rows = [row.replace(".", ",") for row in samples("{v};{p}")]
    with pytest.raises(InputError, match="give the sample rate"):
        read_capture(saved(above, "voltage_v;polarity", *rows))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("X,CH1,CH2,Start,Increment\nCounter,VOLT,VOLT,-0.1,0.125", "{i},{v},{p}"),
        ("x-axis,1,2\nsecond,Volt,Volt", "{t},{v},{p}"),
        ("Time (s),Channel 1 (mV),Channel 2 (V)", "{t},{mv},{p}"),
        (",Channel 1,Channel 2\nXInc:,0.125,0.125\nXUnits:,s,s\nYUnits:,mV,V", "{t},{mv},{p}"),
        (",CH1 (mV),CH2 (V)", "10:00:00.{ms:03},{mv},{p}"),
        ("Time - Plot 0,CH1,Time - Plot 1,CH2", "{t},{v},{t},{p}"),
        ("timestamp,CH1,CH2", "1707818400{ms:03},{v},{p}"),
        ("timestamp,CH1,CH2", "1707818400{ms:03}000000,{v},{p}"),
        ("Date/Time,CH1,CH2", "{days:.12f},{v},{p}"),
        ("Units,s,mV,\ntime,CH1,CH2", "{t},{mv},{p}"),
        ("Offset voltage (mV): 3\ntime,CH1,CH2", "{t},{v},{p}"),
    ],
)
def test_instruments_layouts(saved, header, row):
    path = saved(header, *samples(row), "End of data")
    check(read_capture(path, Reading(voltage="CH1", polarity="CH2")))


def test_a_channel_named_by_its_number_and_unit(saved):
    path = saved("Time,2 (mVDC),1 (VDC)", *samples("{t},{mv},{p}"))
    check(read_capture(path, Reading(voltage="2", polarity="1")))


def test_labview_segments_in_different_units_are_refused(saved):
    head = "Channels\t2\nY_Unit_Label\t{}\tV\n***End_of_Header***\nX_Value\tVoltage\tPolarity"
    rows = samples("{t}\t{mv}\t{p}")
    path = saved("LabVIEW Measurement", head.format("mV"), *rows[:4], head.format("V"), *rows[4:])
    with pytest.raises(InputError, match="segments are in different units"):
        read_capture(path)


@pytest.mark.parametrize(
    ("above", "form"),
    [
        ("All voltages in microvolts, currents in mA", "{}"),
        ("# upper and lower in uV; potential in uV\nCurrent unit,mA", "{}"),
        ("", "{}/{}"),
    ],
)
def test_one_remark_gives_every_stage_its_unit(saved, above, form):
    names = ["comp_current", "comp_upper", "comp_lower", "current", "upper", "lower", "potential"]
    header = ",".join(form.format(name, "mA" if "current" in name else "uV") for name in names)
    ((_, read),) = read_stage_table(saved(above, header, "2000,107,106,2000,54,53,11000")).stations
    values = [getattr(read, name + ("_a" if "current" in name else "_v")) for name in names]
    assert values == pytest.approx([2, 107e-6, 106e-6, 2, 54e-6, 53e-6, 0.011])


@pytest.mark.parametrize(
    ("header", "row", "under"),
    [
        ("Date,Time,AM/PM,depth_m", "02/03/2024,02:0{m}:00,PM,1500", ""),
        ("Date Time depth_m", "02/03/2024 02:0{m}:00 PM 1500", ""),
        ("Date,Time,depth_m", "2024-02-03,1899-12-30 14:0{m}:00,1500", ""),
        ("Start: 2024-02-03 14:05:00\nTime,depth_m", "00:0{i}:00,1500", ""),
        ("Start: 2024-02-03 14:00:00\nElapsed time,depth_m", "00:0{m}:00,1500", ""),
        ("Start: 2024-02-03 14:00:00\nTime,depth_m", "14:0{m}:00,1500", ""),
        ("Time,depth_m", "240203140{m}00,1500", ""),
        ("Time,depth_m", "20240203140{m},1500", ""),
        ("Time,depth_m", "2024:034:14:0{m}:00,1500", ""),
        ("Time,depth_m", "[2024:02:03 14:0{m}:00],1500", ""),
        ("Time,depth_m", "2024-02-03 15:0{m}:00,1500", "# All times are UTC+1"),
        ("Time,Depth", "2024-02-03 14:0{m}:00,4921.26 ft", ""),
        ("Unit system: Field\nTime,Depth", "2024-02-03 14:0{m}:00,4921.26", ""),
    ],
)
def test_winch_records(saved, header, row, under):
    path = saved(header, *(row.format(i=i, m=5 + i) for i in range(3)), under)
    record = read_depth_record(path, RecordChoice(), ClockChoice(near_s=(START_S, START_S)))
    assert (record.time_s - START_S).tolist() == [0, 60, 120]
    np.testing.assert_allclose(record.depth_m, 1500, atol=1e-3)


def test_elevations_are_not_depths(saved):
    path = saved("time_s,depth_m", "1707000000,-1500", "1707000060,-1501")
    with pytest.raises(InputError, match="positive downwards"):
        read_depth_record(path, RecordChoice(), ClockChoice())


@pytest.mark.parametrize(
    ("curves", "rows", "note"),
    [
        ("TVD.M :|MD.M :|ILD.OHMM :", "|900 1000 5|901 1001 6", "from MD, not TVD"),
        ("DEPT. : Depth in feet|ILD.OHMM :", "|3280.84 5|3284.12 6", ""),
        ("DEPT.M :|SP.MV :|ILD.OHMM :|GR. :", " Depth ILD GR|1000 5 50|1001 6 50", "titles"),
        ("DEPT.M :|ILD.OHMM :|GR. :", " DEPT GR ILD|1000 5 50|1001 6 50", "not in the order"),
    ],
)
def test_las_headers(saved, curves, rows, note):
    log = read_resistivity(saved(*f"~V|VERS. 2.0 :|~C|{curves}|~A{rows}".split("|")))
    np.testing.assert_allclose(log.depth_m, [1000, 1001], atol=1e-3)
    np.testing.assert_allclose(log.resistivity_ohmm, [5, 6])
    assert note in log.description


def test_waveforms_as_an_array_with_a_stated_start(saved):
    def table(*arrays):
        names = [f"{array}[{i}]" for array in arrays for i in range(64)]
        row = ",".join(map(str, range(len(names))))
        above = "Sample interval: 4 us\nStart time: 100 us"
        return saved(above, ",".join(["depth_m", *names]), f"1000,{row}", f"1001,{row}")

    times_s = read_waveforms(table("WF1")).record.times_s
    np.testing.assert_allclose(times_s, 1e-4 + 4e-6 * np.arange(64))
    with pytest.raises(InputError, match="WF1 and WF2"):
        read_waveforms(table("WF1", "WF2"))

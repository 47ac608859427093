import pytest

from hal.ad7714 import AD7714, Calibration, Channel, Mode, Setup, filter_code_for, is_over_range
from hal.errors import ConverterError, ConverterTimeoutError
from tests.hal.wire import Pins, Wire

RESET = "FF FF FF FF"
READ_BACK = "18 FF 28 FF 38 FF"
SET_UP = (RESET, "20 41", "30 40", "10 01", (READ_BACK, "FF 01 FF 41 FF 40"))


@pytest.fixture
def chip():
    """A driver on a wire that must be used up by the end of the test."""
    wires = []

    def make(*frames, drdy_falls_s=None):
        wires.append(Wire(*frames))
        pins = Pins(drdy_falls_s)
        return AD7714("upper", wires[-1], pins, 23, pins.clock)

    yield make
    assert [wire.frames for wire in wires] == [[]] * len(wires)


def test_interface_reset_is_32_ones(chip):
    chip(RESET).reset_interface()


def test_set_up_writes_everything_and_reads_it_back(chip):
    chip(*SET_UP).configure(Setup())


def test_the_thesis_set_up_gives_the_thesis_bytes(chip):
    converter = chip(
        *(RESET, "20 40", "30 4C", "10 01", (READ_BACK, "FF 01 FF 40 FF 4C")),
        *("10 20", (READ_BACK, "FF 00 FF 40 FF 4C"), ("58 FF FF FF", "FF 12 34 56")),
        drdy_falls_s=0.036,
    )
    converter.configure(Setup(filter_code=76))
    converter.calibrate()
    assert converter.read_word() == 0x123456


@pytest.mark.parametrize(
    ("gain", "mode", "high"),
    [
        (1, "01", "41"),
        (2, "05", "41"),
        (4, "09", "41"),
        (8, "0D", "61"),
        (16, "11", "61"),
        (32, "15", "61"),
        (64, "19", "61"),
        (128, "1D", "61"),
    ],
)
def test_every_gain_with_boost_from_eight(chip, gain, mode, high):
    frames = (RESET, f"20 {high}", "30 40", f"10 {mode}", (READ_BACK, f"FF {mode} FF {high} FF 40"))
    chip(*frames).configure(Setup(gain=gain))


def test_every_filter_code(chip):
    for code in range(19, 4001):
        high, low = f"{0x40 + code // 256:02X}", f"{code % 256:02X}"
        read_back = (READ_BACK, f"FF 01 FF {high} FF {low}")
        chip(RESET, f"20 {high}", f"30 {low}", "10 01", read_back).configure(
            Setup(filter_code=code)
        )


def test_unipolar_sets_the_top_bit(chip):
    frames = (RESET, "20 C1", "30 40", "10 01", (READ_BACK, "FF 01 FF C1 FF 40"))
    chip(*frames).configure(Setup(unipolar=True))


@pytest.mark.parametrize(
    ("mode", "written", "after"),
    [
        (Mode.SELF_CALIBRATION, "20", "00"),
        (Mode.SYSTEM_ZERO, "40", "00"),
        (Mode.SYSTEM_FULL_SCALE, "60", "00"),
        (Mode.SYSTEM_OFFSET, "80", "00"),
        (Mode.BACKGROUND, "A0", "A0"),
        (Mode.INTERNAL_ZERO, "C0", "00"),
        (Mode.INTERNAL_FULL_SCALE, "E0", "00"),
    ],
)
def test_every_calibration_mode(chip, mode, written, after):
    read_back = (READ_BACK, f"FF {after} FF 41 FF 40")
    chip(f"10 {written}", read_back, drdy_falls_s=0.15).calibrate(mode)


def test_a_calibration_that_has_not_finished_is_not_taken_for_done(chip):
    converter = chip("10 20", (READ_BACK, "FF 20 FF 41 FF 40"), drdy_falls_s=0.0)
    with pytest.raises(ConverterError):
        converter.calibrate()


def test_the_channel_changes_with_the_filter_held_and_is_in_every_command(chip):
    converter = chip("10 01", "15 01", "15 00", ("5D FF FF FF", "FF 80 00 01"))
    converter.select_channel(Channel.AIN3_AIN4)
    converter.release()
    assert converter.read_word() == 0x800001


def test_holding_drops_a_word_that_was_waiting(chip):
    chip("10 01", "58 FF FF FF", drdy_falls_s=0.0).hold()


def test_calibration_registers_are_saved_and_put_back(chip):
    reads = (("68 FF FF FF", "FF 1F 40 00"), ("78 FF FF FF", "FF 57 61 AB"))
    converter = chip(*reads, "60 1F 40 00", "70 57 61 AB", *reads)
    saved = converter.read_calibration()
    assert saved == Calibration(0x1F4000, 0x5761AB)
    converter.write_calibration(saved)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ("FF FF FF FF FF FF", "stuck high"),
        ("00 00 00 00 00 00", "stuck low"),
        ("FF 00 FF 01 FF 40", "brown-out"),
        ("FF 00 FF 41 FF 58", "out of step"),
    ],
)
def test_a_bad_read_back_names_its_likely_cause(chip, reply, cause):
    with pytest.raises(ConverterError, match=f"upper converter.*{cause}"):
        chip((READ_BACK, reply)).verify()


def test_drdy_gives_its_time_or_times_out(chip):
    assert chip(drdy_falls_s=0.016).wait() == 0.016
    with pytest.raises(ConverterTimeoutError, match="GPIO 23 stayed high for 20 ms"):
        chip(drdy_falls_s=0.021).wait(0.02)


def test_codes_volts_and_rails():
    assert Setup().to_volts(0x800001, 2.5) == pytest.approx(2.98023e-7, rel=1e-5)
    assert Setup(gain=4).to_volts(0x400000, 2.5) == -0.3125
    assert Setup(unipolar=True).to_volts(0x400000, 2.5) == 0.625
    assert [is_over_range(c) for c in (0, 1, 0xFFFFFE, 0xFFFFFF)] == [True, False, False, True]


def test_word_rates_of_the_mains():
    assert [filter_code_for(rate, 2_457_600) for rate in (60, 50)] == [320, 384]
    assert Setup(filter_code=384).period_s == pytest.approx(0.02)


@pytest.mark.parametrize("bad", [{"gain": 3}, {"filter_code": 18}, {"filter_code": 4001}])
def test_settings_are_refused_not_clipped(bad):
    with pytest.raises(ValueError, match="AD7714"):
        Setup(**bad)

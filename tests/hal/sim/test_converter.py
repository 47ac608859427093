"""The simulated AD7714, spoken to in raw bytes."""

import numpy as np
import pytest

from hal.sim import IllegalMoveError
from hal.sim.converter import SimConverter
from hal.sim.serial import ConverterInterface

T = 1 / 60


class Chip:
    def __init__(self, volts=(1.0, -0.5)):
        self.volts = list(volts)
        inputs = {n: lambda end_s, period_s, n=n: self.volts[n] for n in range(2)}
        self.core = SimConverter(inputs, 2_457_600, 2.5, seed=1)
        self.core.noisy = False
        self.serial = ConverterInterface(self.core)
        self.now_s = 0.0

    def send(self, text):
        return self.serial.exchange(bytes.fromhex(text), self.now_s).hex(" ").upper()

    def wait(self):
        self.now_s = self.core.ready_s(self.now_s) + 1e-6
        return self.now_s

    def word_v(self, command="58"):
        self.wait()
        code = int(self.send(f"{command} FF FF FF")[3:].replace(" ", ""), 16)
        return (code / 2**23 - 1) * 2.5


@pytest.fixture
def chip():
    chip = Chip()
    chip.send("20 41 30 40 10 20")
    chip.word_v()
    return chip


def test_power_on_registers_and_16_bit_words():
    chip = Chip()
    assert chip.send("1C FF 2C FF 3C FF") == "FF 00 FF 01 FF 40"
    assert chip.send("6C FF FF FF 7C FF FF FF") == "FF 1F 40 00 FF 57 61 AB"
    assert chip.send("5C FF FF 2C FF").endswith("FF 01")  # the word ended after two bytes


def test_calibration_removes_the_modulators_errors(chip):
    raw = Chip()
    raw.send("20 41 30 40 10 00")
    assert abs(raw.word_v() - 1) > 1e-4
    assert chip.word_v() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("mode", "periods"), [(0, 3), (1, 9), (2, 4), (3, 4), (4, 9), (5, 6), (6, 6), (7, 6)]
)
def test_time_to_the_first_word_in_every_mode(chip, mode, periods):
    start_s = chip.now_s
    chip.send(f"10 {mode << 5:02X}")
    assert chip.wait() - start_s == pytest.approx(periods * T, abs=1e-5)
    assert chip.send("18 FF") == ("FF A0" if mode == 5 else "FF 00")
    chip.word_v()
    assert chip.wait() - start_s == pytest.approx((periods + (6 if mode == 5 else 1)) * T, abs=1e-4)


def test_system_calibration_takes_the_input_for_zero_and_for_full_scale(chip):
    chip.send("10 40")
    assert chip.word_v() == pytest.approx(0, abs=1e-6)
    chip.volts[0] = 2.0
    chip.send("10 60")
    chip.word_v()
    chip.volts[0] = 1.5
    assert chip.word_v() == pytest.approx(1.25, abs=1e-5)


def test_gain_and_over_range(chip):
    chip.send("10 24")
    assert chip.word_v() == pytest.approx(2, abs=1e-5)
    for volts, rail in ((1.3, "FF FF FF"), (-1.3, "00 00 00")):
        chip.volts[0] = volts
        chip.wait()
        assert chip.send("58 FF FF FF")[3:] == rail


def test_an_unread_word_is_overwritten_and_drdy_rises_before_each_update(chip):
    fell_s = chip.wait()
    assert chip.core.ready_s(fell_s + T - 250e-6) < fell_s
    assert chip.core.ready_s(fell_s + T - 150e-6) == pytest.approx(fell_s + T, abs=1e-5)
    chip.now_s += 2.5 * T
    chip.send("58 FF FF FF")
    assert chip.core.overwritten_words == 2
    assert chip.send("08 FF") == "FF 88"  # DRDY is high again


def test_fsync_stops_words_but_leaves_a_low_drdy_low(chip):
    chip.wait()
    chip.send("10 01")
    assert chip.core.ready_s(chip.now_s + 1) <= chip.now_s + 1
    chip.send("58 FF FF FF")
    assert chip.core.ready_s(chip.now_s) == np.inf


def test_a_channel_change_without_fsync_gives_unsettled_words(chip):
    chip.send("01")
    words_v = [chip.word_v("59") for _ in range(3)]
    assert words_v == pytest.approx([1 - 1.5 / 6, 1 - 1.5 * 5 / 6, -0.5], abs=0.01)


def test_a_command_carries_over_chip_select_until_32_ones(chip):
    chip.send("30")
    chip.send("58")
    assert chip.send("38 FF") == "FF 58"
    chip.send("60 12")
    chip.send("FF FF FF FF")
    assert chip.send("28 FF") == "FF 41"


def test_the_test_register_must_not_be_written(chip):
    with pytest.raises(IllegalMoveError, match="test register"):
        chip.send("40 00")


def test_its_own_noise_at_60_hz(chip):
    chip.core.noisy = True
    assert np.std([chip.word_v() for _ in range(2000)]) == pytest.approx(5.3e-6, rel=0.06)

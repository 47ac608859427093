"""GPIO through the real RPi.GPIO and gpiod packages."""

import pytest
from pytest import approx

from hal.linux.rpi_gpio_lines import POLL_S
from tests.hal.linux.kernel import WAIT

pytestmark = pytest.mark.slow

DRDY = 23
WORD_S = 1 / 60
PULSE_S = 500 / 2_457_600


def unread_words(first_s, count):
    """DRDY when nobody reads: low, but for a short pulse before each update."""
    edges = [(first_s, False)]
    for index in range(1, count):
        edges += [(first_s + index * WORD_S - PULSE_S, True), (first_s + index * WORD_S, False)]
    return edges


def wait(pi, gpio, start_s, deadline_s):
    """The time that ``wait_low`` reports, and the time at which it returned."""
    return pi.run(f"""
        ports = LinuxPorts({gpio!r})
        lines = ports.claim_lines({{}}, [{DRDY}, 24])
        ports.clock.sleep_until({start_s})
        show(lines.wait_low({DRDY}, {deadline_s}))
        show(ports.clock.now_s())
    """)


def test_outputs_take_their_levels_in_order_without_a_glitch(pi, gpio):
    pi.run(f"LinuxPorts({gpio!r}).claim_lines({{27: False, 5: True, 17: False}}, [])")
    assert pi.board.log == [(27, False), (5, True), (17, False)]


def test_lines_are_written_and_read(pi, gpio):
    pi.board.script[24] = [(0.0, False)]
    shown = pi.run(f"""
        lines = LinuxPorts({gpio!r}).claim_lines({{17: False}}, [23, 24])
        lines.write(17, True)
        show([lines.read(pin) for pin in (17, 23, 24)])
        lines.write(17, False)
    """)
    assert shown == [[True, True, False]]
    assert pi.board.log == [(17, False), (17, True), (17, False)]
    assert pi.kernel.pulls[23] is False  # an unplugged trigger is idle


@pytest.mark.parametrize("strict", [False, True], ids=["stock kernel", "strict_gpiod"])
def test_closing_leaves_gates_low_and_selects_high(pi, gpio, strict):
    pi.kernel.strict = strict
    pi.run(f"""
        ports = LinuxPorts({gpio!r})
        ports.claim_lines({{17: False, 27: False, 5: True}}, [23]).write(17, True)
        ports.close()
        ports.close()
    """)
    assert pi.board.outputs == {17: False, 27: False, 5: True}
    assert (27, True) not in pi.board.log
    assert not pi.kernel.held


def test_unclaimed_and_closed_lines_are_refused(pi, gpio):
    shown = pi.run(f"""
        def attempt(action, *arguments):
            try: action(*arguments)
            except HardwareError as error: show(str(error))
        ports = LinuxPorts({gpio!r})
        lines = ports.claim_lines({{17: False}}, [23])
        attempt(lines.write, 23, True)
        attempt(lines.read, 9)
        attempt(ports.claim_lines, {{}}, [])
        ports.close()
        attempt(lines.write, 17, True)
    """)
    assert shown == [
        "GPIO 23 is not a claimed output",
        "GPIO 9 is not claimed",
        "the lines are already claimed",
        "GPIO 17 is not a claimed output",
    ]


def test_a_wait_returns_when_the_line_falls(pi, gpio):
    pi.board.script[DRDY] = [(100.01234, False)]
    pi.board.script[24] = [(100.005, False)]
    fell_s, returned_s = wait(pi, gpio, 100.0, 101.0)
    assert 100.01234 <= fell_s <= returned_s <= 100.01234 + (POLL_S if gpio == "rpi_gpio" else 0)


def test_a_wait_on_a_line_stuck_high_ends_at_the_deadline(pi, gpio):
    assert wait(pi, gpio, 100.0, 100.0105) == [None, approx(100.0105, abs=2e-6)]


def test_a_line_low_since_before_the_claim_counts_even_past_the_deadline(pi, gpio):
    pi.board.script[DRDY] = [(50.0, False)]
    assert wait(pi, gpio, 100.5, 100.1) == [100.5, 100.5]


def test_a_word_already_read_does_not_end_the_wait(pi, gpio):
    pi.board.script[DRDY] = [(100.001, False), (100.002, True), (100.018, False)]
    fell_s, _ = wait(pi, gpio, 100.003, 101.0)
    assert fell_s == approx(100.018, abs=POLL_S * 1.01)


def test_a_wait_begun_in_the_pulse_before_an_update_lasts_until_the_update(pi, gpio):
    pi.board.script[DRDY] = unread_words(100.001, 3)
    update_s = 100.001 + 2 * WORD_S
    fell_s, _ = wait(pi, gpio, update_s - PULSE_S / 2, 101.0)
    assert update_s - 1e-9 <= fell_s <= update_s + POLL_S


@pytest.mark.parametrize("words", [1, 3, 40], ids=["one word", "stale edges", "queue overflowed"])
def test_gpiod_dates_a_late_read_by_the_latest_fall(pi, words):
    pi.board.script[DRDY] = unread_words(100.001, words)
    latest_s = 100.001 + (words - 1) * WORD_S
    assert wait(pi, "gpiod", latest_s + 0.004, 101.0)[0] == approx(latest_s, abs=1e-8)


def test_gpiod_never_gives_a_word_the_time_of_the_one_before(pi):
    pi.board.script[DRDY] = unread_words(100.001, 2)
    pi.board.interrupt_delay_s = 50e-6
    update_s = 100.001 + WORD_S
    assert wait(pi, "gpiod", update_s + 10e-6, 101.0)[0] == approx(update_s, abs=11e-6)


def test_a_failing_gpio_chip_is_a_hardware_error(pi):
    pi.kernel.broken.add(WAIT)
    shown = pi.run("""
        try: LinuxPorts("gpiod").claim_lines({}, [23]).wait_low(23, 101)
        except HardwareError as error: show(str(error))
    """)
    assert shown == ["cannot read GPIO 23's edges: Input/output error"]


@pytest.mark.parametrize("chip", ["my-board", "gpiochip7", "/dev/gpiochip7"])
def test_another_chip_is_chosen_by_label_name_or_path(pi, chip):
    pi.kernel.remove("/dev/gpiochip4")
    pi.kernel.add("/dev/gpiochip7", "my-board")
    pi.run(f"LinuxPorts('gpiod', {chip!r}).claim_lines({{17: False}}, [])")
    assert pi.board.outputs == {17: False}


def test_a_slow_input_is_slept_on_until_it_reaches_a_level_or_the_deadline(pi, gpio):
    pi.board.script[26] = [(0.0, False), (100.3, True), (100.5, False)]
    shown = pi.run(f"""
        ports = LinuxPorts({gpio!r})
        lines = ports.claim_lines({{}}, [26])
        for high, deadline_s in ((True, 100.1), (True, 101), (False, 100.4), (False, 101)):
            show([lines.wait_level(26, high, deadline_s), round(ports.clock.now_s() - 100, 1)])
    """)
    assert shown == [[False, 0.1], [True, 0.3], [False, 0.4], [True, 0.5]]

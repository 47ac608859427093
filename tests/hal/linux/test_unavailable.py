"""Whatever is missing or taken, the message says how to fix it."""

import errno
import os
import time

import pytest

from hal.errors import DeviceUnavailableError
from hal.linux import access
from tests.hal.linux.kernel import Line
from tests.hal.linux.machine import PI_5

pytestmark = pytest.mark.slow

OPEN_SPI = "LinuxPorts('gpiod').open_spi(SpiAddress(0, 0))"


def claim(gpio, pin=17, inputs=(23,)):
    return f"LinuxPorts({gpio!r}).claim_lines({{{pin}: False}}, {inputs})"


def hold_a_gate_high(pi, gpio):
    holder = pi.start_script(f"lines = {claim(gpio)}; lines.write(17, True); signal.pause()")
    pi.serve_until(lambda: pi.board.outputs.get(17))
    return holder


@pytest.mark.parametrize(
    ("package", "statement"),
    [("spidev", OPEN_SPI), ("gpiod", claim("gpiod")), ("RPi.GPIO", claim("rpi_gpio"))],
)
def test_a_missing_package(pi, package, statement):
    message = pi.refusal(f"sys.modules[{package!r}] = None; {statement}")
    assert f"-m pip install '{package}>=" in message


def test_gpiod_version_1(pi):
    message = pi.refusal(f"sys.modules['gpiod'] = type(sys)('gpiod'); {claim('gpiod')}")
    assert "version 1" in message and "pip install 'gpiod>=2.1'" in message


@pytest.mark.parametrize(
    ("path", "statement", "code", "fix"),
    [
        ("/dev/spidev0.0", OPEN_SPI, errno.ENOENT, "raspi-config nonint do_spi 0"),
        ("/dev/spidev0.0", OPEN_SPI, errno.EACCES, "usermod -aG spi"),
        ("/dev/spidev0.0", OPEN_SPI, errno.EPERM, "DeviceAllow=/dev/spidev0.0"),
        ("/dev/gpiochip4", claim("gpiod"), errno.EACCES, "usermod -aG gpio"),
        ("/dev/gpiomem", claim("rpi_gpio"), errno.EACCES, "usermod -aG gpio"),
        ("/dev/gpiomem", claim("rpi_gpio"), errno.ENOENT, "gpio: gpiod"),
    ],
)
def test_a_device_that_cannot_be_opened(pi, path, statement, code, fix):
    pi.kernel.refusals[path] = code
    message = pi.refusal(statement)
    assert path in message and fix in message


def refusing(code, times):
    refusals = [OSError(code, os.strerror(code))] * times

    def opener():
        if refusals:
            raise refusals.pop()
        return "opened"

    return opener


def test_a_new_node_is_waited_for_until_udev_has_had_its_time(tmp_path, monkeypatch):
    (node := tmp_path / "spidev0.0").touch()
    assert access.open_device(str(node), refusing(errno.EACCES, 2), "spi", "") == "opened"
    monkeypatch.setattr(access, "UDEV_DELAY_S", 0.0)
    with pytest.raises(DeviceUnavailableError, match="not given it to the daemon group"):
        access.open_device(str(node), refusing(errno.EACCES, 1), "daemon", "")


@pytest.mark.parametrize(("uptime_s", "patient"), [(8.0, True), (800.0, False)])
def test_a_node_that_is_missing_during_boot_may_yet_appear(monkeypatch, uptime_s, patient):
    monkeypatch.setattr(time, "clock_gettime", lambda _: uptime_s)
    with pytest.raises(DeviceUnavailableError, match="switch it on") as refusal:
        access.open_device("absent", refusing(errno.ENOENT, 1), "spi", "switch it on")
    assert ("may yet appear" in str(refusal.value)) == patient


@pytest.mark.parametrize(
    ("absent", "library"),
    [("", "GpiodLines"), ("RPi.GPIO", "GpiodLines"), ("gpiod", "RpiGpioLines")],
)
def test_auto_takes_gpiod_unless_only_rpi_gpio_is_there(pi, absent, library):
    shown = pi.run(f"sys.modules[{absent!r}] = None; show(type({claim('auto')}).__name__)")
    assert (shown, pi.board.outputs) == ([library], {17: False})


def test_auto_on_a_pi_5_asks_for_gpiod(pi):
    pi.become_a_pi_5()
    assert "pip install 'gpiod>=2.1'" in pi.refusal(f"sys.modules['gpiod'] = None; {claim('auto')}")


def test_a_mode_that_the_bus_lacks(pi):
    message = pi.refusal("LinuxPorts('gpiod').open_spi(SpiAddress(1, 0, mode=3))")
    assert "/dev/spidev1.0 refuses mode 3" in message and "use bus 0" in message


def test_no_chip_with_the_header_s_label(pi):
    pi.kernel.remove("/dev/gpiochip4")
    message = pi.refusal(claim("gpiod"))
    assert "found raspberrypi-exp-gpio at /dev/gpiochip0" in message and "gpio_chip" in message


def test_a_pin_that_the_chip_lacks(pi, gpio):
    assert "GPIO 99" in pi.refusal(claim(gpio, pin=99))


def test_rpi_gpio_off_a_raspberry_pi(pi):
    pi.kernel.set_revision(None)
    message = pi.refusal(claim("rpi_gpio"))
    assert "no Raspberry Pi" in message and "backend: sim" in message


def test_a_pi_5_needs_gpiod(pi):
    pi.kernel.set_revision(PI_5)
    pi.kernel.add("/dev/gpiochip4", "pinctrl-rp1")
    assert "Raspberry Pi 5: set `gpio: gpiod`" in pi.refusal(claim("rpi_gpio"))
    pi.run(claim("gpiod"))
    assert pi.board.log == [(17, False)]


def test_a_line_held_by_an_overlay_is_named_and_the_rest_are_let_go(pi):
    pi.kernel.held[4] = Line(4, b"onewire@0")
    shown = pi.run("""
        ports = LinuxPorts("gpiod")
        try: ports.claim_lines({17: False, 4: True}, [])
        except DeviceUnavailableError as error: show(str(error))
        show(ports.claim_lines({17: False}, []).read(17))
    """)
    assert "GPIO 4 is held by `onewire@0`" in shown[0] and shown[1] is False


def test_a_second_process_is_refused_and_disturbs_nothing(pi, gpio):
    hold_a_gate_high(pi, gpio)
    assert "GPIO 17 is held by another casedhole process" in pi.refusal(claim(gpio))
    pi.run(claim(gpio, pin=20, inputs=(24,)))
    assert pi.board.outputs == {17: True, 20: False}


def test_a_killed_process_leaves_its_gate_high_until_the_next_claim(pi, gpio):
    holder = hold_a_gate_high(pi, gpio)
    holder.kill()
    pi.finish(holder)
    assert pi.board.outputs == {17: True}
    pi.run(claim(gpio))
    assert pi.board.outputs == {17: False}


def test_rpi_gpio_switches_off_even_under_a_frozen_holder(pi):
    hold_a_gate_high(pi, "rpi_gpio")
    pi.run(claim("rpi_gpio", inputs=()))
    assert pi.board.outputs == {17: False}


def test_lines_need_neither_spi_nor_numpy(pi, gpio):
    shown = pi.run(f"{claim(gpio)}; show(sorted({{'spidev', 'numpy'}} & set(sys.modules)))")
    assert shown == [[]]

"""Ports that are not what the config asks for. A pseudo-terminal's driver drops the parity
setting, just as a Raspberry Pi's mini UART does."""

import pytest

from service.config.control import ModbusRtuSettings
from service.control.modbus import port
from tests.service.control.wire import SerialLine


@pytest.fixture
def opened(tmp_path, stack, monkeypatch):
    stack.enter_context(SerialLine(tmp_path / "tty"))
    monkeypatch.setattr(port, "is_pseudo_terminal", lambda device: False)

    def open_port(device=tmp_path / "tty", parity="none", **settings):
        settings = ModbusRtuSettings(device=device, parity=parity, **settings)
        return stack.enter_context(port.open_port(settings))

    return open_port


@pytest.mark.parametrize("parity", ["even", "odd"])
def test_a_port_that_drops_the_parity_is_refused_with_the_remedy(opened, parity):
    with pytest.raises(OSError, match=f"`parity: {parity}`: set `parity: none`.*disable-bt"):
        opened(parity=parity)
    assert opened().is_open, "the refused port was let go"


@pytest.mark.parametrize(("baud", "stop_bits"), [(19200, 1), (250_000, 2)])
def test_settings_that_hold_are_read_back(opened, baud, stop_bits):
    descriptor = opened(baud=baud, stop_bits=stop_bits).fileno()
    assert port._read_back(descriptor) == (baud, "none", stop_bits)


def test_a_port_that_falls_back_to_another_rate_is_refused(opened, monkeypatch):
    monkeypatch.setattr(port, "_read_back", lambda descriptor: (9600, "none", 1))
    with pytest.raises(OSError, match="9600 baud when asked for 19200"):
        opened()


def test_a_port_that_is_off_taken_or_no_port_says_so(opened, tmp_path, monkeypatch):
    with pytest.raises(OSError, match=r"does not exist.*uart0-pi5"):
        opened(tmp_path / "ttyAMA0")
    (tmp_path / "notes").write_text("")
    with pytest.raises(OSError, match="cannot be opened as a serial port"):
        opened(tmp_path / "notes")
    opened()
    with pytest.raises(OSError, match="in use by another program"):
        opened()
    monkeypatch.setattr(port, "CONSOLES", tmp_path / "active")
    port.CONSOLES.write_text(f"tty1 {(tmp_path / 'tty').resolve().name}\n")
    with pytest.raises(OSError, match=r"login console.*cmdline\.txt"):
        opened()

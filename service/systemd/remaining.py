"""What an installation leaves to the user: the board's own settings, and the first start."""

import os
import shlex
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from service.config import load_config
from service.config.model import Config
from service.config.shipped import shipped
from service.errors import InputError
from service.systemd.install import Installer, Step, may_exist
from service.systemd.unit import UNIT

_ENABLED = Path("/etc/systemd/system/multi-user.target.wants", UNIT)


def remaining(installer: Installer) -> Iterator[Step]:
    """In the order in which to do them."""
    template, path = shipped("config") / "field.yaml", installer.inside(installer.config)
    quoted = shlex.quote(str(installer.config))
    source = path if may_exist(path) else template
    try:
        config = load_config(source)
    except InputError as error:
        yield Step("config", "left", str(error))
    else:
        yield from _for_the_board(config, installer.live)
        if source.read_bytes() == template.read_bytes():
            yield Step("config", "left", f"enter the well and its casing: sudoedit {quoted}")
    if os.path.lexists(installer.inside(_ENABLED)):
        yield Step("start", "left", "run this version: sudo systemctl restart casedhole")
    else:
        yield Step("selftest", "left", f"test the board: sudo casedhole selftest --config {quoted}")
        yield Step("start", "left", "now and at boot: sudo systemctl enable --now casedhole")


def _for_the_board(config: Config, live: bool) -> Iterator[Step]:
    """A system that is not running is taken to have no devices."""
    if not config.simulated:
        gpio = {"auto": ("gpiod", "RPi"), "gpiod": ("gpiod",), "rpi_gpio": ("RPi",)}
        if not find_spec("spidev") or not any(map(find_spec, gpio[config.board.gpio])):
            yield Step("packages", "left", "install the board's, with pip install '.[board]'")
        nodes = {Path(f"/dev/spidev{c.bus}.{c.device}"): c.bus for c in config.board.wiring.chips}
        for bus in sorted({bus for node, bus in nodes.items() if not (live and node.exists())}):
            overlay = f"add an overlay for SPI{bus} to /boot/firmware/config.txt, and reboot"
            switch = "switch it on: sudo raspi-config nonint do_spi 0"
            yield Step("SPI", "left", overlay if bus else switch)
    if (port := config.control.modbus_rtu.device) and not (live and port.exists()):
        advice = 'see "The serial port" in docs/modbus.md'
        yield Step("serial port", "left", f"set {port} up: {advice}")

"""One driver per part, over three small ports."""

from hal.ad7714 import AD7714
from hal.ad8400 import AD8400
from hal.board import Board, force_off
from hal.bridge import Bridge
from hal.errors import HardwareError
from hal.ports import Clock, Lines, Ports, Spi, SpiAddress
from hal.selector import CurrentPath, Selector
from hal.wiring import BridgeWiring, ConverterWiring, Wiring

__all__ = [
    "AD7714",
    "AD8400",
    "Board",
    "Bridge",
    "BridgeWiring",
    "Clock",
    "ConverterWiring",
    "CurrentPath",
    "HardwareError",
    "Lines",
    "Ports",
    "Selector",
    "Spi",
    "SpiAddress",
    "Wiring",
    "force_off",
]

"""AD8400: the 256-position potentiometer that trims an amplifier's offset.

It cannot be read back and powers up anywhere, so its position is unknown until written, and
only the converter behind it can confirm a write.
"""

from hal.ports import Spi

ADDRESS = 0x00  # the part has one channel; it keeps the last ten bits of the frame
POSITIONS = range(256)
SPI_MODES = (0, 3)  # it samples on the rising edge


class AD8400:
    """One potentiometer."""

    def __init__(self, spi: Spi) -> None:
        self._spi = spi
        self.position: int | None = None
        self.direction = 0
        """1 or -1, once a higher position has been seen to raise or lower what it trims."""

    def set_position(self, position: int) -> None:
        """Move the wiper. It moves when chip select rises at the end of the frame."""
        if position not in POSITIONS:
            raise ValueError(f"AD8400 position {position} is outside 0 to 255")
        self._spi.transfer(bytes([ADDRESS, position]))
        self.position = position

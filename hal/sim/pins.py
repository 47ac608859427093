"""Output levels kept in a file, because a killed process leaves real outputs driven too."""

import os
from collections.abc import Iterable
from pathlib import Path

PIN_COUNT = 64


class PinsFile:
    """One byte for each pin: 1 is high."""

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        os.ftruncate(self._descriptor, PIN_COUNT)

    def write(self, pin: int, high: bool) -> None:
        """Record one level."""
        os.pwrite(self._descriptor, bytes([high]), pin)

    def close(self) -> None:
        """Let go of the file, leaving the levels as they are."""
        os.close(self._descriptor)


def pull_low(path: Path, pins: Iterable[int]) -> None:
    """What ``hal.force_off`` does on a board."""
    file = PinsFile(path)
    try:
        for pin in pins:
            file.write(pin, False)
    finally:
        file.close()

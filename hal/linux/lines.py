"""What both GPIO libraries must do alike: the order of a claim, and the levels left behind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress

from hal.errors import HardwareError


class BoardLines(ABC):
    """``hal.ports.Lines`` on one library."""

    def __init__(self) -> None:
        self.outputs: dict[int, bool] = {}
        """The claimed outputs and the levels they were claimed at."""

    def claim(self, outputs: Mapping[int, bool], inputs: Sequence[int]) -> None:
        for pin, high in outputs.items():
            self._claim_output(pin, high)
            self.outputs[pin] = high
        for pin in inputs:
            self._claim_input(pin)

    def write(self, pin: int, high: bool) -> None:
        if pin not in self.outputs:
            raise HardwareError(f"GPIO {pin} is not a claimed output")
        self._write(pin, high)

    def close(self) -> None:
        """Lower every output that was claimed low: a released line keeps its last level."""
        for pin, claimed_high in self.outputs.items():
            if not claimed_high:
                with suppress(HardwareError):  # one dead line must not keep the rest high
                    self._write(pin, False)
        self.outputs = {}
        self._release()

    @abstractmethod
    def read(self, pin: int) -> bool: ...

    @abstractmethod
    def wait_low(self, pin: int, deadline_s: float) -> float | None: ...

    @abstractmethod
    def wait_level(self, pin: int, high: bool, deadline_s: float) -> bool: ...

    @abstractmethod
    def _claim_output(self, pin: int, high: bool) -> None: ...

    @abstractmethod
    def _claim_input(self, pin: int) -> None:
        """Claim with a pull-down, so that an unplugged trigger cannot start a station."""

    @abstractmethod
    def _write(self, pin: int, high: bool) -> None: ...

    @abstractmethod
    def _release(self) -> None: ...

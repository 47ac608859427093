"""GPIO lines through gpiod 2 and the kernel's character device."""

import errno
from pathlib import Path
from typing import Any

from hal.errors import DeviceUnavailableError, HardwareError
from hal.linux.access import (
    NO_BOARD,
    install_command,
    line_taken,
    load_package,
    open_device,
    unless_booting,
)
from hal.linux.lines import BoardLines
from hal.ports import Clock

HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
"""The chip behind a Raspberry Pi's header. Its number changes between kernels; its label stays."""

_CONSUMER = "casedhole"
_REQUIREMENT = "gpiod>=2.1"
_QUEUED_EDGES = 16  # when full, the kernel drops the oldest
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 1e-5, 1.0
_NO_CHIP = f"check `gpio_chip` in the config against `gpiodetect`; {NO_BOARD}"


def _load_library() -> Any:
    gpiod = load_package("gpiod", _REQUIREMENT)
    if not hasattr(gpiod, "request_lines"):
        raise DeviceUnavailableError(
            "the installed gpiod is version 1, which is another API: "
            f"install version 2 with {install_command(_REQUIREMENT)}"
        )
    return gpiod


def has_gpiod() -> bool:
    """Whether version 2 of the package is installed."""
    try:
        return bool(_load_library())
    except DeviceUnavailableError:
        return False


def _open_chip(gpiod: Any, path: str) -> Any:
    return open_device(path, lambda: gpiod.Chip(path), "gpio", _NO_CHIP)


def _find_chip(gpiod: Any, wanted: str | None) -> Any:
    """Open the chip with the wanted path, device name or label, or else the header's."""
    if wanted and wanted.startswith(("/", "gpiochip")):
        return _open_chip(gpiod, str(Path("/dev", wanted)))
    labels = (wanted,) if wanted else HEADER_LABELS
    found, refusal = [], None
    for path in sorted(Path("/dev").glob("gpiochip*")):
        try:
            chip = _open_chip(gpiod, str(path))
        except DeviceUnavailableError as error:
            refusal = refusal or error
            continue
        label = chip.get_info().label
        if label in labels:
            return chip
        chip.close()
        found.append(f"{label} at {path}")
    raise refusal or DeviceUnavailableError(
        f"no GPIO chip is labelled {' or '.join(labels)} "
        f"(found {', '.join(found) or 'no /dev/gpiochip*'}): {unless_booting(_NO_CHIP)}"
    )


class GpiodLines(BoardLines):
    """One request per line: outputs are set in order, and each input has its own edge queue."""

    def __init__(self, clock: Clock, chip: str | None) -> None:
        super().__init__()
        self._clock = clock
        self._gpiod = _load_library()
        self._chip = _find_chip(self._gpiod, chip)
        self._levels = (self._gpiod.line.Value.INACTIVE, self._gpiod.line.Value.ACTIVE)
        self._requests: dict[int, Any] = {}
        self._fell_s: dict[int, float | None] = {}  # None unless the latest edge was a fall

    def read(self, pin: int) -> bool:
        if pin not in self._requests:
            raise HardwareError(f"GPIO {pin} is not claimed")
        try:
            return self._requests[pin].get_value(pin) is self._levels[True]
        except OSError as error:
            raise HardwareError(f"cannot read GPIO {pin}: {error.strerror}") from error

    def wait_low(self, pin: int, deadline_s: float) -> float | None:
        """The level says whether the line is low, and the latest edge says since when."""
        if pin not in self._fell_s:
            raise HardwareError(f"GPIO {pin} is not a claimed input")
        self._take_edges(pin, 0.0)
        while True:
            now_s = self._clock.now_s()  # before the read: being preempted is not a time-out
            if not self.read(pin):
                moved = self._take_edges(pin, 0.0)
                if self._fell_s[pin] is not None:
                    return self._fell_s[pin]
                if not moved:  # low since before the claim, or the edge is still on its way
                    return self._clock.now_s()
            if now_s >= deadline_s:
                return None
            self._take_edges(pin, min(deadline_s - now_s, _LONGEST_WAIT_S))

    def wait_level(self, pin: int, high: bool, deadline_s: float) -> bool:
        if pin not in self._fell_s:
            raise HardwareError(f"GPIO {pin} is not a claimed input")
        while self.read(pin) != high:
            if (left_s := deadline_s - self._clock.now_s()) <= 0:
                return False
            self._take_edges(pin, min(max(left_s, _SHORTEST_WAIT_S), _LONGEST_WAIT_S))
        return True

    def _take_edges(self, pin: int, timeout_s: float) -> bool:
        """Empty the line's queue, waiting this long for it to hold something."""
        request = self._requests[pin]
        try:
            if not request.wait_edge_events(timeout_s):
                return False
            latest = request.read_edge_events(_QUEUED_EDGES)[-1]
        except OSError as error:
            raise HardwareError(f"cannot read GPIO {pin}'s edges: {error.strerror}") from error
        fell = latest.event_type is latest.Type.FALLING_EDGE
        self._fell_s[pin] = latest.timestamp_ns / 1e9 if fell else None
        return True

    def _claim_output(self, pin: int, high: bool) -> None:
        line = self._gpiod.line
        # The pull holds the level on kernels that turn a released line into an input.
        bias = line.Bias.PULL_UP if high else line.Bias.PULL_DOWN
        self._request(
            pin, direction=line.Direction.OUTPUT, output_value=self._levels[high], bias=bias
        )

    def _claim_input(self, pin: int) -> None:
        line = self._gpiod.line
        # Rises are needed too: they mark an earlier fall as belonging to an earlier word.
        self._request(
            pin,
            direction=line.Direction.INPUT,
            bias=line.Bias.PULL_DOWN,
            edge_detection=line.Edge.BOTH,
            event_clock=line.Clock.MONOTONIC,
        )
        self._fell_s[pin] = None

    def _request(self, pin: int, **settings: Any) -> None:
        try:
            self._requests[pin] = self._chip.request_lines(
                {pin: self._gpiod.LineSettings(**settings)},
                consumer=_CONSUMER,
                event_buffer_size=_QUEUED_EDGES,
            )
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) == errno.EBUSY:
                raise self._taken(pin) from error
            raise DeviceUnavailableError(
                f"cannot claim GPIO {pin} on {self._chip.path} ({error}): "
                "check the pins and `gpio_chip` in the config against `gpioinfo`"
            ) from error

    def _taken(self, pin: int) -> DeviceUnavailableError:
        holder = self._chip.get_line_info(pin).consumer
        if holder == _CONSUMER:
            return line_taken(pin, "another casedhole process")
        return line_taken(pin, f"`{holder or 'kernel'}`, a program or an overlay in config.txt")

    def _write(self, pin: int, high: bool) -> None:
        try:
            self._requests[pin].set_value(pin, self._levels[high])
        except OSError as error:
            raise HardwareError(f"cannot set GPIO {pin}: {error.strerror}") from error

    def _release(self) -> None:
        self._fell_s.clear()
        while self._requests:
            self._requests.popitem()[1].release()
        self._chip.close()

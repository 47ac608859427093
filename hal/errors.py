"""What the drivers and back ends raise."""


class HardwareError(Exception):
    """A part or a port did not do as asked."""


class DeviceUnavailableError(HardwareError):
    """A device, package or permission is missing or taken; the message says how to fix it."""


class ConverterError(HardwareError):
    """A converter's registers or words cannot be right."""

    def __init__(self, message: str, converter: str | None = None, remedy: str = "") -> None:
        message += f"; {remedy}" * bool(remedy)
        super().__init__(message if converter is None else f"{converter} converter: {message}")
        self.converter = converter
        """Its name, if the fault is one converter's alone."""


class ConverterTimeoutError(ConverterError):
    """DRDY did not fall in time."""


class InterlockError(HardwareError):
    """A driver refused a move that would be unsafe."""

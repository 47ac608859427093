"""The tool's temperature: read before each drive, and the reason to rest when it is too high."""

from hal.errors import HardwareError
from hal.linux.thermometer import read_celsius
from service.config.model import TemperatureSettings

COOLER_C = 2.0  # than the limit, before it goes on: or it would rest again at once


class Heat:
    """A failed sensor does not stop the job, since nobody may be near to mend it."""

    def __init__(self, settings: TemperatureSettings) -> None:
        self._settings = settings
        self.celsius: float | None = None
        """The last reading."""
        self.too_hot = False

    def read(self) -> str | None:
        """Read the sensor, if there is one, and return what is wrong, if anything."""
        if (sensor := self._settings.sensor) is None:
            return None
        try:
            self.celsius = read_celsius(sensor)
        except HardwareError as error:
            self.celsius, self.too_hot = None, False
            return f"{error}; going on with no temperature"
        if (limit_c := self._settings.limit_c) is None:
            return None
        self.too_hot = self.celsius > limit_c - COOLER_C * self.too_hot
        resting = (
            f"the tool is above temperature.limit_c ({limit_c:g} C), and rests until it is at "
            f"{limit_c - COOLER_C:g} C"
        )
        return resting if self.too_hot else None

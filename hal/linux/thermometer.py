"""A temperature from any sensor that Linux has a driver for."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hal.errors import DeviceUnavailableError, HardwareError

CLASSES = Path("/sys/class")
PLAUSIBLE_C = (-60.0, 300.0)
_MOST_BYTES = 64


def sensors() -> Iterator[tuple[str, Path]]:
    """Each hwmon chip and thermal zone: its name, and the file with its first temperature."""
    for pattern, naming, reading in (
        ("hwmon/hwmon*", "name", "temp*_input"),
        ("thermal/thermal_zone*", "type", "temp"),
    ):
        for folder in sorted(CLASSES.glob(pattern)):
            with suppress(OSError, ValueError):  # it has gone, or measures something else
                yield (folder / naming).read_text().strip(), min(folder.glob(reading))


def read_celsius(sensor: str) -> float:
    """Read a sensor by its name, or a file of millidegrees by its whole path.

    A name is looked up each time, since the folders' numbers change from boot to boot. A 1-Wire
    sensor takes most of a second, so this is not for the real-time loop.
    """
    path = Path(sensor) if sensor.startswith("/") else _find(sensor)
    try:
        if not path.is_file():
            raise DeviceUnavailableError(f"the thermometer {path} is not there")
        with path.open("rb") as file:
            celsius = int(file.read(_MOST_BYTES)) / 1000
    except OSError as error:
        raise HardwareError(f"the thermometer {sensor} fails: {error.strerror}") from error
    except ValueError:
        raise HardwareError(f"{path} does not hold thousandths of a degree") from None
    if not PLAUSIBLE_C[0] <= celsius <= PLAUSIBLE_C[1]:
        raise HardwareError(f"the thermometer {sensor} reads {celsius:g} C: check its wires")
    return celsius


def _find(name: str) -> Path:
    found = list(sensors())
    paths = [path for each, path in found if each == name]
    if len(paths) == 1:
        return paths[0]
    if paths:
        listed = " or ".join(map(str, paths))
        raise DeviceUnavailableError(f"several thermometers are called {name}: give {listed}")
    names = ", ".join(sorted({each for each, _ in found})) or "none"
    raise DeviceUnavailableError(f"no thermometer is called {name}: this computer has {names}")

"""A stored station's words, with the settings that they were taken under."""

from pathlib import Path

from service.config.measurement import MeasurementSettings
from service.errors import InputError
from service.station.entry import Entry
from service.station.recording import Recording
from service.store import Reader
from service.store.rows import DamagedError


def stored_station(store: Path, number: int | None) -> tuple[Entry, Recording, MeasurementSettings]:
    """The last unless told. The recording is that of its whole set-down."""
    with Reader(store) as reader:
        last = max((entry.id for entry in reader.entries()), default=0)
        if not 1 <= (number := last if number is None else number) <= last:
            held = f"its stations are 1 to {last}" if last else "it has none"
            raise InputError(f"{store} has no station{f' {number}' if number else ''}: {held}")
        try:
            entry, recording = reader.station(number)
            return entry, recording, MeasurementSettings.model_validate(reader.settings(entry.run))
        except DamagedError as error:
            raise InputError(f"station {number} of {store} is damaged: {error}") from None

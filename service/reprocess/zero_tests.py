"""Which of a store's zero tests apply to a station, and the crosstalk that they come to."""

import json
from contextlib import suppress
from functools import cache

from dsp.resistivity.crosstalk import Crosstalk
from service.config.measurement import MeasurementSettings
from service.config.model import Config
from service.station.processing import measure_crosstalk
from service.store import Reader
from service.store.rows import DamagedError


def wiring_of(config: Config) -> str:
    """What the crosstalk depends on that ``MeasurementSettings`` lack. A zero test is stored so."""
    wiring = config.board.wiring
    setup: list[object] = [config.backend, config.drive.current_a, len(wiring.bridges)]
    if wiring.short_pin is not None:  # it then includes the pick-up from the casing
        setup += ["shorted", config.amplifier.ground, config.station.algorithm]
    return json.dumps(setup)


def _electronics(settings: MeasurementSettings) -> object:
    """The rest of what it depends on."""
    return (
        settings.amplifier.model_dump(exclude={"output_limit_v"}),
        settings.converter,
        settings.drive.measuring_current_a,
        settings.drive.frequency_hz,
        settings.tool.taps,
    )


class ZeroTests:
    """Those of one store."""

    def __init__(self, store: Reader) -> None:
        self._store = store
        self._electronics = cache(
            lambda run: _electronics(MeasurementSettings.model_validate(store.settings(run)))
        )
        self.crosstalk = cache(self._crosstalk)

    def latest(self, config: Config) -> int | None:
        """The newest whole one that applies under this config."""
        for test in reversed(self._store.zero_tests()):
            with suppress(DamagedError):
                alike = self._electronics(test.run) == _electronics(config)
                if alike and test.setup == wiring_of(config) and self.crosstalk(test.number):
                    return test.number
        return None

    def _crosstalk(self, number: int | None) -> Crosstalk | None:
        return None if number is None else measure_crosstalk(self._store.zero_test(number))

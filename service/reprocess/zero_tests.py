"""Which of a store's zero tests apply to a station, and the crosstalk that they come to."""

import json
from contextlib import suppress
from functools import cache, lru_cache

from dsp.resistivity.crosstalk import Crosstalk, ZeroTests
from service.config.measurement import MeasurementSettings
from service.config.model import Config
from service.station.processing import FIT_VERSION, measure_crosstalk
from service.station.recording import Recording
from service.station.upkeep import StoredZeroTest
from service.store import Reader
from service.store.rows import DamagedError

MOST_POOLED = 500


def wiring_of(config: Config) -> str:
    """What the crosstalk depends on that ``MeasurementSettings`` lack. A zero test is stored so."""
    wiring = config.board.wiring
    setup: list[object] = [config.backend, config.drive.current_a, len(wiring.bridges)]
    if wiring.short_pin is not None:  # it then includes the pick-up from the casing
        setup += ["shorted", config.amplifier.ground, config.station.algorithm]
    return json.dumps(setup)


def _electronics(settings: MeasurementSettings) -> str:
    """The rest of what it depends on."""
    amplifier, drive = settings.amplifier, settings.drive
    channels = (settings.tool.taps, amplifier.part, amplifier.gain, amplifier.ground)
    return repr((channels, settings.converter, drive.measuring_current_a, drive.frequency_hz))


def fit_text(recording: Recording, settings: MeasurementSettings) -> str | None:
    """What a zero test found, to be stored beside its words; ``None`` if it cannot be trusted."""
    if (crosstalk := measure_crosstalk(recording, settings)) is None:
        return None
    found = {"version": FIT_VERSION, "duration_s": recording.duration_s}
    return json.dumps(found | {"crosstalk": crosstalk.to_dict()})


class ZeroTestPool:
    """The zero tests of one store. With ``from_words``, their stored fits are ignored."""

    def __init__(self, store: Reader, from_words: bool = False) -> None:
        self._store, self._from_words = store, from_words
        self._settings = cache(lambda run: MeasurementSettings.model_validate(store.settings(run)))
        self._listed: dict[int, StoredZeroTest] = {}
        self._found = cache(self._read)
        self._pooled = lru_cache(maxsize=4)(self._pool)
        self.kind = cache(self._kind)

    def latest(self, config: Config) -> int | None:
        """The newest sound one that applies under this config."""
        for test in reversed(self._store.zero_tests()):
            with suppress(DamagedError):
                alike = self.kind(test.number) == (wiring_of(config), _electronics(config))
                if alike and self._found(test.number):
                    return test.number
        return None

    def crosstalk(self, last: int | None, unix_s: float) -> Crosstalk | None:
        """At that time, by this test and the earlier ones of its kind."""
        pooled = None if last is None else self._pooled(last)
        return pooled.at(unix_s) if pooled else None

    def _kind(self, number: int) -> tuple[str, str]:
        test = self._test(number)
        return test.setup, _electronics(self._settings(test.run))

    def _test(self, number: int) -> StoredZeroTest:
        if number not in self._listed:
            self._listed = {test.number: test for test in self._store.zero_tests()}
        if number not in self._listed:
            raise DamagedError("its row in zero_tests is missing")
        return self._listed[number]

    def _pool(self, last: int) -> ZeroTests | None:
        tests, kind = [self._found(last)], self.kind(last)
        for number in sorted(self._listed, reverse=True):
            with suppress(DamagedError):
                if number < last and len(tests) < MOST_POOLED and self.kind(number) == kind:
                    tests.append(self._found(number))
        sound = [test for test in reversed(tests) if test]
        return ZeroTests(sound) if sound else None

    def _read(self, number: int) -> tuple[float, Crosstalk] | None:
        """The time of its middle, and what it found."""
        test, text = self._test(number), self._store.zero_test_fit(number)
        if self._from_words or not text or json.loads(text)["version"] != FIT_VERSION:
            text = fit_text(self._store.zero_test(number), self._settings(test.run))
        if text is None:
            return None
        fit = json.loads(text)
        return test.started_unix_s + fit["duration_s"] / 2, Crosstalk.from_dict(fit["crosstalk"])

from dataclasses import replace
from types import SimpleNamespace

import pytest

from service.config import load_config
from service.daemon.store_writer import StoreWriter
from service.store import Entry

NO_WORDS = SimpleNamespace(to_bytes=lambda: b"")


def add_result(store_writer, number, result):
    """Store a result as a planned station with no words."""
    entry = Entry(
        id=number,
        run=store_writer.run,
        origin="plan",
        depth_m=result.depth_m,
        started_unix_s=result.started_unix_s,
        started_monotonic_s=0.0,
        clock_step=False,
        simulated=True,
        zero_test=None,
        calibration=result.calibration,
    )
    store_writer.store.add_station(entry, NO_WORDS, replace(result, station=number))


@pytest.fixture
def stored(tmp_path):
    """Put a survey's results in a real store. Its raw words are of no interest here."""

    def store(survey, name="log"):
        config = tmp_path / f"{name}.yaml"
        config.write_text(f"backend: sim\nstore: {name}.sqlite\nwell: {{name: A-1}}\n")
        store_writer = StoreWriter(load_config(config))
        with store_writer.store:
            for number, result in enumerate(survey.stations, 1):
                add_result(store_writer, number, result)
        return tmp_path / f"{name}.sqlite"

    return store

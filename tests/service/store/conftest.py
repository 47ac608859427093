import shutil

import pytest

from service.daemon.store_writer import StoreWriter
from service.reprocess import finish
from service.store import Entry
from tests.service.acquisition.bench import Bench


@pytest.fixture(scope="session")
def master_store(tmp_path_factory):
    """Six stations and a zero test, in 2 ohm-m."""
    path = tmp_path_factory.mktemp("store") / "log.sqlite"
    bench = Bench(
        store=str(path),
        well={"name": "Ærø 7: 'north'"},
        station={"min_drive_s": 10, "max_drive_s": 12, "zero_test_s": 30},
        simulator={"chain": {"crosstalk_v": [50e-9, 0]}},
    )
    store_writer = StoreWriter(bench.config)
    bench.rig.set_down(None, 0)
    store_writer.keep_zero_test(bench.station().zero_test())
    for number in range(1, 7):
        depth_m = 2000 + number / 2
        entry = Entry(
            id=number,
            run=store_writer.run,
            origin="plan",
            depth_m=depth_m,
            started_unix_s=1.8e9 + 60 * number,
            started_monotonic_s=60.0 * number,
            clock_step=False,
            simulated=True,
            zero_test=store_writer.zero_test,
        )
        store_writer.keep(entry, bench.measure(depth_m).recording)
    store_writer.store.close()
    finish(path)  # as the daemon does when a plan ends
    return path


@pytest.fixture
def store(master_store, tmp_path):
    return shutil.copy(master_store, tmp_path / "a ?#% b.sqlite")

"""Flip one bit of a held job's store, start the supervisor on it, and see what follows."""

import argparse
import logging
import random
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from service.errors import InputError
from service.station.results import Survey
from service.store import Correction, read_survey, verify
from service.store.mending import PAGE_BYTES
from tests.service.daemon.replay import Instrument, fitting_once

PLAN = {"depths_m": [2000, 2000.5, 2001, 2001.5], "pause_s": 100}
TABLE_PAGES = (0x05, 0x0D)  # their first byte; the others hold little but words


def held_job(folder: Path) -> tuple[bytes, Survey]:
    instrument = Instrument(folder).start(until_s=290, plan=PLAN)
    instrument.until(lambda status: status.stations == 2 and status.state == "waiting")
    instrument.commands.hold()
    instrument.logbook.correct(Correction(kind="depth", station=1, depth_m=1999.0))
    instrument.logbook.set_time(1.8e9)
    instrument.at_rest()
    instrument.end()
    return instrument.store.read_bytes(), read_survey(instrument.store)


def outcome(folder: Path, damaged: bytes, whole: Survey) -> str:
    instrument, found, same = Instrument(folder), True, False
    instrument.store.write_bytes(damaged)
    with suppress(InputError):
        found = bool(verify(instrument.store).problems)
        same = read_survey(instrument.store) == whole
    if not (found or same):
        return "CHANGED THE LOG UNSEEN"
    try:
        instrument.start(plan=PLAN).at_rest()
        if instrument.replay.asked:
            return "DROVE UNASKED"
        if instrument.measure(2005).station < 3:
            return "USED A NUMBER AGAIN"
    except InputError:
        return "refused to start"
    finally:
        instrument.end()
    return "found by verify, and went on" if found else "harmless"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flips", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    logging.disable(logging.ERROR)
    rng, outcomes = random.Random(asked.seed), Counter[str]()
    with fitting_once(), tempfile.TemporaryDirectory() as folder:
        data, whole = held_job(Path(folder))
        pages = [at for at in range(0, len(data), PAGE_BYTES) if not at or data[at] in TABLE_PAGES]
        for _ in range(asked.flips):
            page, damaged = (
                rng.choice(pages),
                bytearray(data),
            )  # so that small tables get their share
            at = rng.choice([at for at in range(page, page + PAGE_BYTES) if data[at]])
            damaged[at] ^= 1 << (bit := rng.randrange(8))
            with tempfile.TemporaryDirectory() as scratch:
                outcomes[found := outcome(Path(scratch), bytes(damaged), whole)] += 1
            if found.isupper():
                print(f"bit {bit} of byte {at}: {found}")
    print(", ".join(f"{count} {what}" for what, count in outcomes.most_common()))


if __name__ == "__main__":
    main()

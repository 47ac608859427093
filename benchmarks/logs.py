"""How fast tables and logs are read. Run as ``python -m benchmarks.logs``."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lasio
import numpy as np

from service.formats.las import Curve, write_las
from service.formats.logs import read_log
from service.formats.table import Column, read_table


def seconds(job: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def reading_speed(folder: Path) -> None:
    values, table = np.random.default_rng(0).random((1_000_000, 3)), folder / "table.csv"
    np.savetxt(table, values, fmt="%.9g", delimiter=",", header="a,b,c", comments="")
    ours = seconds(lambda: read_table(table, [Column(name) for name in "abc"]))
    theirs = seconds(lambda: np.loadtxt(table, delimiter=",", skiprows=1))
    print(f"1,000,000 rows of CSV: {ours:.2f} s, {ours / theirs:.1f} times numpy.loadtxt")
    log = folder / "log.las"
    curves = [Curve(f"C{n}", "", "", part) for n, part in enumerate(values[:, 0].reshape(20, -1))]
    write_las(log, 0.1 * np.arange(50_000), curves)
    ours, theirs = seconds(lambda: read_log(log)), seconds(lambda: lasio.read(log))
    print(f"50,000 rows of 20 LAS curves: {ours:.2f} s, {ours / theirs:.1f} times lasio")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        reading_speed(Path(folder))


if __name__ == "__main__":
    main()

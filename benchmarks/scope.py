"""The scope's noise levels against the simulator's known ones, and on real electrode noise."""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from service.scope.sources import Line
from service.scope.view import View
from tests.service.acquisition.bench import Bench
from tests.service.scope.recordings import QUIET_ARRAY, electrode, listened, trace

PUMP_V, MAINS_V = 1e-6, 100e-6  # in the simulator's field noise


def is_right(line: Line, true_v: dict[str, float]) -> bool:
    """Whether it is given to its source, and sized within 10 %."""
    return abs((line.source_amplitude_v or 0) / true_v.get(line.source, np.inf) - 1) < 0.1


def simulated(name: str, tool: dict[str, object], noise: str, seeds: range) -> None:
    ratios, errors, tones, named, false = defaultdict(list), defaultdict(list), 0, 0, 0
    for seed in seeds:
        simulator = {"seed": seed, "noise": noise, "model": "line"}
        bench = Bench(simulator=simulator, **tool)
        station = View(bench.measure().recording, bench.config, simulated=True)
        views = {"listening": listened(simulator=simulator, **tool), "station": station}
        for what, view in views.items():
            for each in view.traces:
                found, sigma, expected = each.level
                key = what, each.current, each.channel.kind
                ratios[key].append(found / expected)
                errors[key].append((found - expected) / sigma)
                if each.channel.kind == "segment":
                    true = {"a pump or vibration": PUMP_V, "50 Hz mains, aliased": MAINS_V}
                    true = true if noise == "field" else {}
                    right = sum(is_right(line, true) for line in each.tones)
                    tones, named = tones + len(true), named + right
                    false += len(each.tones) - right
    print(f"{name}, {noise} noise: {named} of {tones} tones right, {false} others")
    for key, found in ratios.items():
        rms = np.sqrt(np.mean(np.square(errors[key])))
        print(
            f"  {', '.join(key):28} n {len(found):3}  {np.mean(found):.3f}  rms {rms:.2f} sigma",
            flush=True,
        )


def real(folder: Path) -> None:
    view, frequency_hz, power = electrode(folder)
    upper = trace(view, "upper")
    for low, high in ((0.3, 1), (1, 3), (3, 8), (10, 18)):
        band = (frequency_hz >= low) & (frequency_hz < high)
        ratios = upper.spectrum.level(low, high)[0] / np.sqrt(power[:, band].mean(axis=1))
        print(f"electrode, {low} to {high} Hz: {ratios.round(3)} of Welch's, then with spikes")
    print(f"  {upper.spectrum.spikes} spikes, {upper.spectrum.steps} steps")
    for line in upper.tones:
        print(f"  {line.frequency_hz:.3f} Hz, {line.amplitude_v:.2g} V: {line.source}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--data", type=Path, help="The folder that holds noise/.")
    options = parser.parse_args()
    if options.data:
        real(options.data)
    seeds = range(200, 200 + options.seeds)
    for noise in ("bench", "field") if seeds else ():
        simulated("INA101, 3 taps", {}, noise, seeds)
        simulated("AD8428, 8 taps", QUIET_ARRAY, noise, seeds)


if __name__ == "__main__":
    main()

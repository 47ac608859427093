"""What the scope shows of one recording, for the terminal, for scripts and for the page."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from service.config.measurement import MeasurementSettings
from service.scope.sources import Line
from service.scope.stored import stored_station
from service.scope.traces import ADVICE, Trace, traces_of
from service.station.entry import Entry
from service.station.recording import Recording

Row = dict[str, Any]


@dataclass(frozen=True)
class View:
    """Of a stored station, or with no entry of the tool as it listened."""

    recording: Recording
    settings: MeasurementSettings
    simulated: bool
    entry: Entry | None = None

    @classmethod
    def of_station(cls, store: Path, number: int | None) -> Self:
        """The last unless told."""
        entry, recording, settings = stored_station(store, number)
        return cls(recording, settings, entry.simulated, entry)

    @cached_property
    def traces(self) -> list[Trace]:
        return traces_of(self.recording, self.settings)

    @property
    def title(self) -> str:
        what = f"Station {self.entry.id}" if self.entry else "Listening"
        part, rate_hz = self.settings.amplifier.figures.name, 1 / self.recording.period_s
        return f"{what}: {part}, {rate_hz:.4g} words a second" + ", simulated" * self.simulated

    def rows(self, waveforms: bool = True) -> list[Row]:
        """One for each channel and state of the current."""
        shared: Row = {"station": self.entry and self.entry.id, "simulated": self.simulated}
        shared |= {"word_rate_hz": 1 / self.recording.period_s}
        return [shared | trace.as_row(waveforms) for trace in self.traces]

    def noise_table(self) -> list[Row]:
        """The single figures, in the unit in which a data sheet gives them."""
        return [
            {
                "channel": row["channel"],
                "current": row["current"],
                "noise_nv_per_rthz": _rounded(1e9 * row["noise_v_per_rthz"]),
                "sigma": _rounded(1e9 * row["noise_sigma_v_per_rthz"], 2),
                "expected": _rounded(1e9 * row["expected_noise_v_per_rthz"]),
                "offset_uv": row["offset_v"] and _rounded(1e6 * row["offset_v"]),
            }
            | {key: row[key] for key in ("spikes", "steps", "verdict")}
            for row in map(Trace.summary, self.traces)
        ]

    def tone_table(self) -> list[Row]:
        """Each tone once, in the channel in which it is strongest."""
        return [
            {
                "tone_hz": round(line.frequency_hz, 2),
                "amplitude_uv": _rounded(1e6 * line.amplitude_v),
                "strongest_in": trace.channel.name,
                "current": " and ".join(sorted(states)),
                "source_hz": round(line.source_hz, 2),
                "source_uv": line.source_amplitude_v and _rounded(1e6 * line.source_amplitude_v),
                "likely_source": line.source,
            }
            for line, trace, states in self._tones
        ]

    def remarks(self) -> list[str]:
        """What went wrong, and what to do about whatever was found."""
        recording = self.recording
        found = [*filter(None, [recording.note]), *recording.faults]
        if recording.lost_words:
            found.append(f"{recording.lost_words} words were lost")
        found += [
            f"tap {tap}: its contact is noisy, so clean it or set the tool down again"
            for tap in self._noisy_taps
        ]
        found += [
            f"{trace.channel.name}: {ADVICE[trace.verdict]}"
            for trace in self.traces
            if trace.verdict != "ok" and not self._is_explained(trace)
        ]
        advised = {line.advice: line for line, *_ in reversed(self._tones)}
        found += [
            f"{line.frequency_hz:.3g} Hz: {line.advice}" for line in reversed(advised.values())
        ]
        if not self._tones and any(trace.spectrum for trace in self.traces):
            found.append("no tone stands out of the noise")
        return list(dict.fromkeys(found))

    def _is_explained(self, trace: Trace) -> bool:
        """By why the recording ended, by a tap, or for a difference by one of its segments."""
        top = trace.channel.columns[0]
        if trace.verdict == "noisy" and {top, top + 1} & {*self._noisy_taps}:
            return True
        if trace.verdict == "no words" and self.recording.note:
            return True
        return trace.channel.kind == "difference" and any(
            other.channel.columns[0] in trace.channel.columns and other.verdict != "ok"
            for other in self.traces
            if other.channel.kind == "segment" and other.current == trace.current
        )

    @cached_property
    def _noisy_taps(self) -> list[int]:
        """An inner contact's noise is in its two segments with opposite signs.

        So their difference has twice their summed power, where separate noises give it once.
        """
        noisy = {
            (t.current, t.channel.columns): t.level[0] for t in self.traces if t.verdict == "noisy"
        }
        found = set()
        for (current, columns), level in noisy.items():
            sides = [noisy.get((current, (column,)), math.inf) for column in columns]
            if len(columns) == 2 and level**2 > 1.5 * (sides[0] ** 2 + sides[1] ** 2):
                found.add(columns[1])
        return sorted(found)

    @cached_property
    def _tones(self) -> list[tuple[Line, Trace, set[str]]]:
        """Strongest first. One that a segment has is given as the segment has it."""
        heard = [(line, trace) for trace in self.traces for line in trace.tones]
        heard.sort(key=lambda each: (each[1].channel.kind != "segment", -each[0].amplitude_v))
        found: list[tuple[Line, Trace, set[str]]] = []
        for line, trace in heard:
            for known, first, states in found:
                widths_hz = (
                    each.spectrum.resolution_hz for each in (first, trace) if each.spectrum
                )
                if abs(known.frequency_hz - line.frequency_hz) < max(widths_hz) / 2:
                    states.add(trace.current)
                    break
            else:
                found.append((line, trace, {trace.current}))
        return found


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")

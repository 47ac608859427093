"""Where a tone in the words is likely to have come from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.detection import Tone
from dsp.detection.fit import MAINS_HZ
from dsp.detection.planning import alias_hz

MAINS_WANDER = 0.004  # of its frequency: a grid keeps within this, though a generator may not
MOST_HARMONIC = 7
LONE_HARMONIC = 3  # rectifiers and transformers give these without the mains itself
MOST_PUMP_HZ = 15.0
LEAST_GAIN = 1e-4  # of the converter's filter. Nearer its notch, the size ahead of it is unknown.


@dataclass(frozen=True)
class Line:
    """A tone as the words show it, and as it may have been ahead of the converter."""

    frequency_hz: float
    amplitude_v: float
    amplitude_sigma_v: float
    source: str
    source_hz: float
    """Differs from ``frequency_hz`` if the tone is taken for an alias."""
    source_amplitude_v: float | None
    """With the loss in the converter's filter put back."""
    aliases_hz: tuple[float, float]
    """The lowest other frequencies that would look the same in the words."""
    advice: str


def identify(
    tones: Sequence[tuple[Tone, float]], rate_hz: float, within_hz: float, drive_hz: float | None
) -> tuple[Line, ...]:
    """Name tones that come strongest first. ``drive_hz`` is ``None`` with the current off."""
    lines: list[Line] = []
    for tone, sigma_v in tones:
        seen_hz = tone.frequency_hz
        source, source_hz, advice = next(_candidates(seen_hz, rate_hz, within_hz, drive_hz, lines))
        gain = abs(float(np.sinc(source_hz / rate_hz))) ** 3
        lines.append(
            Line(
                frequency_hz=seen_hz,
                amplitude_v=tone.amplitude_v,
                amplitude_sigma_v=sigma_v,
                source=source,
                source_hz=source_hz,
                source_amplitude_v=tone.amplitude_v / gain if gain > LEAST_GAIN else None,
                aliases_hz=(rate_hz - seen_hz, rate_hz + seen_hz),
                advice=advice,
            )
        )
    return tuple(lines)


def _unfolded(seen_hz: float, near_hz: float, rate_hz: float) -> float:
    """Of the frequencies that look like ``seen_hz``, the nearest to ``near_hz``."""
    centre_hz = rate_hz * round(near_hz / rate_hz)
    return min(centre_hz - seen_hz, centre_hz + seen_hz, key=lambda hz: abs(hz - near_hz))


def _candidates(
    seen_hz: float, rate_hz: float, within_hz: float, drive_hz: float | None, known: Sequence[Line]
) -> Iterator[tuple[str, float, str]]:
    """The sources that fit, likeliest first, each with its frequency and what to do about it."""

    def fits(true_hz: float, slack_hz: float = 0.0) -> bool:
        return abs(alias_hz(true_hz, rate_hz) - seen_hz) < within_hz / 2 + slack_hz

    def harmonic(name: str, order: int, of_hz: float) -> tuple[str, float]:
        true_hz = _unfolded(seen_hz, order * of_hz, rate_hz)
        aliased = ", aliased" * (true_hz > rate_hz / 2)
        return f"harmonic {order} of " * (order > 1) + name + aliased, true_hz

    for order in range(1, MOST_HARMONIC + 1):
        for line in known if order > 1 else ():
            if line.source_hz == line.frequency_hz and fits(order * line.source_hz):
                name = f"the tone at {line.frequency_hz:.3g} Hz"
                yield *harmonic(name, order, line.source_hz), line.advice
        for mains_hz in MAINS_HZ:
            name, nominal_hz = f"{mains_hz:g} Hz mains", order * mains_hz
            likely = order <= LONE_HARMONIC or any(name in line.source for line in known)
            # Next to nothing passes the filter's notches, so a slow tone is never mains.
            passes = alias_hz(nominal_hz, rate_hz) > 1
            if likely and passes and fits(nominal_hz, MAINS_WANDER * nominal_hz):
                advice = f"set converter.word_rate_hz to {mains_hz:g}, which rejects it"
                yield *harmonic(name, order, mains_hz), advice
    if drive_hz and (order := round(seen_hz / drive_hz)) and fits(order * drive_hz):
        advice = "if it is absent with the current off, check the bridge and the regulator"
        yield f"harmonic {order} of the drive", seen_hz, advice
    if seen_hz < MOST_PUMP_HZ:
        advice = "stop the pump or steady the tool; `drive.frequency_hz: auto` keeps clear of it"
        yield "a pump or vibration", seen_hz, advice
    advice = "listen again at another converter.word_rate_hz: an alias moves, a true tone stays"
    yield f"a motor, or an alias of {rate_hz - seen_hz:.3g} Hz", seen_hz, advice

"""The accuracy report: what the tool reads of known resistors, beside what it should."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from dsp.flags import Flag, ordered
from dsp.resistivity import Resistivity
from dsp.resistivity.transverse import SIGNIFICANT_SIGMAS
from service.bench.calibrate import right_readings_ohmm
from service.bench.session import Prompt, Session, fixture_of, with_leak
from service.config.model import Config
from service.station.calibration import Calibration
from service.station.upkeep import StoredCalibration

LEAKS_OHM = (10.0, 20.0, 49.9, 100.0, 200.0)  # those of the parts list
MOST_SIGMAS = 3.0  # beyond the tolerance


@dataclass(frozen=True)
class Row:
    """One resistor on one inner tap. Errors and scatter are shares of the right reading."""

    leak_ohm: float
    tap: int
    right_ohmm: float
    read_ohmm: float | None
    """From the mean conductivity of the repeats, if that is clear of the noise."""
    error: float | None
    error_sigma: float | None
    scatter: float | None
    """Of one reading, as the repeats show it."""
    sigma: float | None
    """Of one reading, as the tool states it."""
    repeats: int
    drive_s: float
    result: str
    """``pass`` or ``fail``, or ``beyond range`` if the noise hides the leak."""
    flags: tuple[Flag, ...]


def measure(
    config: Config,
    session: Session,
    prompt: Prompt,
    calibration: Calibration | None,
    leaks_ohm: Sequence[float],
    repeats: int,
    tolerance: float,
) -> Iterator[Row]:
    """Take the user through the resistors."""
    for each in [with_leak(config, leak_ohm) for leak_ohm in leaks_ohm]:
        fixture = fixture_of(each)
        prompt(f"Fit {fixture.leaks_ohm[0]:g} ohm from each inner tap to the return")
        taken = session.measure(each, repeats)
        voltages = [
            calibration.applied_to(t.voltages, t.shunt_measured) if calibration else t.voltages
            for t in taken
        ]
        for tap, right_ohmm in enumerate(right_readings_ohmm(fixture, calibration), 1):
            own, whole = (
                [fixture.read(at, tap) for v in voltages if (at := v.station(tap, with_zero_error))]
                for with_zero_error in (False, True)
            )
            flags = [flag for t in taken for flag in t.flags[tap - 1] if flag != Flag.IMPRECISE]
            yield Row(
                fixture.leaks_ohm[tap - 1],
                tap,
                right_ohmm,
                *(figures := _figures(right_ohmm, own, whole)),
                repeats,
                float(np.mean([t.drive_s for t in taken])),
                _judged(*figures[1:3], tolerance),
                ordered(flags),
            )


def _figures(
    right_ohmm: float, own: Sequence[Resistivity], whole: Sequence[Resistivity]
) -> tuple[float | None, float | None, float | None, float | None, float | None]:
    """The reading, its error with that error's sigma, the scatter and the stated sigma.

    Conductivities are averaged, since theirs is the Gaussian error. The zero test's is common to
    all the repeats, so it does not shrink with them.
    """
    rows = [
        (one.conductivity_s_per_m, one.conductivity_sigma_s_per_m, both.conductivity_sigma_s_per_m)
        for one, both in zip(own, whole, strict=True)
        if one.conductivity_s_per_m is not None
    ]
    if not rows:
        return None, None, None, None, None
    shares, own_sigmas, whole_sigmas = right_ohmm * np.array(rows, dtype=float).T
    mean, noise2 = float(shares.mean()), float(np.mean(own_sigmas**2))
    sigma = math.sqrt(noise2 / len(rows) + max(float(np.mean(whole_sigmas**2)) - noise2, 0.0))
    scatter = float(shares.std(ddof=1)) if len(rows) > 1 else None
    if mean <= SIGNIFICANT_SIGMAS * sigma:
        return None, None, sigma, scatter, math.sqrt(noise2)
    return right_ohmm / mean, 1 / mean - 1, sigma / mean**2, scatter, math.sqrt(noise2)


def _judged(error: float | None, sigma: float | None, tolerance: float) -> str:
    if error is not None and sigma is not None:
        return "pass" if abs(error) <= tolerance + MOST_SIGMAS * sigma else "fail"
    hidden = sigma is not None and (SIGNIFICANT_SIGMAS + MOST_SIGMAS) * sigma > 1
    return "beyond range" if hidden else "fail"


def _percent(share: float | None, form: str = ".2f") -> str:
    return "-" if share is None else format(100 * share, form)


def _heading(config: Config, stored: StoredCalibration | None, tolerance: float) -> list[str]:
    def day(unix_s: float) -> str:
        return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(unix_s))

    tool, fixture = config.tool, fixture_of(config)
    ends = " and ".join("open" if ohm == math.inf else f"{ohm:g} Ω" for ohm in fixture.ends_ohm)
    return [
        f"Tool {tool.serial or '(no serial)'}: {tool.taps} taps {tool.spacing_m:g} m apart, "
        f"{config.amplifier.figures.name}, {config.drive.current_a:g} A",
        f"Fixture: a bar of {1e6 * fixture.ohm_per_m:.4g} µΩ/m, its ends {ends} to the return",
        f"Calibration {stored.number} of {day(stored.made_unix_s)}" if stored else "Not calibrated",
        f"Zero test of {config.station.zero_test_s:g} s"
        if config.station.zero_test_s
        else "No zero test: crosstalk is in the readings",
        f"A reading passes within {100 * tolerance:g} % and three sigmas of its resistor times the "
        "spacing",
        f"{day(time.time())}, casedhole {version('casedhole')}",
    ]


def draw(
    path: Path,
    rows: Sequence[Row],
    config: Config,
    stored: StoredCalibration | None,
    tolerance: float,
    warn: Callable[[str], None],
) -> None:
    """One page: what was tested, the readings and their errors, and the table."""
    from service.plots.style import GREY, INK, RED, figure_at, fonts_for, plain

    heading = _heading(config, stored, tolerance)
    families, warnings = fonts_for(path, heading)
    for warning in warnings:
        warn(warning)
    table_in = 0.22 * (len(rows) + 2)
    with figure_at(path, 8.27, 5.4 + table_in, families) as figure:
        axes = figure.subplot_mosaic(
            [["text", "text"], ["read", "error"], ["table", "table"]],
            height_ratios=[1.2, 3.2, table_in],
        )
        title = "Accuracy on the fixture" + ": SIMULATED, not a board" * config.simulated
        figure.suptitle(title, fontsize=13, color=RED if config.simulated else INK)
        axes["text"].text(0, 1, "\n".join(map(plain, heading)), va="top", linespacing=1.5)
        span = [min(r.right_ohmm for r in rows) / 2, max(r.right_ohmm for r in rows) * 2]
        axes["read"].loglog(span, span, color=GREY, linewidth=0.8)
        axes["error"].axhspan(-100 * tolerance, 100 * tolerance, color=GREY, alpha=0.2)
        taps = sorted({row.tap for row in rows})
        for tap in taps:
            read = [
                (r.right_ohmm, r.read_ohmm, r.error, r.error_sigma) for r in rows if r.tap == tap
            ]
            right_ohmm, read_ohmm, error, sigma = np.array(read, dtype=float).T
            aside = 1.08 ** (tap - np.mean(taps))
            (dots,) = axes["read"].plot(right_ohmm, read_ohmm, "o", mfc="none", label=f"tap {tap}")
            axes["error"].errorbar(
                right_ohmm * aside,
                100 * error,
                100 * sigma,
                fmt="o",
                ms=3,
                capsize=2,
                color=dots.get_color(),
            )
        axes["read"].set(xlabel="Right reading (Ω·m)", ylabel="Read (Ω·m)", xlim=span)
        axes["error"].set(xlabel="Right reading (Ω·m)", ylabel="Error and its sigma (%)")
        axes["error"].set(xscale="log", xlim=span)
        if len(taps) > 1:
            axes["read"].legend()
        columns = (
            "Resistor (Ω),Tap,Right (Ω·m),Read (Ω·m),Error (%),Scatter (%),Sigma (%),Drive,Result"
        )
        cells = [
            [
                f"{row.leak_ohm:g}",
                str(row.tap),
                f"{row.right_ohmm:.5g}",
                "-" if row.read_ohmm is None else f"{row.read_ohmm:.5g}",
                _percent(row.error, "+.2f"),
                _percent(row.scatter, ".2g"),
                _percent(row.sigma, ".2g"),
                f"{row.repeats} x {row.drive_s:.0f} s",
                row.result + "*" * bool(row.flags),
            ]
            for row in rows
        ]
        table = axes["table"].table(cells, colLabels=columns.split(","), loc="upper center")
        table.auto_set_font_size(False)
        table.set_fontsize(8)
        for cell in table.get_celld().values():
            cell.set(edgecolor=GREY, linewidth=0.4, height=1 / (len(rows) + 2))
        if flags := ordered(flag for row in rows for flag in row.flags):
            axes["table"].text(0, 0, f"* Some readings were flagged: {', '.join(flags)}", size=8)
        for name in ("text", "table"):
            axes[name].axis("off")

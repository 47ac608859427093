"""From a log's fits to its beds, each with its whole uncertainty and its flags."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.special import chdtrc

from dsp.arrays import Bools, Floats, Ints
from dsp.earth import Cement, Tool, Well
from dsp.earth.parts import require_within
from dsp.errors import DataError
from dsp.flags import Flag, Use, barring, ordered
from dsp.resistivity import ArrayVoltages, Setup, StageVoltages
from dsp.resistivity.transverse import BOUND_SIGMAS, FIRM_SIGMAS, SIGNIFICANT_SIGMAS, read_set_down
from dsp.survey.beds import Beds
from dsp.survey.blocking import Boundary
from dsp.survey.earth import COARSE, MOST_SHEATH, USUAL_K, Earth, Profile
from dsp.survey.equations import Errors
from dsp.survey.fit import Fit, fit_survey
from dsp.survey.pipe import Pipe
from dsp.survey.readings import GAP_M, LEAST_DEPTHS, SetDown, between

MAX_STATIONS = 20_000

_OF_ONE_LEAK = (Flag.NEGATIVE_LEAK, Flag.SET_ASIDE)
_THINNEST_M = 0.005
_DOUBTFUL_SHEATH = 0.8
_OF_SHEATH = 0.02  # one sigma of its resistance
_POOR_MEAN_SQUARE, _CHANCE = 2.0, 1e-4
_FITTING_STEPS = 150  # the work of a fit, beside its set-downs; progress is only a guess
# A halo's contrast, that of the bed that casts it, its thickness, and the sheath to try for it.
_SLIGHT, _STRONG, _HALO_M = 1.6, 3.0, 3.0
_TRIAL_SHARE, _TRIAL_THICKNESS_M, _TRIAL_SET_DOWNS = 0.2, 0.025, 30
_LEAST_SAVING, _LEAST_SHARE = 22.0, 0.15  # in chi-squared, and of the whole


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What is known of the survey beside its voltages and its well."""

    boundaries: tuple[Boundary, ...] = ()
    """Others are added, and these moved, only where the stations demand it."""
    boundary_shift_m: float | None = None
    """Added to them; ``None`` to find it."""
    depth_sigma_m: float | None = None
    """Of each station's depth; ``None`` to estimate it from the misfit."""
    potential_sigma: float = 0.05
    """Of the potential's scale, relative to it. It is dropped if the currents contradict it."""
    offset_sigma_v: float = 0.0
    """Of an error in the segments' difference that every station shares."""
    potential_explained: bool = False
    """Whether a wrong potential is known to be wrong in scale alone, and so needs no flag."""

    def __post_init__(self) -> None:
        require_within("the depth's sigma", self.depth_sigma_m or 0.0, 0.0, 0.5, "m")
        require_within("the potential's sigma", self.potential_sigma, 1e-4, 1.0)
        require_within("the offset's sigma", self.offset_sigma_v, 0.0, 1e-6, "V")
        for depth_m in (*(b.depth_m for b in self.boundaries), self.boundary_shift_m or 0.0):
            require_within("a boundary's depth or shift", depth_m, -1e5, 1e5, "m")

    def applied_to(self, voltages: ArrayVoltages | StageVoltages) -> ArrayVoltages:
        """The voltages with the shared error, unless they bring their own."""
        array = ArrayVoltages.of(voltages)
        if not self.offset_sigma_v or array.zero_error_v is not None:
            return array
        each_v = self.offset_sigma_v / math.sqrt(2) * np.eye(array.taps - 1)
        return replace(array, zero_error_v=each_v)


@dataclass(frozen=True, kw_only=True)
class FittedBed:
    """One bed. A value that cannot be trusted is ``None``, and a flag says why."""

    top_m: float
    bottom_m: float
    resistivity_ohmm: float | None = None
    sigma_ohmm: float | None = None
    conductivity_s_per_m: float | None = None
    """Signed, and given even below the noise: unlike the resistivity, its error is Gaussian."""
    conductivity_sigma_s_per_m: float | None = None
    flags: tuple[Flag, ...] = ()
    lower_bound_ohmm: float | None = None
    """Given in place of the resistivity when the conductivity is lost in the noise."""
    top_sigma_m: float | None = None
    """``None`` unless the fit placed this boundary."""

    def with_conductivity(self, s_per_m: float, noise_s_per_m: float) -> "FittedBed":
        """This bed with a conductivity, and the resistivity and flags that follow from it."""
        flags = list(self.flags)
        ohmm = bound_ohmm = None
        if s_per_m > SIGNIFICANT_SIGMAS * noise_s_per_m:
            ohmm = 1 / s_per_m
            flags += [Flag.WEAK_LEAK] * (s_per_m < FIRM_SIGMAS * noise_s_per_m)
        elif s_per_m < -SIGNIFICANT_SIGMAS * noise_s_per_m:
            flags.append(Flag.NEGATIVE_LEAK)
        else:
            flags.append(Flag.BELOW_NOISE)
            bound_ohmm = 1 / (max(s_per_m, 0.0) + BOUND_SIGMAS * noise_s_per_m)
        return replace(
            self,
            resistivity_ohmm=ohmm,
            sigma_ohmm=ohmm and noise_s_per_m * ohmm**2,
            conductivity_s_per_m=s_per_m,
            conductivity_sigma_s_per_m=noise_s_per_m,
            flags=ordered(flags),
            lower_bound_ohmm=bound_ohmm,
        )

    def scaled(self, factor: float, relative_sigma: float) -> "FittedBed":
        """With the conductivity multiplied by a factor that is itself uncertain."""
        if self.conductivity_s_per_m is None or self.conductivity_sigma_s_per_m is None:
            return self
        s_per_m = factor * self.conductivity_s_per_m
        sigma = math.hypot(factor * self.conductivity_sigma_s_per_m, relative_sigma * s_per_m)
        return replace(
            self,
            resistivity_ohmm=self.resistivity_ohmm and 1 / s_per_m,
            sigma_ohmm=self.resistivity_ohmm and sigma / s_per_m**2,
            conductivity_s_per_m=s_per_m,
            conductivity_sigma_s_per_m=sigma,
            lower_bound_ohmm=self.lower_bound_ohmm and self.lower_bound_ohmm / factor,
        )


@dataclass(frozen=True, kw_only=True)
class IntervalFit:
    """How well the beds explain one run of stations. The arrays are in order of depth."""

    stations: Ints
    """Places in the list that was given. An array's set-down counts once for each depth."""
    depth_m: Floats
    leak_misfit: Floats
    """In sigmas."""
    through_misfit: Floats
    """In sigmas."""
    potential_misfit: Floats
    """Relative, after the ratio has been taken out."""
    set_aside: Bools
    """Where the leak fitted nothing and was left out."""
    k_factor: Floats
    """The measured transverse resistance over the resistivity, leaving out any cement."""
    potential_ratio: float
    """The measured potential over the one that the currents imply."""
    potential_ratio_sigma: float
    potential_mismatch: bool
    sheathed: bool
    """Whether a resistive sheath that was not described explains the stations better."""
    errors: Errors
    boundary_shift_m: float
    boundaries_changed: int
    """How many had to be moved, or added to those given."""

    @property
    def misfit(self) -> float:
        """The root mean square of the leaks' misfit: about one if noise is all that is left."""
        return float(np.sqrt(np.mean(self.leak_misfit[~self.set_aside] ** 2)))


@dataclass(frozen=True)
class Inversion:
    """Beds from the top down. Where no station looked there is no bed."""

    beds: tuple[FittedBed, ...]
    intervals: tuple[IntervalFit, ...]

    def column(self, name: str) -> Floats:
        """A field of every bed, with NaN for null."""
        return np.array([getattr(bed, name) for bed in self.beds], dtype=float)

    def bed_at(self, depth_m: Floats) -> Ints:
        """The place in ``beds`` of each depth's bed, or -1; on a boundary, the lower bed's."""
        tops_m, bottoms_m = self.column("top_m"), self.column("bottom_m")
        place = np.searchsorted(tops_m, depth_m, side="right") - 1
        return np.asarray(np.where(depth_m <= bottoms_m[place], place, -1), dtype=np.int64)


def invert(
    stations: Sequence[tuple[float | None, StageVoltages | ArrayVoltages]],
    tool: Tool,
    well: Well,
    hints: Hints | None = None,
    flags: Sequence[Sequence[Flag]] | None = None,
    advance: Callable[[float], None] = lambda share: None,
) -> Inversion:
    """The beds that explain these (depth, voltages), which may come in any order and repeat.

    ``well`` gives what is known: the casing's radius, the shoe, the electrodes, the cement, and
    the shape of the rock beyond the log. ``flags`` are those that each station already has.
    ``advance`` is told the share of the work that is done.
    """
    require_few_enough(len(stations) * (tool.taps - 2))
    hints, table = hints or Hints(), []
    setup = Setup(tool, well.casing, well.shoe_depth_m, surface=well.surface, outer=well.outer)
    for (depth_m, voltages), own in zip(stations, flags or [()] * len(stations), strict=True):
        readings = read_set_down(array := hints.applied_to(voltages), setup, depth_m)
        table.append(SetDown(depth_m, array, readings, [own] * len(readings)))
    inversion = beds_of(table, setup, well, hints, None, stepper(len(table), advance))
    advance(1.0)
    return inversion


def require_few_enough(stations: int) -> None:
    if stations > MAX_STATIONS:
        raise DataError(f"there are {stations} stations, but an inversion takes {MAX_STATIONS}")


def stepper(set_downs: int, advance: Callable[[float], None]) -> Callable[[], None]:
    """A function to call at each step of the work, which tells ``advance`` the share done."""
    steps = count(1)
    return lambda: advance(-math.expm1(-next(steps) / (2 * set_downs + _FITTING_STEPS)))


def beds_of(
    table: Sequence[SetDown],
    setup: Setup,
    well: Well,
    hints: Hints,
    fits: Sequence[Fit] | None,
    advance: Callable[[], None],
) -> Inversion:
    """The beds in the ``fits`` of a table. It is fitted here if they are missing, or too sparse."""
    placed = sorted((one.centre_m, i) for i, one in enumerate(table) if one.centre_m is not None)
    steps_m = np.diff([depth_m for depth_m, _ in placed])
    gap_m = max(GAP_M, 3 * float(np.median(steps_m[steps_m > 0.02])) if steps_m.any() else 0.0)
    if fits is None or gap_m > GAP_M:
        fits = fit_survey(
            table, setup, well, advance, depth_sigma_m=hints.depth_sigma_m, gap_m=gap_m
        ).fits
    kept: list[Fit] = []  # of two that overlap, the longer
    for fit in sorted((fit for fit in fits if fit.check), key=lambda fit: -len(fit.run.places)):
        top_m, bottom_m = fit.rock.edges_m[[0, -1]]
        if all(bottom_m <= one.rock.edges_m[0] or top_m >= one.rock.edges_m[-1] for one in kept):
            kept.append(fit)
    hidden_m = [
        depth_m
        for centre_m, place in placed
        for depth_m, flags in zip(setup.tool.depths_m(centre_m), table[place].flags, strict=True)
        if setup.hidden(depth_m) or Flag.OUTER_STRING in flags
    ]
    if not kept and not hidden_m:
        raise DataError(
            f"an inversion needs good stations at {LEAST_DEPTHS} or more depths close together and "
            f"within the pipe, but of {len(table)} stations {len(placed)} have a depth, and "
            f"{sum(any(table[place].usable) for _, place in placed)} of those have sound voltages"
        )
    beds, intervals = [], []
    for fit in sorted(kept, key=lambda fit: fit.run.centre_m[0]):
        found = Beds(fit, hints.potential_sigma, advance).find(
            hints.boundaries, hints.boundary_shift_m
        )
        sheathed = not found.refine().is_gradual and _sheath_fits_better(found, hints, advance)
        intervals.append(_summary(found, hints, sheathed))
        flags = [flags for place in fit.run.places for flags in table[place].flags]
        beds += _fitted_beds(found, intervals[-1], flags, hints)
    if hidden_m:
        top_m, bottom_m = min(hidden_m) - setup.tool.spacing_m, max(hidden_m) + setup.tool.spacing_m
        if (bottom_m := min(bottom_m, beds[0].top_m) if beds else bottom_m) > top_m:
            beds.insert(0, FittedBed(top_m=top_m, bottom_m=bottom_m, flags=(Flag.OUTER_STRING,)))
    return Inversion(tuple(beds), tuple(intervals))


def _order(fit: Fit) -> Ints:
    """The usable ones among a run's depths, from the top down."""
    usable = np.flatnonzero(fit.run.usable.ravel())
    return usable[np.argsort(fit.run.taps_m[:, 1:-1].ravel()[usable], kind="stable")]


def _summary(beds: Beds, hints: Hints, sheathed: bool) -> IntervalFit:
    """The misfits, with a station's own sigma as the measure wherever it gave one."""
    fit, run, (pulls, spread) = beds.fit, beds.fit.run, beds.solved.scores
    assert fit.check
    ways = -np.diff(np.eye(run.shares.shape[1]), axis=0)
    # Each leak's misfit is against what all the other readings make it.
    weights = np.einsum("wi,nij,wj->nw", ways, spread, ways).clip(1e-3)
    more = 2 * between(run.per_volt) * fit.noise.errors.noise_v**2 * fit.noise.stated
    own = np.einsum("wi,nij,wj->nw", ways, beds.solved.covariance, ways)
    leak = pulls @ ways.T / np.sqrt(weights * (1 - more / own))
    through = pulls.sum(axis=1) / np.sqrt(spread.sum(axis=(1, 2)).clip(1e-3))
    order, depths, whole = _order(fit), len(ways), fit.check.whole
    rows, aside = order // depths, fit.noise.set_aside.ravel()[order]
    leak = leak.ravel()[order]
    return IntervalFit(
        stations=run.places[rows] * depths + order % depths,
        depth_m=run.taps_m[:, 1:-1].ravel()[order],
        leak_misfit=np.where(aside, np.copysign(6.0, leak), leak),
        through_misfit=through[rows],
        potential_misfit=(run.potential_ohm / fit.gain / fit.modelled.potential_ohm - 1)[rows],
        set_aside=aside,
        k_factor=fit.k_factor[rows],
        potential_ratio=whole.value * fit.gain,
        potential_ratio_sigma=whole.sigma * fit.gain,
        potential_mismatch=bool(fit.check.mismatch.any()) and not hints.potential_explained,
        sheathed=sheathed,
        errors=fit.noise.errors,
        boundary_shift_m=beds.shift_m,
        boundaries_changed=int(np.isfinite(beds.top_sigma_m).sum()) * bool(hints.boundaries),
    )


def _fitted_beds(
    beds: Beds, summary: IntervalFit, station_flags: Sequence[Sequence[Flag]], hints: Hints
) -> list[FittedBed]:
    """The beds, cut to the depths that the stations cover."""
    fit, run, (apparent, sigma) = beds.fit, beds.fit.run, beds.means()
    assert fit.check
    order, top_sigma_m = _order(fit), beds.top_sigma_m
    sheath = fit.earth.sheath_share(apparent)
    in_rock = 1 - sheath.clip(0.0, MOST_SHEATH)
    sigma = np.hypot(sigma, _OF_SHEATH * sheath * apparent.values) / in_rock**2
    scale, of_k = (np.interp(between(apparent.edges_m), run.centre_m, x) for x in fit.scale())
    mismatch = fit.check.mismatch[order // (run.tool.taps - 2)] & summary.potential_mismatch
    found = []
    for span_m in beds.spans_m:
        first, last = np.searchsorted(beds.edges.depth_m, span_m).tolist()
        for index in range(first, last + 1):
            top_m, bottom_m = apparent.edges_m[index : index + 2].clip(*span_m).tolist()
            if bottom_m - top_m < _THINNEST_M:
                continue
            near = _stations_of(summary.depth_m, top_m, bottom_m, run.tool.spacing_m / 2)
            flags = _inherited([station_flags[place] for place in order[near]])
            flags += [Flag.POTENTIAL_MISMATCH] * bool(mismatch[near].any())
            flags += [Flag.POOR_FIT] * _poor(summary, near)
            unsure = fit.doubtful or summary.sheathed or sheath[index] > _DOUBTFUL_SHEATH
            placed = index > first and math.isfinite(top_sigma_m[index - 1])
            bed = FittedBed(
                top_m=round(top_m, 4),
                bottom_m=round(bottom_m, 4),
                flags=ordered(flags + [Flag.K_UNCERTAIN] * bool(unsure)),
                top_sigma_m=float(top_sigma_m[index - 1]) if placed else None,
            )
            if sheath[index] < MOST_SHEATH:
                value = apparent.values[index] / in_rock[index]
                bed = bed.with_conductivity(float(value), float(sigma[index]))
            found.append(bed.scaled(float(scale[index]), float(of_k[index])))
    return found


def _stations_of(depth_m: Floats, top_m: float, bottom_m: float, margin_m: float) -> slice:
    """Those that lie in a bed or just beside it; the two round it if there are none."""
    first, last = np.searchsorted(depth_m, [top_m - margin_m, bottom_m + margin_m])
    return slice(first, last) if last > first else slice(max(first - 1, 0), last + 1)


def _inherited(station_flags: Sequence[Sequence[Flag]]) -> list[Flag]:
    """The doubts that half of a bed's stations carry. The bed judges its own leak."""
    counts = Counter(flag for flags in station_flags for flag in barring(flags, Use.INTERPRET))
    return [f for f, n in counts.items() if 2 * n >= len(station_flags) and f not in _OF_ONE_LEAK]


def _poor(fit: IntervalFit, own: slice) -> bool:
    """Whether half of a bed's stations were set aside, or the rest miss it by more than noise.

    A thin bed is judged with the stations on either side of it.
    """
    wider = max(LEAST_DEPTHS - (own.stop - own.start) // 2, 0)
    for near in (own, slice(max(own.start - wider, 0), own.stop + wider)):
        kept = ~fit.set_aside[near]
        square, count = float((fit.leak_misfit[near][kept] ** 2).sum()), int(kept.sum())
        if 2 * count <= len(kept) or (
            square > _POOR_MEAN_SQUARE * count and chdtrc(count, square) < _CHANCE
        ):
            return True
    return False


def _sheath_fits_better(beds: Beds, hints: Hints, advance: Callable[[], None]) -> bool:
    """Whether cement that nobody described explains the stations with clearly fewer beds.

    Behind a resistive sheath the beds trade current, which gives each conductive bed a halo some
    metres deep. Extra beds can imitate that. The stretch with the strongest halo is tried.
    """
    fit, apparent = beds.fit, beds.means()[0]
    well, values = fit.earth.well, np.maximum(apparent.values, 1e-6)
    steps, thin = np.diff(np.log(values)), np.diff(apparent.edges_m)[1:-1] < _HALO_M
    halos = [
        np.where(thin & (slight > 0) & (slight < math.log(_SLIGHT)), strong, 0.0)
        for slight, strong in ((steps[:-1], steps[1:]), (-steps[1:], -steps[:-1]))
    ]
    if well.slices.sheath_ohmm.any() or np.max(halos, initial=0.0) < math.log(_STRONG):
        return False
    middle = np.searchsorted(fit.run.centre_m, apparent.edges_m[np.max(halos, axis=0).argmax() + 1])
    run = fit.run[max(middle - _TRIAL_SET_DOWNS, 0) : middle + _TRIAL_SET_DOWNS]
    most_s_per_m = float(Profile(apparent.edges_m, values).means(run.taps_m[:, [0, -1]]).max())
    per_ohmm = Cement(_TRIAL_THICKNESS_M, 1.0).k_share(well.casing.outer_radius_m)
    ohmm = min(max(_TRIAL_SHARE * USUAL_K / most_s_per_m / per_ohmm, 1e-3), 1e6)
    costs = []
    with suppress(DataError):
        for cement in (None, Cement(_TRIAL_THICKNESS_M, ohmm)):
            earth = Earth(replace(well, cement=cement), run, None)
            earth.refinement = COARSE
            trial = Fit(run, Pipe(run), earth, hints.depth_sigma_m).settle(advance)
            costs.append(Beds(trial, 1.0, advance).find((), None).cost)
    return len(costs) == 2 and costs[0] - costs[1] > max(_LEAST_SAVING, _LEAST_SHARE * costs[0])

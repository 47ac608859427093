"""One K for a whole job, so that no change of settings can pass for a change of rock."""

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dsp.errors import DataError
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.errors import InputError
from service.kfactor import verdict
from service.reprocess import finish, reprocess, settings_of
from service.reprocess.stations import Fitter
from service.station.processing import solver_for, with_solution
from service.store import read_survey
from service.store.connection import StoreError
from service.store.ledger import Ledger
from service.store.rows import DamagedError
from service.store.runs import Place


@dataclass(frozen=True)
class Terms:
    """How a job's next station is to be solved."""

    settings: MeasurementSettings
    run: int
    """The one whose settings these are."""
    mixed: bool
    """Whether some stored results were computed with another K."""
    surveyed: bool
    """Whether stored results rest on the whole survey, so that a new one alone would differ."""


def terms_for(store: Ledger, run: int, place: Place) -> Terms:
    """The newer word decides: the last ``reprocess``, or the config's last change of K."""
    acquired = {each.id: each for each in store.acquisitions() if each.place.job == place.job}
    own = settings_of(store, run, run)
    changed_at = run
    for earlier in sorted(acquired, reverse=True):
        if KFactorSettings.model_validate(acquired[earlier].settings["k_factor"]) != own.k_factor:
            break
        changed_at = earlier
    used: dict[int, MeasurementSettings] = {}
    for computing in store.computing_runs(place.job):
        with suppress(DamagedError):
            used[computing] = settings_of(store, run, computing)
    newest = max((n for n in used if n not in acquired and n > changed_at), default=None)
    settings, by = (used[newest], newest) if newest and used[newest] != own else (own, run)
    mixed = any(each.k_factor != settings.k_factor for each in used.values())
    return Terms(settings, by, mixed, store.rests_on_survey(place))


def unify(path: Path, job: int, k_factor: KFactorSettings, advance: Callable[[], None]) -> str:
    """Give all of a job's results this K, and return how that went."""
    try:
        changed = reprocess(path, k_factor, job=job, advance=advance).changed
    except StoreError:
        raise
    except (DataError, InputError) as error:
        return f"job {job}: its earlier results keep another K: {error}"
    return f"job {job}: {len(changed)} results recomputed, so that all have one K"


def check_pass(path: Path, place: Place, advance: Callable[[], None] = lambda: None) -> str:
    """Check a pass against itself, and return what that found."""
    try:
        finish(path, place.job, place.pass_number, advance=advance)
        found = verdict(read_survey(path, *place).stations)
    except StoreError:
        raise
    except (DataError, InputError) as error:
        found = f"its results keep their live K: {error}"
    return f"job {place.job}, pass {place.pass_number}: {found}"


def settle(path: Path, growing: Place | None, advance: Callable[[], None] = lambda: None) -> str:
    """Work out again the results that corrections have unsettled, and return what that found.

    A pass that is still ``growing`` keeps its live K: once it had been checked, every further
    station would need the whole check again.
    """
    with Ledger(path) as store:
        made = store.unsettled()
        live = growing if growing and not store.rests_on_survey(growing) else None
        in_live = {entry.id for entry in store.entries(*live)} if live else set()
        found = []
        if moved := in_live & {c.station for c in made if c.kind == "depth"}:
            _solve_alone(store, moved, advance)
        for job in sorted({c.job for c in made if c.job and c.station not in in_live}):
            # Up to the last, since a short pass is checked against those before it.
            if closed := {e.pass_number or 0 for e in store.entries(job) if e.id not in in_live}:
                found.append(check_pass(path, Place(job, max(closed)), advance))
        if made:
            store.note_settled(made[-1].number)
    return "; ".join(found)


def _solve_alone(store: Ledger, stations: Container[int], advance: Callable[[], None]) -> None:
    fitter = Fitter(store, advance)
    for each in fitter.stations(entry for entry in store.entries() if entry.id in stations):
        if voltages := each.fit.voltages:
            number = each.bare.station
            solved = solver_for(each.settings).solve(each.bare.depth_m, voltages)
            with store.together():  # a reprocess may have ended meanwhile, and has the last word
                if store.results(each.bare.job).get(number) == fitter.stored.get(number):
                    store.replace_results([(with_solution(each.bare, solved), each.run)])

"""A bug report: one station in a zip file, and its result computed again from that file alone."""

import hashlib
import io
import json
import math
import platform
import re
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from dsp.flags import Flag, ordered
from service.config.measurement import MeasurementSettings
from service.errors import InputError
from service.formats.atomic import replacing
from service.reprocess.recompute import SAME, check, solve_alone
from service.scope import excerpt, log_lines
from service.scope.stored import stored_station
from service.station.results import StationResult
from service.store import Reader, schema
from service.store.rows import DamagedError
from service.store.runs import Place

FORMAT, VERSION = "casedhole bug report", 1
MANIFEST, TABLES = "manifest.json", "tables.json"
MOST_BYTES = 64_000_000
MOST_UNPACKED_BYTES = 256_000_000
"""Of its files, and again of the words within them."""
MOST_FILES = 5000

# All that a file which is not as it was packed can raise on its way into a store.
_DAMAGE = (
    *(BadZipFile, zlib.error, EOFError, RuntimeError, OSError, MemoryError, DamagedError),
    *(ValueError, LookupError, TypeError, AttributeError),
)


@dataclass(frozen=True)
class Packed:
    """What went into a bundle."""

    station: int
    bytes: int
    log_lines: int
    other_stations: int
    """Whose voltages and results are there, without their words."""
    open_hole_logs: tuple[str, ...]


@dataclass(frozen=True)
class Replayed:
    """One depth of the set-down, as it was stored and as it comes out now."""

    stored: StationResult | None
    result: StationResult

    @property
    def differences(self) -> dict[str, Any]:
        """The stored value of each field that has come out otherwise."""
        return {
            name: was
            for name, was in (vars(self.stored) if self.stored else {}).items()
            if name not in ("final", "clock_offset_s")
            and not _same(was, getattr(self.result, name))
        }

    @property
    def same(self) -> bool:
        return self.stored is not None and not self.differences


def _same(was: object, now: object) -> bool:
    if isinstance(was, float) and isinstance(now, float):
        return math.isclose(was, now, rel_tol=SAME)
    return was == now


def versions() -> dict[str, str]:
    """Of this program, Python, the system, and each library that the program needs."""
    found = {"python": platform.python_version(), "system": platform.platform()}
    needed = (re.split(r"[^\w.-]", line)[0] for line in metadata.requires("casedhole") or ())
    for name in ("casedhole", *needed):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def pack(store: Path, station: int | None, out: Path, log: Path | None = None) -> Packed:
    """Write the bundle of a station, the last unless told. Without ``log``, ask the journal."""
    entry, recording, _ = stored_station(store, station)
    with Reader(store) as reader:
        tokens = log_lines.tokens_of(reader.settings(entry.run), store)
    tables = excerpt.take(store, entry.id)
    files: dict[str, bytes] = {}
    logs: dict[str, str] = {}

    def carried(name: str) -> str:
        if name not in logs:
            path = _find_log(name, store)
            logs[name] = f"logs/{len(logs) + 1}{path.suffix}"
            with suppress(OSError):  # without it, a replay fails as `reprocess` would here
                if path.is_file():
                    _within_limits(out, unpacked_bytes=path.stat().st_size)
                    files[logs[name]] = path.read_bytes()
        return logs[name]

    excerpt.rename_files(tables, carried)
    for table in ("stations", "zero_tests"):
        for row in tables[table]:
            if words := row.pop("words"):
                files[f"words/{table}-{row['id']}.npz"] = words
    if log is None:
        lines = log_lines.from_journal(entry.started_unix_s, recording.duration_s)
    else:
        lines = log_lines.from_file(log, entry.id)
    own_run = next(run for run in tables["runs"] if run["id"] == entry.run)
    for run in tables["runs"]:
        run["settings"] = json.loads(run["settings"])
    texts = {"log.txt": "".join(f"{line}\n" for line in lines), TABLES: tables}
    for name, content in (texts | {"settings.json": own_run["settings"]}).items():
        clean = _without_tokens(content, tokens)
        files[name] = (clean if name == "log.txt" else json.dumps(clean, indent=1)).encode()
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "store_format": schema.VERSION,
        "station": entry.id,
        "measured_by": own_run["software"],
        "versions": versions(),
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }
    files[MANIFEST] = json.dumps(manifest, indent=1).encode()
    _within_limits(out, files=len(files), unpacked_bytes=sum(map(len, files.values())))
    with replacing(out) as scratch:
        with ZipFile(scratch, "w", ZIP_DEFLATED) as archive:
            for name, content in sorted(files.items()):
                archive.writestr(name, content)
        _within_limits(out, packed_bytes=(size := scratch.stat().st_size))
    others = sum(row.get("set_down", row["id"]) != entry.set_down for row in tables["stations"])
    return Packed(entry.id, size, len(lines), others, tuple(n for n in logs if logs[n] in files))


def _find_log(name: str, store: Path) -> Path:
    """It may have moved with the store."""
    return Path(name) if Path(name).exists() else store.with_name(Path(name).name)


def _without_tokens(content: Any, tokens: set[str]) -> Any:
    if isinstance(content, dict):
        return {key: _without_tokens(value, tokens) for key, value in content.items()}
    if isinstance(content, list):
        return [_without_tokens(value, tokens) for value in content]
    return log_lines.without_tokens(content, tokens) if isinstance(content, str) else content


def _within_limits(
    path: Path, files: int = 0, packed_bytes: int = 0, unpacked_bytes: int = 0
) -> None:
    for found, most, what in (
        (packed_bytes, MOST_BYTES, "bytes"),
        (unpacked_bytes, MOST_UNPACKED_BYTES, "bytes when unpacked"),
        (files, MOST_FILES, "files"),
    ):
        if found > most:
            raise InputError(f"{path} comes to {found:,} {what}: a bug report may have {most:,}")


def is_bundle(path: Path) -> bool:
    """Whether the file begins as a zip file does, whatever it is called."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(2) == b"PK"
    return False


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise InputError(
            f"{path} is damaged or cut short ({why}): ask for it to be sent again"
        ) from error


@dataclass(frozen=True)
class Bundle:
    """One that has been read, and found to be as it was packed."""

    path: Path
    manifest: Mapping[str, Any]
    files: Mapping[str, bytes]

    @classmethod
    def read(cls, path: Path) -> "Bundle":
        """Nothing is inflated until its size has been allowed."""
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
        foreign = InputError(f"{path} is not a bug report: `casedhole bug-report` makes one")
        _within_limits(path, packed_bytes=path.stat().st_size)
        with _explaining(path):
            if not is_bundle(path):
                path.open("rb").close()  # says so, if it is the permission that is lacking
                raise foreign
            with ZipFile(path) as archive:
                _within_limits(path, len(archive.infolist()), unpacked_bytes=_size(archive))
                if MANIFEST not in archive.namelist():
                    raise foreign
                manifest = json.loads(archive.read(MANIFEST))
                if manifest.get("format") != FORMAT:
                    raise foreign
                if manifest["version"] > VERSION or manifest["store_format"] > schema.VERSION:
                    made_by = manifest["versions"]["casedhole"]
                    raise InputError(f"{path} is from a newer casedhole, {made_by}: upgrade to it")
                files = {name: archive.read(name) for name in manifest["sha256"]}
            words_bytes = 0
            for name, content in files.items():
                if hashlib.sha256(content).hexdigest() != manifest["sha256"][name]:
                    raise ValueError(f"{name} is not as it was packed")
                if name.startswith("words/"):
                    words_bytes += _size(ZipFile(io.BytesIO(content)))
            _within_limits(path, unpacked_bytes=words_bytes)
            int(manifest["station"]), str(manifest["measured_by"]), dict(manifest["versions"])
        return cls(path, manifest, files)

    @property
    def station(self) -> int:
        """The one that was packed."""
        return int(self.manifest["station"])

    @contextmanager
    def as_store(self) -> Iterator[Path]:
        """A scratch store, in which the set-down has words and no fit. It reads no other file."""
        with tempfile.TemporaryDirectory(prefix="casedhole-") as name:
            folder, store = Path(name), Path(name, "replay.sqlite")

            def unpacked(member: str) -> str:
                file = folder / f"open-hole-{Path(member).name}"
                if member in self.files:
                    file.write_bytes(self.files[member])
                return str(file)

            with _explaining(self.path):
                tables = json.loads(self.files[TABLES])
                for run in tables["runs"]:
                    run["settings"] = json.dumps(run["settings"])
                excerpt.rename_files(tables, unpacked)
                for table in ("stations", "zero_tests"):
                    for row in tables[table]:
                        row["words"] = self.files.get(f"words/{table}-{row['id']}.npz", b"")
                set_downs = {
                    row["id"]: row.get("set_down", row["id"]) for row in tables["stations"]
                }
                own = set_downs[self.station]
                tables["fits"] = [row for row in tables["fits"] if set_downs.get(row["id"]) != own]
                excerpt.build(tables, store)
                with Reader(store) as reader:
                    entry, _ = reader.station(self.station)
                    MeasurementSettings.model_validate(reader.settings(entry.run))
                    reader.results(), reader.fits()
            yield store

    def replay(self) -> list[Replayed]:
        """Fit the words afresh, and solve them as they were solved: alone, or with their pass."""
        if (alone := self._solved(alone=True)) and all(depth.same for depth in alone):
            return alone
        together = self._solved(alone=False)
        return min(
            alone or together, together, key=lambda way: sum(len(d.differences) for d in way)
        )

    def _solved(self, alone: bool) -> list[Replayed]:
        with self.as_store() as store:
            with Reader(store) as reader:
                entry, _ = reader.station(self.station)
                own = [each.id for each in reader.entries() if each.set_down == entry.set_down]
                stored = {n: reader.result(n) for n in own if n in reader.results(entry.job)}
            if alone and any(result.final for result in stored.values()):
                return []
            place = Place(entry.job or 0, entry.pass_number or 0)
            outcome = solve_alone(store, place, own) if alone else check(store, place)
        if reason := outcome.damaged.get(self.station):
            raise InputError(f"station {self.station} of {self.path} cannot be replayed: {reason}")
        results = [result for result in outcome.results if result.station in own]
        # The daemon gives a new station this flag for its neighbours' K, and not for its words.
        if alone and stored and all(Flag.K_UNCERTAIN in result.flags for result in stored.values()):
            results = [replace(r, flags=ordered([*r.flags, Flag.K_UNCERTAIN])) for r in results]
        return [Replayed(stored.get(result.station), result) for result in results]


def _size(archive: ZipFile) -> int:
    """The reader stops at the size that a member declares, so this cannot be exceeded."""
    return sum(member.file_size for member in archive.infolist())

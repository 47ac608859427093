"""The whole delivery of a job: its print and its files in one folder, with their checksums."""

import hashlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

from service.errors import InputError, ServiceError
from service.export.heading import moment
from service.export.selection import ranges
from service.export.sheet import Layout, Sheet
from service.export.survey import write_sheet
from service.formats.atomic import check_outputs, sync

CHECKSUMS = "SHA256SUMS"

_ENDINGS = (".pdf", ".las", ".dlis", ".csv")
_LISTED = re.compile(r"(?m)^[0-9a-f]{64}  ([^/\n]+)$")
_LONGEST_S = 1800.0

Maker = Callable[[Path], list[str]]
"""Writes further files, given their path without its ending, and returns what to tell the user."""


def write_package(
    sheet: Sheet,
    folder: Path,
    stem: str,
    layout: Layout,
    *,
    provisional: bool = False,
    replace: bool = False,
    copies: Sequence[Path] = (),
    more: Maker | None = None,
    inputs: Sequence[Path | None] = (),
) -> tuple[dict[Path, str], list[str]]:
    """Write every file, or none. Returns each one's SHA-256, and any warnings."""
    if not (sheet.final or provisional):
        waiting = ranges(station.station for station in sheet.stations if not station.final)
        raise InputError(
            f"stations {waiting} are not final, so their results may still change: run `casedhole "
            "finish` first, or ask for a provisional package (--provisional)"
        )
    check_outputs(inputs, [folder / CHECKSUMS])
    earlier = _earlier_package(folder, replace)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".") as name:
            scratch = Path(name)
            notes = [
                n for end in _ENDINGS for n in write_sheet(sheet, scratch / (stem + end), layout)
            ]
            notes += more(scratch / f"{stem}_interpretation") if more else []
            for source in copies:
                _copy(source, scratch)
            sums = {path.name: _sha256(path) for path in sorted(scratch.iterdir())}
            _put_in_place(scratch, folder, sums, earlier, [*inputs, *copies])
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error
    return {folder / name: digest for name, digest in sums.items()}, notes


def interpretation_beside(store: Path, sheet: Sheet) -> tuple[list[Path], list[str]]:
    """The files named for the job's interpretation, less any that the log has changed since."""
    found = sorted(store.parent.glob(f"job{sheet.survey.job}_interpretation*"))
    found = [path for path in found if path.is_file()]
    stale = outdated(found, sheet)
    notes = [f"{path.name} is left out: {reason}" for path, reason in stale.items()]
    return [path for path in found if path not in stale], notes


def outdated(files: Sequence[Path], sheet: Sheet) -> dict[Path, str]:
    """Those written before the job's last station or correction, each with the reason."""
    times_s = [made.made_unix_s for made in sheet.dossier.corrections if made.kind != "remark"]
    # A simulated station's time may lie in the future.
    times_s += [station.started_unix_s for station in sheet.stations if not station.simulated]
    changed_s = max(times_s, default=0.0)
    reason = f"the log changed after it was written, at {moment(changed_s)}"
    return {path: reason for path in files if path.is_file() and path.stat().st_mtime < changed_s}


def package_zip(
    store: Path | str,
    *,
    job: int | None = None,
    pass_number: int | None = None,
    repeat_pass: int | None = None,
    feet: bool | None = None,
    provisional: bool = False,
) -> tuple[str, bytes]:
    """What ``casedhole deliver`` writes, as the name and the bytes of a zip file.

    It runs in a process of its own, which takes its memory with it.
    """
    numbers = {"--job": job, "--pass": pass_number, "--repeat-pass": repeat_pass}
    options = [f"{name}={number:d}" for name, number in numbers.items() if number is not None]
    options += [] if feet is None else ["--feet" if feet else "--metres"]
    options += ["--provisional"] * provisional
    with tempfile.TemporaryDirectory() as folder:
        _run(["deliver", str(Path(store).absolute()), f"--out={folder}", *options])
        paths = sorted(Path(folder).iterdir())
        stem = next(path.stem for path in paths if path.suffix == ".dlis")
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for path in paths:
                archive.write(path, f"{stem}/{path.name}")
    return f"{stem}.zip", packed.getvalue()


def _run(arguments: list[str]) -> None:
    command = [sys.executable, "-P", "-m", "service", *arguments]
    try:
        ran = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_LONGEST_S, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ServiceError(f"the package could not be made: {error}") from error
    said = ran.stderr.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("error: ")
    if ran.returncode == 2:
        raise InputError(said)
    if ran.returncode:
        raise ServiceError(f"the package could not be made: {said or f'status {ran.returncode}'}")


def _earlier_package(folder: Path, replace: bool) -> set[str]:
    if not (listing := folder / CHECKSUMS).exists():
        return set()
    if not replace:
        raise InputError(f"{folder} holds a package already: choose another, or give --replace")
    return set(_LISTED.findall(listing.read_text(encoding="utf-8", errors="replace")))


def _copy(source: Path, scratch: Path) -> None:
    if not source.is_file():
        raise InputError(f"cannot add {source} to the package: it is not a file")
    name = re.sub(r"[\\\s]+", "_", source.name)  # sha256sum would need these escaped
    if name == CHECKSUMS or (scratch / name).exists():
        raise InputError(f"cannot add {source} to the package: it has a file of that name already")
    shutil.copyfile(source, scratch / name)
    sync(scratch / name)


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _put_in_place(
    scratch: Path, folder: Path, sums: dict[str, str], earlier: set[str], inputs: list[Path | None]
) -> None:
    """The checksums go in last, so that a package cut short does not pass for a whole one."""
    kept = {path.resolve() for path in inputs if path}
    for name, digest in sums.items():
        target = folder / name
        ours = name in earlier and target.resolve() not in kept
        if target.exists() and not ours and not (target.is_file() and _sha256(target) == digest):
            raise InputError(f"{target} is in the way, and is no part of an earlier package")
    listing = scratch / CHECKSUMS
    lines = (f"{digest}  {name}\n" for name, digest in sums.items())
    listing.write_text("".join(lines), encoding="utf-8", errors="surrogateescape")
    sync(listing)
    for name in earlier - sums.keys():
        if (folder / name).is_file() and (folder / name).resolve() not in kept:
            (folder / name).unlink()
    for name in (*sums, CHECKSUMS):
        (scratch / name).replace(folder / name)
    sync(folder)

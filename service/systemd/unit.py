"""Fill the shipped unit in for one installation and one config."""

import pwd
import re
import sys
import sysconfig
from pathlib import Path

from service.config.shipped import shipped
from service.errors import InputError
from service.formats.atomic import replacing

UNIT = "casedhole.service"
FILES = (UNIT, "60-casedhole.rules", "casedhole.sysusers")
SERVICE_USER = "casedhole"
STATE_DIRECTORY = Path("/var/lib/casedhole")

_HIDDEN_BY_SANDBOX = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def write_unit_files(folder: Path, config_path: Path) -> list[Path]:
    """Write the unit, the udev rules and the sysusers file into ``folder``; return their paths."""
    config = config_path.parent.resolve() / config_path.name
    texts = unit_texts(config, service_user(config.parent), _needs_handing_over(config))
    for name, text in texts.items():
        with replacing(folder / name) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return [folder / name for name in FILES]


def unit_texts(config: Path, user: str, hand_over: bool = False) -> dict[str, str]:
    """Each of ``FILES``. With ``hand_over``, the unit gives the config's folder to ``user``."""
    texts = {name: (shipped("systemd") / name).read_text(encoding="utf-8") for name in FILES}
    return texts | {UNIT: _fill(texts[UNIT], _settings(config, user, hand_over))}


def service_user(folder: Path) -> str:
    """Who runs the service, with its config in this folder."""
    return _owner(folder) or SERVICE_USER


def script() -> Path | None:
    """This installation's ``casedhole`` command, unless it runs from a bare checkout."""
    path = Path(sysconfig.get_path("scripts"), "casedhole")
    return path if path.is_file() else None


def is_unused(config: Path, folder: Path) -> bool:
    """Whether the config's folder, now at ``folder``, is no system's and holds only our files."""
    ours = all(entry.name in (config.name, *FILES) for entry in folder.glob("*"))
    return ours and len(config.parent.parts) > 2


def _settings(config: Path, user: str, hand_over: bool) -> dict[str, list[str]]:
    """The lines that take the place of each of the shipped unit's settings."""
    program, home = _program(), _quoted(config.parent)
    chown = f"ExecStartPre=+/bin/chown -h {user} {_argument(config.parent)}"
    return {
        "RequiresMountsFor": [f"RequiresMountsFor={home}"],
        "ExecStart": [
            *([chown] if hand_over else []),
            f"ExecStart={program} run --config {_argument(config)}",
        ],
        "ExecStopPost": [f"ExecStopPost={program} safe --config {_argument(config)}"],
        "User": [f"User={user}"],
        "ReadWritePaths": [
            f"ReadWritePaths={home}",
            *([f"BindPaths={home}"] if _is_hidden(config.parent) else []),
            *(f"BindReadOnlyPaths={_quoted(path)}" for path in _hidden_code(config.parent)),
        ],
    }


def _fill(unit: str, settings: dict[str, list[str]]) -> str:
    groups = (settings.get(line.partition("=")[0], [line]) for line in unit.splitlines())
    return "".join(f"{line}\n" for group in groups for line in group)


def _quoted(path: Path) -> str:
    text = str(path)
    if not text.isprintable():
        raise InputError(f"a systemd unit cannot name {text!r}: use a path of printable characters")
    if re.fullmatch(r"[\w/.+-]+", text):
        return text
    return '"' + re.sub(r'(["\\])', r"\\\1", text).replace("%", "%%") + '"'


def _argument(path: Path) -> str:
    """Variables are expanded in a command's arguments, and nowhere else."""
    return _quoted(path).replace("$", "$$")


def _program() -> str:
    program, arguments = (path, "") if (path := script()) else (Path(sys.executable), " -m service")
    if re.search(r"""["'\\]""", str(program)):
        raise InputError(
            f"systemd cannot run {program}: install casedhole in a folder whose path has no "
            "quotes or backslashes"
        )
    return _quoted(program) + arguments


def _owner(folder: Path) -> str | None:
    """The unprivileged user who owns the folder, and so can already write the store in it."""
    try:
        uid = folder.stat().st_uid
        return pwd.getpwuid(uid).pw_name if uid else None
    except (OSError, KeyError):
        return None


def _needs_handing_over(config: Path) -> bool:
    """Root's folder goes to the service's user, but never one that holds anything else."""
    folder = config.parent
    return folder != STATE_DIRECTORY and not _owner(folder) and is_unused(config, folder)


def _is_hidden(path: Path) -> bool:
    return any(path.is_relative_to(root) for root in _HIDDEN_BY_SANDBOX)


def _hidden_code(writable: Path) -> list[Path]:
    """The folders of this installation that the sandbox must let back in."""
    places = {Path(sys.prefix), Path(sys.base_prefix), Path(__file__).parents[2]}
    places |= {place.resolve() for place in places}
    return sorted(
        place
        for place in places
        if _is_hidden(place)
        and not place.is_relative_to(writable)
        and not places.intersection(place.parents)
    )

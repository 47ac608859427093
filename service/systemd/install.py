"""Installing the service. Each step first looks at what is there, so it can be repeated."""

import os
import pwd
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from service.config.shipped import shipped
from service.errors import InputError, ServiceError
from service.formats.atomic import check_outputs, replacing
from service.systemd import unit

KERNEL_CACHE = Path("/var/cache/casedhole/numba")
COMMAND_LINK = Path("/usr/local/bin/casedhole")
DESTINATIONS = {
    "casedhole.sysusers": Path("/etc/sysusers.d/casedhole.conf"),
    "60-casedhole.rules": Path("/etc/udev/rules.d/60-casedhole.rules"),
    unit.UNIT: Path("/etc/systemd/system", unit.UNIT),
}
GROUPS = ("gpio", "spi", "dialout")
_DEVICES = ("spidev", "gpio", "misc", "gpiomem", "bcm2835-gpiomem")


@dataclass(frozen=True)
class Step:
    """One thing that the service needs."""

    step: str
    state: Literal["done", "already done", "to do", "left"]
    """``to do`` is a dry run's, and ``left`` is for the user."""
    detail: str


class Installer:
    """Installs into this system, or into one that is mounted at ``root`` and is not running."""

    def __init__(self, config: Path, root: Path = Path("/"), dry_run: bool = False) -> None:
        self.config = config.parent.resolve() / config.name
        self.root = root.resolve()
        self.live = self.root == Path("/")
        self._dry_run = dry_run
        if not self.root.is_dir():
            raise InputError(f"{root} is not a folder")
        if self.live and not dry_run and os.geteuid():
            raise InputError("installing needs root: use sudo, or --dry-run to see what it does")

    def inside(self, path: Path) -> Path:
        """Where the target system's ``path`` is now."""
        return self.root / path.relative_to("/")

    def steps(self) -> Iterator[Step]:
        """Do each step, or only say so in a dry run."""
        folder = self.inside(self.config.parent)
        user = self._user_of(folder)
        # A folder that holds only our files is handed over here, so the unit need not do it.
        ours = user == unit.SERVICE_USER and (
            self.config.parent == unit.STATE_DIRECTORY or unit.is_unused(self.config, folder)
        )
        texts = unit.unit_texts(self.config, user)
        if not self._dry_run:
            check_outputs([], map(self.inside, DESTINATIONS.values()))
        yield self._file("accounts file", "casedhole.sysusers", texts)
        yield self._step("user", f"{unit.SERVICE_USER}, in {', '.join(GROUPS)}", *self._accounts())
        if ours:
            yield self._step("state folder", self.config.parent, *self._folder(folder, user))
        elif user == unit.SERVICE_USER and not self._belongs(folder, user):
            yield Step("state folder", "left", f"let {user} write to {self.config.parent}")
        yield self._step("config", self.config, *self._config(user))
        yield self._file("udev rules", "60-casedhole.rules", texts)
        yield self._file("unit", unit.UNIT, texts)
        if (script := unit.script()) and script != COMMAND_LINK:
            yield self._link(script)
        if self.live and not self._dry_run:
            self._tell_the_running_system()
        if self.live:
            yield self._kernels(user)

    def _step(self, name: str, detail: object, done: bool, action: Callable[[], object]) -> Step:
        if done or self._dry_run:
            return Step(name, "already done" if done else "to do", str(detail))
        try:
            action()
        except OSError as error:
            raise ServiceError(f"cannot set up the {name}, {detail}: {error.strerror}") from error
        return Step(name, "done", str(detail))

    def _file(self, step: str, name: str, texts: dict[str, str]) -> Step:
        path, content = self.inside(DESTINATIONS[name]), texts[name].encode()

        def write() -> None:
            with replacing(path) as scratch:
                scratch.write_bytes(content)
                scratch.chmod(0o644)

        same = os.access(path, os.R_OK) and path.is_file() and path.read_bytes() == content
        return self._step(step, DESTINATIONS[name], same, write)

    def _entries(self, table: str) -> dict[str, list[str]]:
        path = self.root / "etc" / table
        lines = path.read_text(errors="replace").splitlines() if path.exists() else []
        return {fields[0]: fields for line in lines if len(fields := line.split(":")) >= 4}

    def _user_of(self, folder: Path) -> str:
        if self.live:
            return unit.service_user(folder)
        names = {int(entry[2]): name for name, entry in self._entries("passwd").items()}
        uid, _ = _owner(folder) or (0, 0)
        return names.get(uid, unit.SERVICE_USER) if uid else unit.SERVICE_USER

    def _ids(self, user: str) -> tuple[int, int] | None:
        if self.live:
            with suppress(KeyError):
                return pwd.getpwnam(user)[2:4]
        entry = self._entries("passwd").get(user)
        return (int(entry[2]), int(entry[3])) if entry else None

    def _belongs(self, path: Path, user: str) -> bool:
        return (owner := _owner(path)) is not None and owner == self._ids(user)

    def _give(self, path: Path, user: str) -> None:
        if not os.geteuid() and (ids := self._ids(user)):
            _run("chown", "-RhP", "{}:{}".format(*ids), str(path))

    def _accounts(self) -> tuple[bool, Callable[[], object]]:
        groups = self._entries("group")
        done = self._ids(unit.SERVICE_USER) is not None and all(
            name in groups and unit.SERVICE_USER in groups[name][3].split(",") for name in GROUPS
        )
        where = [] if self.live else [f"--root={self.root}"]
        return done, lambda: _run("systemd-sysusers", *where, "casedhole.conf")

    def _folder(self, folder: Path, user: str) -> tuple[bool, Callable[[], object]]:
        def make() -> None:
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o770)
            self._give(folder, user)

        cannot_give = os.geteuid() != 0 and not self.live  # systemd will, at the first start
        return self._belongs(folder, user) or (cannot_give and folder.is_dir()), make

    def _config(self, user: str) -> tuple[bool, Callable[[], object]]:
        path = self.inside(self.config)

        def write() -> None:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:  # never through a link, nor over the user's own
                file.write((shipped("config") / "field.yaml").read_bytes())
                file.flush()
                os.fsync(file.fileno())
            self._give(path, user)

        return may_exist(path), write

    def _link(self, script: Path) -> Step:
        link = self.inside(COMMAND_LINK)
        linked = link.is_symlink() and link.readlink() == script
        if os.path.lexists(link) and not link.is_symlink():
            return Step("command", "left", f"{COMMAND_LINK} is another program: use {script}")

        def make() -> None:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(script)

        return self._step("command", COMMAND_LINK, linked, make)

    def _tell_the_running_system(self) -> None:
        """Every time, since an earlier attempt may have stopped just short of this."""
        if Path("/run/systemd/system").is_dir():
            _run("systemctl", "daemon-reload")
        if Path("/run/udev/control").exists():
            _run("udevadm", "control", "--reload")
            _run("udevadm", "trigger", "--settle", *(f"--subsystem-match={s}" for s in _DEVICES))

    def _kernels(self, user: str) -> Step:
        """Compiled as the service's user, into the service's cache."""
        if self._dry_run:
            return Step("kernels", "to do", f"{KERNEL_CACHE}, unless they are up to date")
        KERNEL_CACHE.parent.mkdir(parents=True, exist_ok=True)
        uid, gid = self._ids(user) or (0, 0)
        self._give(KERNEL_CACHE.parent, user)
        become = ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--init-groups"]
        program = [sys.executable, "-P", "-m", "service.acquisition.kernels"]
        compiled = int(_run(*become, "env", f"NUMBA_CACHE_DIR={KERNEL_CACHE}", *program))
        return Step("kernels", "done" if compiled else "already done", str(KERNEL_CACHE))


def may_exist(path: Path) -> bool:
    """Whether it is there, or this user is not allowed to look."""
    try:
        return bool(path.lstat())
    except OSError as error:
        return isinstance(error, PermissionError)


def _owner(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_uid, status.st_gid


def _run(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, cwd="/").stdout
    except OSError as error:
        raise ServiceError(f"cannot run {command[0]}: {error.strerror}") from error
    except subprocess.CalledProcessError as error:
        last_words = error.stderr.strip().rpartition("\n")[2] or f"status {error.returncode}"
        raise ServiceError(f"`{shlex.join(command)}` failed: {last_words}") from error

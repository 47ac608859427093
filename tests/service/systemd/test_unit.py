"""The unit as systemd itself reads it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from service.errors import InputError
from service.systemd import unit, write_unit_files

AWKWARD = ["well 7", "100%h", "$HOME ${X}", "a:b;c", 'it\'s "x" \\n', "pozo-ñ"]


@pytest.fixture
def analyze(system_tool):
    def run(*arguments, **environment):
        command = [system_tool("systemd-analyze"), *arguments]
        return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)

    return run


@pytest.fixture
def roots_folders(monkeypatch):
    monkeypatch.setattr(unit, "_owner", lambda folder: None)


def settings(path, key):
    return re.findall(rf"^{key}=(.*)$", path.read_text(), re.MULTILINE)


def test_init_s_unit_verifies_without_a_remark_and_is_well_confined(tmp_path, analyze, cli):
    assert cli("init", tmp_path, "--profile", "field").code == 0
    path = tmp_path / "casedhole.service"
    verified = analyze("verify", path)
    assert verified.returncode == 0 and "casedhole" not in verified.stdout + verified.stderr
    report = analyze("security", "--offline=true", path).stdout
    assert float(re.search(r"exposure level for casedhole.service: ([\d.]+)", report)[1]) <= 3.0


def test_the_sandbox_leaves_the_devices_numba_and_real_time_usable(tmp_path, analyze):
    path, *_ = write_unit_files(tmp_path, tmp_path / "config.yaml")
    for key in ("PrivateDevices", "MemoryDenyWriteExecute", "RestrictRealtime", "ProcSubset"):
        assert not settings(path, key)
    assert {"char-spi rw", "char-gpiochip rw", "/dev/gpiomem rw"} <= {
        *settings(path, "DeviceAllow")
    }
    dump = analyze("verify", path, SYSTEMD_LOG_LEVEL="debug").stdout
    allowed = set(re.search(r"SystemCallFilter: (.*)", dump)[1].split())
    assert {"sched_setscheduler", "mlockall", "prctl", "ioctl", "mprotect", "flock"} <= allowed
    assert "LimitMEMLOCK: 18446744073709551615" in dump


@pytest.mark.parametrize("name", AWKWARD)
def test_systemd_reads_back_an_awkward_path_under_home(tmp_path, analyze, name):
    config = Path("/home/no-such-user", name, "config.yaml")
    path, *_ = write_unit_files(tmp_path, config)
    dump = analyze("verify", path, SYSTEMD_LOG_LEVEL="debug").stdout
    dump = dump.partition("Unit casedhole.service:")[2]
    assert f"ReadWritePaths: {config.parent}\n" in dump
    assert f"BindPaths: {config.parent}:{config.parent}:rbind\n" in dump
    assert f"RequiresMountsFor: {config.parent} (" in dump
    # The dump quotes for a shell, and shows arguments before $$ becomes $.
    lines = [line.replace("\\$", "$") for line in re.findall("Command Line: (.*)", dump)]
    assert [shlex.split(line)[-3:] for line in lines[-2:]] == [
        [verb, "--config", str(config).replace("$", "$$")] for verb in ("run", "safe")
    ]


def test_the_unit_runs_this_installation_on_an_absolute_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, *_ = write_unit_files(Path("site"), Path("site/config.yaml"))
    *program, _, _, config = shlex.split(*settings(path, "ExecStart"))
    assert config == str(tmp_path.resolve() / "site/config.yaml")
    assert subprocess.run([*program, "--version"], capture_output=True, cwd="/").returncode == 0


def test_an_installation_under_home_is_let_into_the_sandbox(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "prefix", "/home/no-such-user/env")
    path, *_ = write_unit_files(tmp_path, unit.STATE_DIRECTORY / "config.yaml")
    assert "/home/no-such-user/env" in settings(path, "BindReadOnlyPaths")


def test_a_user_s_folder_is_served_as_that_user(tmp_path):
    if os.getuid() == 0:
        shutil.chown(tmp_path, "nobody")
    path, *_ = write_unit_files(tmp_path, tmp_path / "config.yaml")
    assert settings(path, "User") == [tmp_path.owner()] != ["root"]
    assert not settings(path, "ExecStartPre")


def test_root_s_folder_is_handed_over_only_if_it_holds_nothing_else(tmp_path, roots_folders):
    path, *_ = write_unit_files(tmp_path, tmp_path / "config.yaml")
    assert settings(path, "User") == ["casedhole"]
    assert settings(path, "ExecStartPre") == [f"+/bin/chown -h casedhole {tmp_path.resolve()}"]
    (tmp_path / "another program.conf").touch()
    write_unit_files(tmp_path, tmp_path / "config.yaml")
    assert not settings(path, "ExecStartPre")


def test_a_path_with_a_line_break_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="printable"):
        write_unit_files(tmp_path, tmp_path / "a\nUser=root" / "config.yaml")
    assert not list(tmp_path.iterdir())


def test_sysusers_makes_the_user_and_every_group_that_the_unit_and_rules_name(
    tmp_path, system_tool
):
    path, rules, users = write_unit_files(tmp_path, unit.STATE_DIRECTORY / "config.yaml")
    (tmp_path / "etc").mkdir()
    command = [system_tool("systemd-sysusers"), "--dry-run", f"--root={tmp_path}", users]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    groups = set(settings(path, "SupplementaryGroups")[0].split())
    assert set(re.findall('GROUP="(.*?)"', rules.read_text())) <= groups
    assert groups <= set(re.findall(r"Creating group '?(\w+)", said))
    assert re.search(r"Creating user '?casedhole", said)

"""``install``, into a scratch root. tests/vm runs it on a live system."""

import os
import pwd

import pytest

from service.errors import InputError
from service.systemd import unit
from service.systemd.install import Installer

CONFIG, UNIT = "var/lib/casedhole/config.yaml", "etc/systemd/system/casedhole.service"


@pytest.fixture
def install(cli, tmp_path, system_tool):
    system_tool("systemd-sysusers")

    def run(*options):
        steps = {}
        for row in cli("install", "--root", tmp_path, "--json", *options).rows:
            steps.setdefault(row["state"], {})[row["step"]] = row["detail"]
        return steps

    return run


def snapshot(root):
    return {path: path.lstat().st_mtime_ns for path in root.rglob("*")}


def test_a_dry_run_changes_nothing_and_foretells_the_installation(install, tmp_path):
    foretold = install("--dry-run")
    assert not snapshot(tmp_path)
    assert install() == {"done": foretold["to do"], "left": foretold["left"]}
    assert "raspi-config nonint do_spi 0" in foretold["left"]["SPI"]
    assert "enable --now" in foretold["left"]["start"]
    assert "run --config /var/lib/casedhole/config.yaml\n" in (tmp_path / UNIT).read_text()
    (entry,) = (tmp_path / "etc/passwd").read_text().splitlines()
    name, _, uid, *_ = entry.split(":")
    assert name == "casedhole"
    assert (tmp_path / CONFIG).parent.stat().st_uid == (os.geteuid() or int(uid))


def test_a_second_run_changes_nothing(install, tmp_path):
    first, before = install(), snapshot(tmp_path)
    assert install() == {"already done": first["done"], "left": first["left"]}
    assert snapshot(tmp_path) == before


def test_an_upgrade_renews_the_unit_keeps_the_config_and_asks_for_a_restart(install, tmp_path):
    install()
    mine = "backend: sim\ncontrol: {modbus_rtu: {device: /dev/ttyAMA0}}\n"
    (tmp_path / CONFIG).write_text(mine)
    (tmp_path / UNIT).write_text("an older one")
    (wanted := (tmp_path / UNIT).with_name("multi-user.target.wants")).mkdir()
    (wanted / unit.UNIT).symlink_to(f"/{UNIT}")
    steps = install()
    assert (list(steps["done"]), list(steps["left"])) == (["unit"], ["serial port", "start"])
    assert "restart" in steps["left"]["start"]
    assert (tmp_path / CONFIG).read_text() == mine


def test_a_broken_config_is_kept_and_its_fault_is_left_to_mend(install, tmp_path):
    (tmp_path / CONFIG).parent.mkdir(parents=True)
    (tmp_path / CONFIG).write_text("backend: bored")
    assert "backend" in install()["left"]["config"]
    assert (tmp_path / CONFIG).read_text() == "backend: bored"


def test_a_folder_that_holds_other_files_is_not_given_away(install, tmp_path):
    (shared := tmp_path / "srv/shared").mkdir(parents=True)
    (shared / "other.conf").touch()
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
    steps = install("--config", "/srv/shared/config.yaml")
    assert steps["left"]["state folder"] == "let casedhole write to /srv/shared"
    assert shared.stat().st_uid == os.geteuid()
    assert "chown" not in (tmp_path / UNIT).read_text()


def test_without_root_it_refuses_before_anything_is_tried(monkeypatch):

    monkeypatch.setattr(os, "geteuid", lambda: pwd.getpwnam("nobody").pw_uid)
    with pytest.raises(InputError, match="use sudo, or --dry-run"):
        Installer(unit.STATE_DIRECTORY / "config.yaml")

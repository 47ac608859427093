"""The commands of docs/jobs.md, in order, against the real daemon."""

import re
import shlex
from contextlib import suppress
from functools import partial
from pathlib import Path

import lasio
import pytest

from service.config import load_config
from service.control import Client, NoDaemonError
from service.store import read_survey
from tests.paths import PROJECT
from tests.service.daemon.process import until

pytestmark = pytest.mark.slow

BLOCKS = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (PROJECT / "docs/jobs.md").read_text())
UNOBTRUSIVE = "board: {priority: 0}\ncontrol: {http: {enabled: false}}\n"


def at_rest(running, client):
    """A person is slower than the simulator."""
    assert running.process.poll() is None, running.log
    with suppress(NoDaemonError):
        status = client.status()
        return status["state"] == "idle" and (status["finished"] or not status["armed"])


def test_the_procedure_delivers_both_logs(daemon, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    running, said = daemon(), {}
    for kind, text in BLOCKS:
        if kind == "csv":
            Path("winch.csv").write_text(text)
        elif kind == "yaml" and text.startswith("#"):
            Path(text.split()[1]).write_text(text + UNOBTRUSIVE)
        for words in map(shlex.split, text.splitlines() if kind == "sh" else []):
            if words[-1] == "&":
                running.config = words[-2]
                running.start()
                client = Client(load_config(running.config).store)
            else:
                said[words[1]] = ran = cli(*words[1:])
                assert ran.code == 0, (words, ran.err)
            if "--shutdown" in words:
                assert running.process.wait(60) == 0
            if running.process and running.process.returncode is None:
                until(partial(at_rest, running, client), "the daemon", pause_s=0.1)

    first = lasio.read("ridge-7.las")
    assert (first.well["WELL"].value, first.well["UWI"].value) == ("Ridge 7", "42-501-20130")
    assert list(first["DEPT"]) == [2001, 2001.5, 2002, 2002.5, 2003]
    assert first["RCH"] == pytest.approx(1, rel=0.2)
    assert "Pump running" in Path("ridge-7.las").read_text()
    assert {station.k_method for station in read_survey("log.sqlite").stations} == {"survey"}
    assert read_survey("log.sqlite").final and read_survey("memory.sqlite").final
    assert "2020.000 m corrected to 2002.000 m" in said["corrections"].out
    assert "the schedule is finished" in said["status"].out
    assert list(lasio.read("ridge-8.las")["DEPT"]) == [2000, 2000.5, 2001]
    assert not any("moved" in station.flags for station in read_survey("memory.sqlite").stations)

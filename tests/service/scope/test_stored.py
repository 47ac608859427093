"""A stored station: its spectrum, its bug report, and the replay of that."""

import hashlib
import io
import json
import shutil
from dataclasses import replace
from zipfile import ZIP_DEFLATED, ZipFile

import pytest

from service.acquisition.messages import Listen, Reply
from service.control.commands import BusyError
from service.reprocess import finish
from service.scope import bundle
from service.station.jobs import Correction
from service.station.recording import Recording
from service.store import Reader
from tests.service.daemon.replay import Instrument, Replay, recording

TOKEN = "s3cret-s3cret-s3cret"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A short log of an array, as it was before it was finished and after."""
    folder = tmp_path_factory.mktemp("stored")
    (folder / "token.txt").write_text(TOKEN)
    (folder / "open.csv").write_text("depth_m,resistivity_ohmm\n1990,2\n2000,2\n2010,2\n")
    (folder / "daemon.log").write_text(
        f"GET /?{TOKEN}\nstation 3 at 2000 m\nAuthorization: Bearer an-older-one-still-secret\n"
    )
    instrument = Instrument(folder).start(
        tool={"taps": 4},
        amplifier={"part": "ad8428"},
        well={"name": "Other-7"},
        station={"zero_test_s": 10},
        control={"http": {"token_file": "token.txt"}},
    )
    instrument.at_rest()  # its zero test serves the next job too
    instrument.measure(100.0)
    instrument.logbook.start_job({"name": "Own-1"})
    for step in range(5):
        instrument.measure(2000.0 + step)
    instrument.logbook.correct(Correction(kind="discard", station=12, text=f"typed {TOKEN}"))
    instrument.end()
    shutil.copy(instrument.store, folder / "live.sqlite")
    finish(instrument.store)
    return folder


@pytest.fixture(scope="module")
def report(folder):
    bundle.pack(folder / "log.sqlite", 4, folder / "report.zip", folder / "daemon.log")
    return folder / "report.zip"


def members(path):
    with ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repacked(report, path, changes, honest=True, **manifest):
    """With other content, which an ``honest`` manifest vouches for."""
    files = {name: data for name, data in (members(report) | changes).items() if data is not None}
    listed = json.loads(files["manifest.json"]) | manifest
    if honest:
        listed["sha256"] |= {n: hashlib.sha256(data).hexdigest() for n, data in changes.items()}
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, data in (files | {"manifest.json": json.dumps(listed)}).items():
            archive.writestr(name, data)
    return path


def test_a_station_is_shown_with_the_current_off_and_on(cli, folder, report):
    rows = cli("scope", folder / "log.sqlite", "--station", 4, "--json").rows
    assert [row["current"] for row in rows] == ["off"] * 6 + ["on"] * 6
    assert {row["verdict"] for row in rows} == {"ok"}
    assert sum(row["ratio"] for row in rows[6:]) / 6 == pytest.approx(1, abs=0.3)
    assert max(rows[6]["voltage_v"]) - min(rows[6]["voltage_v"]) > 100e-6
    assert cli("scope", report, "--json").rows == rows
    assert "its stations are 1 to 12" in cli("scope", folder / "log.sqlite", "--station", 13).err


def test_a_report_has_no_token_and_only_its_own_words(report):
    files = members(report)
    assert [name for name in files if "/" in name] == [
        "words/stations-3.npz",
        "words/zero_tests-1.npz",
    ]
    for private in b"s3cret", b"token.txt", b"Other-7":
        assert [name for name, data in files.items() if private in data] == []
    assert files["log.txt"].decode().splitlines() == [
        "GET /?[removed]",
        "station 3 at 2000 m",
        "Authorization: Bearer [removed]",
    ]
    assert {"casedhole", "numpy", "python"} <= json.loads(files["manifest.json"])["versions"].keys()
    assert json.loads(files["settings.json"])["tool"]["taps"] == 4


@pytest.mark.parametrize(("name", "k_method"), [("live", "self"), ("log", "survey")])
def test_a_replay_gives_the_stored_result(cli, folder, tmp_path, monkeypatch, name, k_method):
    journal = tmp_path / "journalctl"
    journal.write_text('#!/bin/sh\necho "$@"\n')
    journal.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    store, out = folder / f"{name}.sqlite", tmp_path / "report.zip"
    assert cli("bug-report", store, "--station", 4, "--out", out).code == 0
    assert b"--unit=casedhole.service --since=@" in members(out)["log.txt"]
    rows = cli("replay", out, "--json").rows
    with Reader(store) as reader:
        stored = [reader.result(number) for number in (3, 4)]
    assert [(row["same"], row["k_method"]) for row in rows] == [(True, k_method)] * 2
    assert [row["resistivity_ohmm"] for row in rows] == pytest.approx(
        [result.resistivity_ohmm for result in stored], rel=1e-9
    )


def test_the_open_hole_log_of_a_tie_travels_with_the_report(cli, folder, tmp_path):
    store, log = (shutil.copy(folder / name, tmp_path) for name in ("log.sqlite", "open.csv"))
    assert cli("reprocess", store, "--tie", log, "--tie-top", 1999, "--tie-bottom", 2005).code == 0
    out = tmp_path / "report.zip"
    ran = cli("bug-report", store, "--station", 3, "--out", out, "--log", folder / "daemon.log")
    assert "open.csv" in ran.err
    (tmp_path / "open.csv").unlink()
    assert cli("replay", out, "--json").rows[0]["k_method"] == "tie"


def test_a_replay_is_of_the_words(cli, report, tmp_path):
    words = Recording.from_bytes(members(report)["words/stations-3.npz"])
    other = replace(words, volts_per_code=(*words.volts_per_code[:-1], 4e-7))
    ran = cli(
        "replay", repacked(report, tmp_path / "r.zip", {"words/stations-3.npz": other.to_bytes()})
    )
    assert (ran.code, "station 4: resistivity_ohmm was" in ran.err) == (1, True)


def test_a_damaged_report_gets_one_clear_message(cli, report, tmp_path, monkeypatch):
    path, whole, words = tmp_path / "r.zip", report.read_bytes(), "words/stations-3.npz"
    tables = json.loads(members(report)["tables.json"])
    tables["results"][0]["colour"] = "red"
    with ZipFile(swollen := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        archive.writestr("codes.npy", bytes(2_000_000))
    monkeypatch.setattr(bundle, "MOST_BYTES", 500_000)
    monkeypatch.setattr(bundle, "MOST_UNPACKED_BYTES", 1_000_000)
    for spoil, message in [
        (lambda: None, "does not exist"),
        (lambda: path.write_bytes(b""), "is not a bug report"),
        (lambda: path.write_bytes(whole[:-100]), "is damaged or cut short"),
        (lambda: path.write_bytes(whole[:-3000] + bytes(9) + whole[-2991:]), "is damaged"),
        (lambda: path.write_bytes(whole + bytes(500_000)), "a bug report may have 500,000"),
        (lambda: repacked(report, path, {words: None}, honest=False), "stations-3.npz"),
        (lambda: repacked(report, path, {"log.txt": b"x"}, honest=False), "not as it was packed"),
        (lambda: repacked(report, path, {}, version=2), "from a newer casedhole"),
        (lambda: repacked(report, path, {}, station=99), "is damaged"),
        (lambda: repacked(report, path, {"tables.json": b"[" * 9999}), "is damaged"),
        (lambda: repacked(report, path, {"tables.json": json.dumps(tables).encode()}), "colour"),
        (lambda: repacked(report, path, {"log.txt": bytes(2_000_000)}), "when unpacked"),
        (lambda: repacked(report, path, {words: swollen.getvalue()}), "when unpacked"),
    ]:
        spoil()
        ran = cli("replay", path)
        assert (ran.code, ran.err.count("\n"), message in ran.err) == (2, 1, True), ran.err


def test_a_held_daemon_listens_without_the_zero_test_that_it_owes(tmp_path, monkeypatch):
    instrument = Instrument(tmp_path).start()
    instrument.commands.hold()
    instrument.until(lambda status: status.lasting_hold)
    asked, refusals = [], []

    def ask(_, request, meanwhile):
        asked.append(request)
        with pytest.raises(BusyError) as refusal:
            instrument.commands.measure(2000.0)
        refusals.append(str(refusal.value))
        return Reply(0.0, recording(3))

    monkeypatch.setattr(Replay, "ask", ask)
    commands = instrument.start(station={"zero_test_s": 10}).commands
    try:
        number = commands.listen(5)
        instrument.until(lambda _: commands.listening(number).done)
        status = instrument.at_rest()
    finally:
        instrument.end()
    assert asked == [Listen(5, 0)]
    assert refusals == ["a listening is in hand: wait for it, or stop it"]
    assert commands.listening(number).recording is recording(3)
    assert (status.lasting_hold, status.stations, status.self_test) == (True, 0, None)

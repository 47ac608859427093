import pytest

from service.store import Correction, Reader, Writer, assign_depths, read_survey, salvage, verify
from tests.service.store.test_store import sql


def test_corrections_change_the_log_and_are_kept_but_leave_the_words_alone(store, cli):
    raw = sql(store, "SELECT * FROM stations")
    assert "2001.000 m corrected to 2001.012 m" in (
        cli("correct", store, "--station", 2, "--depth", "6565ft", "--reason", "typo").err
    )
    cli("discard", store, "--station", 3, "--station", 4)
    cli("restore", store, "--station", 4)
    cli("rename-well", store, "--name", "Ærø 8")
    cli("remark", store, "--text", "Tool stuck; '=1+1'")
    cli("remark", store, "--text", "Pump on", "--station", 5)
    survey = read_survey(store)
    assert [(s.station, s.depth_m) for s in survey.stations][1:3] == [(2, 2001.012), (4, 2002)]
    assert (survey.well, survey.discarded) == ("Ærø 8", (3,))
    assert survey.remarks == ("Tool stuck; '=1+1'", "station 5: Pump on")
    kept = cli("corrections", store, "--json").rows
    assert [row["kind"] for row in kept][:5] == ["depth", "discard", "discard", "restore", "rename"]
    assert (kept[0]["previous_depth_m"], kept[0]["text"]) == (2001, "typo")
    assert kept[4]["previous_name"] == "Ærø 7: 'north'"
    (listed,) = cli("jobs", store, "--json").rows
    assert (listed["well"], listed["stations"], listed["discarded"]) == ("Ærø 8", 5, 1)
    assert (sql(store, "SELECT * FROM stations"), verify(store).problems) == (raw, ())
    assert "0 changed" in cli("reprocess", store).err


def test_a_correction_sent_twice_is_stored_once(store):
    with Writer(store) as writer:
        for correction in (
            Correction(kind="depth", station=1, depth_m=5.0),
            Correction(kind="discard", station=1),
            Correction(kind="rename", text="B"),
            Correction(kind="remark", text="B"),
        ):
            assert writer.correct(correction).number > writer.correct(correction).number == 0
        assert len(writer.corrections()) == 4


def test_the_later_of_a_merge_and_a_correction_holds_and_a_move_is_not_forgotten(store):
    assign_depths(store, {1: (10.0, True)})
    with Writer(store) as writer:
        writer.correct(Correction(kind="depth", station=1, depth_m=20.0))
        assert writer.merged_depths() == {1: (20.0, True)}
    assign_depths(store, {1: (30.0, False)})
    assert read_survey(store).stations[0].depth_m == 30


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("correct --station 7 --depth 5", "its stations are 1 to 6"),
        (f"correct --station {10**30} --depth 5", "its stations are 1 to 6"),
        ("correct --station 1 --depth 16km", "from 0 to 15000 m"),
        ("discard --station 1 --station 9", "no station 9"),
        ("rename-well --name B --job 2", "no job 2: it has 1"),
        ("rename-well --name=", "the name is empty"),
        ("remark --text a --station 1 --job 3", "station 1 is in job 1"),
        (f"remark --text {'a' * 2001}", "may have 2000"),
        ("remark --text \udcff", "not valid UTF-8"),
        (f"corrections --job {10**30}", "has no job"),
    ],
    ids=lambda text: ascii(text[:40]),
)
def test_a_bad_correction_gets_one_message_and_stores_nothing(store, cli, words, message):
    command, *options = words.split()
    ran = cli(command, store, *options)
    assert (ran.code, ran.err.count("\n"), message in ran.err) == (2, 1, True), ran.err
    with Reader(store) as reader:
        assert reader.corrections() == []


@pytest.mark.parametrize(
    "statement", ["UPDATE corrections SET station = 4", "DELETE FROM corrections"]
)
def test_a_lost_correction_is_found_and_noted_in_the_salvaged_log(store, caplog, statement):
    with Writer(store) as writer:
        writer.correct(Correction(kind="discard", station=3))
    sql(store, statement)
    assert verify(store).problems[0].startswith("correction 1:")
    assert read_survey(store).discarded == ()
    assert "1 corrections" in caplog.text
    salvage(store, new := store.with_name("new.sqlite"))
    assert "A correction was lost" in read_survey(new).remarks[0]
    assert verify(new).problems == ()


def test_a_damaged_fit_is_found_and_mended_from_the_words(store, cli):
    sql(store, "UPDATE fits SET fit = replace(fit, '2.0', '4.0') WHERE id = 2")
    assert verify(store).damaged == (2,)
    assert "0 changed" in cli("reprocess", store).err
    assert verify(store).problems == ()

"""``--help`` and completion, for every command."""

import pytest
from typer.main import get_command

from service.cli import build_app
from service.cli.help import GROUPS

COMMANDS = get_command(build_app()).commands
LONGEST_LIST = 12


def test_every_command_stands_in_one_group(cli):
    assert sorted(" ".join(GROUPS.values()).split()) == sorted(COMMANDS)
    shown = cli("--help").out
    assert shown.index("Prepare a job:") < shown.index("  plan ") < shown.index("Run a job:")


@pytest.mark.parametrize("name", COMMANDS)
def test_options_are_whole_and_grouped_at_80_columns(cli, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "80")
    shown = cli(name, "--help").out
    names = [word for p in COMMANDS[name].params for word in (*p.opts, *p.secondary_opts)]
    assert [word for word in names if word.startswith("--") and f" {word}" not in shown] == []
    assert "<bool>" not in shown
    assert max(map(len, shown.splitlines())) <= 80
    assert max(section.count("\n  --") for section in shown.split("\n\n")) <= LONGEST_LIST


@pytest.mark.parametrize(
    ("typed", "offered"), [("casedhole expo", "export"), ("casedhole export --si", "--singly")]
)
def test_the_shell_completes_commands_and_options(cli, monkeypatch, typed, offered):
    monkeypatch.setenv("_CASEDHOLE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert cli().out.split() == [offered]

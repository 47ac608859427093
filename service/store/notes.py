"""Named texts that a restart must know. Those named here are in every store from its creation."""

import json
import sqlite3
import time
from collections.abc import Mapping

from service.store import rows

ARMING = "arming"  # "armed", "disarmed", or empty to leave it to the config
HOLD = "hold"  # why nothing may be measured unasked, or empty
REST = "rest"  # the rest that the duty limit is owed, as JSON, or empty
CLOSED = "closed"  # the last station when `finish` closed the pass in hand, or empty
ENDED = "ended"  # the last station of the last pass that was finished
REVISION = "revision"

SAFETY = (ARMING, HOLD, REST, CLOSED)
"""Without any one of these, nothing says that the current may go on unasked."""
HELD_BY_COMMAND = "it was held by command"
HELD_BY_DAMAGE = "damage has left the store unable to vouch that the current may go on unasked"

_EPOCH_UNIX_S = 1_767_225_600  # 2026


def read(connection: sqlite3.Connection) -> dict[str, str]:
    """Every whole note, by name."""
    return {row["name"]: row["text"] for row in rows.whole_rows(connection, "notes")}


def keep(connection: sqlite3.Connection, notes: Mapping[str, str]) -> None:
    """Store these, each in place of any with its name."""
    for name, text in notes.items():
        query = "SELECT max(id) FROM notes WHERE name = ?"
        (number,) = connection.execute(query, [name]).fetchone()
        row = {"id": number or rows.last_id(connection, "notes") + 1, "name": name, "text": text}
        rows.replace(connection, "notes", row)


def number(connection: sqlite3.Connection, name: str) -> int | None:
    """A note that counts, unless it is damaged."""
    whole = rows.whole_rows(connection, "notes", name=name)
    return next((int(json.loads(row["text"])) for row in whole), None)


def revision(connection: sqlite3.Connection) -> int:
    """If the count is lost, the seconds since 2026 stand in: no log changes once a second."""
    count = number(connection, REVISION)
    return max(int(time.time()) - _EPOCH_UNIX_S, 0) if count is None else count


def complete(connection: sqlite3.Connection, doubted: bool) -> None:
    """Write afresh whichever notes are missing or damaged, and hold the tool if ``doubted``."""
    for row in list(rows.all_rows(connection, "notes")):
        if not rows.is_whole(row):
            connection.execute("DELETE FROM notes WHERE id = ?", [row["id"]])
    usual = dict.fromkeys(SAFETY, "") | {ENDED: "0", REVISION: str(revision(connection))}
    usual[ARMING] = "disarmed" if doubted else ""
    held = read(connection)
    keep(connection, {name: text for name, text in usual.items() if name not in held})
    if doubted:
        keep(connection, {HOLD: HELD_BY_DAMAGE})

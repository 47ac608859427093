"""Recording the tool's noise. Nothing here can switch the current on."""

from pathlib import Path

from service.acquisition.interlock import Interlock
from service.acquisition.messages import Listen
from service.acquisition.rig import Rig, open_rig, taking_board
from service.acquisition.sequence import Observer, Station
from service.config.model import Config
from service.station.recording import Recording


def listen(
    rig: Rig, config: Config, interlock: Interlock, asked: Listen, observer: Observer | None = None
) -> Recording:
    """A stop ends it early, with what was heard so far."""
    rig.set_down(config.plan.depths()[0] if config.plan else None, 0, asked.number)
    return Station(rig.board, config, interlock, observer).listen(asked.duration_s)


def run_listening(config: Config, config_path: Path, duration_s: float) -> Recording:
    """Take the board, with no daemon running, and listen."""
    with taking_board(config, config_path) as interlock:
        rig = open_rig(config)
        with rig.board:
            return listen(rig, config, interlock, Listen(duration_s))

"""Putting the daemon together, and taking it down in the right order."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from dsp.detection import warm_up
from service.acquisition.process import AcquisitionProcess
from service.acquisition.rig import open_rig
from service.acquisition.safe import ANSWER_TIMEOUT_S, Drive, holding
from service.acquisition.signals import handling_signals
from service.config import load_config
from service.control.commands import Outcome
from service.daemon.command_queue import Desk
from service.daemon.store_writer import Keeper, locked
from service.daemon.supervisor import Listener, Supervisor
from service.errors import ServiceError


def _stop_and_confirm(desk: Desk) -> bool:
    desk.stop()
    deadline_s = time.monotonic() + 0.8 * ANSWER_TIMEOUT_S
    while desk.status().current_on and time.monotonic() < deadline_s:
        time.sleep(0.005)
    return not desk.status().current_on


def run_daemon(
    config_path: Path | str,
    listener: Listener = lambda result, stations_left: None,
    *,
    links: bool = True,
) -> int:
    """Run until a signal or the end of the job, and return how many of its stations are left.

    Call it from the main thread. Without ``links``, it takes no commands.
    """
    config = load_config(config_path, physics=True)
    drive = Drive.of(config)
    acquisition = AcquisitionProcess(config, drive)
    desk = Desk(config, acquisition.vitals)
    with ExitStack() as stack:
        stack.enter_context(handling_signals(desk.shut_down))
        stack.enter_context(holding(drive, lambda: _stop_and_confirm(desk)))
        # Before the store, so that no fault there can leave a crash's current flowing.
        drive.switch_off()
        drive.remember(Path(config_path))
        stack.enter_context(locked(config.store))
        if not config.simulated:
            with open_rig(config).board:  # a missing device is named before a minute of compiling
                pass
        serving_links = stack.enter_context(ExitStack())
        stack.enter_context(closing(acquisition))
        acquisition.launch()
        warm_up()  # while the other process does the same
        keeper = Keeper(config)
        stack.callback(lambda: keeper.store.close())
        supervisor = Supervisor(config, acquisition, desk, keeper)
        if links:
            from service.control import serving

            serving_links.enter_context(serving(config.control, desk, config.store))
        stack.callback(desk.end, Outcome(error="the daemon has shut down"))
        supervisor.run(listener)
    if supervisor.skipped:
        raise ServiceError(f"{supervisor.skipped} stations could not be measured")
    return desk.stations_left

"""An emulated Raspberry Pi, at first a 4, on which real Python processes run."""

import os
import select
import socket
import subprocess
import sys
import tempfile
import textwrap
import time
from contextlib import suppress
from pathlib import Path

from tests.conftest import Ran
from tests.hal.linux.boards import ScriptedBoard
from tests.hal.linux.kernel import Kernel, SpiNode

HERE = Path(__file__).parent
PI_4, PI_5 = 0xC03114, 0xD04170
PATIENCE_S = 300
PRELUDE = """
import json, os, signal, sys
from hal.errors import DeviceUnavailableError, HardwareError
from hal.linux import LinuxPorts
from hal.ports import SpiAddress

def show(value):
    print(json.dumps(value), flush=True)
"""


class Machine:
    """The test's own thread plays the kernel, for as long as it waits on a process."""

    def __init__(self, root, shim):
        self.kernel = Kernel(root, ScriptedBoard())
        self.kernel.set_revision(PI_4)
        self.kernel.add("/dev/gpiomem", None)
        self.kernel.add("/dev/gpiochip0", "raspberrypi-exp-gpio")
        self.kernel.add("/dev/gpiochip4", "pinctrl-bcm2711")
        for bus, device in ((0, 0), (0, 1), (1, 0)):
            self.kernel.add(f"/dev/spidev{bus}.{device}", SpiNode(bus, device))
        self.environment = os.environ | {
            "LD_PRELOAD": str(shim),
            "NOTIFY_SOCKET": "",
            "EMULATED_ROOT": str(root),
            "PYTHONPATH": os.pathsep.join([str(HERE / "site"), str(HERE.parents[2])]),
        }
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(str(root / "kernel"))
        self._listener.listen()
        self._poll = select.epoll()
        self._poll.register(self._listener, select.EPOLLIN)
        self._clients = {}
        self._streams = {}

    @property
    def board(self):
        return self.kernel.board

    def become_a_pi_5(self):
        """Its header is on another chip, whose SPI controller cannot leave its selects alone."""
        self.kernel.set_revision(PI_5)
        self.kernel.remove("/dev/gpiomem")
        self.kernel.add("/dev/gpiomem0", None)
        self.kernel.add("/dev/gpiochip4", "pinctrl-rp1")
        self.kernel.spi_modes = 3

    def start(self, *arguments):
        """Start ``python`` with these arguments."""
        out, err = (tempfile.TemporaryFile("a+", dir=self.kernel.root) for _ in "12")  # noqa: SIM115
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, env=self.environment, stdout=out, stderr=err)
        self._streams[process] = out, err
        return process

    def start_script(self, script):
        return self.start("-c", PRELUDE + textwrap.dedent(script))

    def finish(self, process):
        self.serve_until(lambda: process.poll() is not None)
        while self._serve(0):
            pass
        texts = (os.pread(file.fileno(), 1 << 20, 0).decode() for file in self._streams[process])
        return Ran(process.returncode, *texts)

    def run(self, script):
        """Run a script and return the values that it passed to ``show``."""
        return self.finish(self.start_script(script)).rows

    def casedhole(self, *arguments):
        return self.finish(self.start("-m", "service", *arguments))

    def refusal(self, statement):
        """The message of the DeviceUnavailableError that a statement must raise."""
        script = f"try: {statement}\nexcept DeviceUnavailableError as error: show(str(error))"
        (message,) = self.run(script)
        return message

    def serve_until(self, done):
        deadline = time.monotonic() + PATIENCE_S
        while not done():
            assert time.monotonic() < deadline, "the process under test is stuck"
            self._serve(0.01)

    def stall_clients(self):
        """Answer nothing more on the nodes now open: their users hang inside a system call."""
        for client in self._clients.values():
            self._poll.modify(client, select.EPOLLHUP)

    def _serve(self, timeout_s):
        events = self._poll.poll(timeout_s)
        for descriptor, event in sorted(events, key=lambda pair: not pair[1] & select.EPOLLHUP):
            if descriptor == self._listener.fileno():
                client, _ = self._listener.accept()
                self._clients[client.fileno()] = client
                self._poll.register(client, select.EPOLLIN)
            elif event & select.EPOLLHUP:
                self._poll.unregister(descriptor)
                self._clients.pop(descriptor).close()
                self.kernel.hang_up(descriptor)
            else:
                client = self._clients[descriptor]
                with suppress(ConnectionError):  # killed while it waited for the answer
                    client.send(self.kernel.answer(descriptor, client.recv(8192)))
        return events

    def close(self):
        for process in self._streams:
            process.kill()
            process.wait()
        files = [file for pair in self._streams.values() for file in pair]
        for resource in (*files, *self._clients.values(), self._listener, self._poll):
            resource.close()

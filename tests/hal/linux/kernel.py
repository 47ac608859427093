"""The kernel's side of the emulated nodes: spidev, the GPIO character device and /dev/gpiomem.

Layouts and numbers are those of <linux/gpio.h> and <linux/spi/spidev.h>. Behind the nodes stands
a board (see boards.py) that owns the pins, the chips and the virtual time.
"""

import errno
import mmap
import struct
from collections import deque
from dataclasses import dataclass, field

OPEN, READ, WAIT, TRANSFER, NOW, SLEEP, LATCH = range(1, 8)
CHIP_INFO, LINE_INFO, GET_LINE, GET_VALUES, SET_VALUES = 0x01, 0x05, 0x07, 0x0E, 0x0F
USED, INPUT, OUTPUT, RISING, FALLING, PULL_UP, PULL_DOWN = 1, 4, 8, 16, 32, 256, 512
OUTPUT_VALUES = 2
EVENT = struct.Struct("QII32x")
SPI_MODE, SPI_BITS, SPI_SPEED, SPI_NO_CS = 1, 3, 4, 0x40
GPSET, GPCLR, GPLEV, GPPULL = 7, 10, 13, 57  # 32-bit registers of the BCM2711
HEADER_LINES = 28


def fail(code):
    raise OSError(code, "")


@dataclass
class SpiNode:
    bus: int
    device: int
    settings: dict = field(
        default_factory=lambda: {SPI_MODE: 0, SPI_BITS: 8, SPI_SPEED: 125_000_000}
    )


@dataclass
class Line:
    pin: int
    consumer: bytes
    flags: int = 0
    events: deque = field(default_factory=deque)


class Kernel:
    def __init__(self, root, board):
        self.root, self.board = root, board
        self.nodes = {}
        self.refusals = {}  # path: errno
        self.held = {}  # pin: Line
        self.pulls = {}  # pin: the level that it floats to
        self.driven = set()
        self.strict = False  # the strict_gpiod option: a released output becomes an input
        self.spi_modes = 3 | SPI_NO_CS  # the mode bits that the controller declares
        self.stuck_high = set()  # pins that are shorted to the supply
        self.broken = set()  # calls that fail with EIO
        self._open = {}
        self._latches = {}
        (root / "dev").mkdir()
        (root / "proc/device-tree/system").mkdir(parents=True)
        with (root / "dev/gpiomem").open("w+b") as file:
            file.truncate(4096)
            self._registers = memoryview(mmap.mmap(file.fileno(), 0)).cast("I")

    def add(self, path, node):
        """A node is a ``SpiNode``, or a GPIO chip's label."""
        self.nodes[path] = node
        (self.root / path[1:]).touch()

    def remove(self, path):
        del self.nodes[path]
        (self.root / path[1:]).unlink()

    def set_revision(self, revision):
        """The board's revision code, or ``None`` for a computer that is no Raspberry Pi."""
        path = self.root / "proc/device-tree/system/linux,revision"
        path.unlink() if revision is None else path.write_bytes(struct.pack(">I", revision))

    def answer(self, client, message):
        call, argument = struct.unpack_from("II", message)
        try:
            if call in self.broken:
                fail(errno.EIO)
            return bytes(4) + (self._call(client, call, argument, message[8:]) or b"")
        except OSError as error:
            return struct.pack("I", error.errno)

    def hang_up(self, client):
        line = self._open.pop(client, None)
        if isinstance(line, Line):
            del self.held[line.pin]
            if self.strict:
                self._float(line.pin)

    def _call(self, client, call, argument, data):
        node = self._open.get(client)
        if call == OPEN:
            path = data.decode()
            if path in self.refusals or path not in self.nodes:
                fail(self.refusals.get(path, errno.ENOENT))
            self._open[client] = self.nodes[path]
            return None
        if call == NOW:
            return struct.pack("d", self.board.now_s())
        if call == SLEEP:
            return self.board.sleep_until(*struct.unpack("d", data))
        if call == LATCH:
            return self._latch()
        if isinstance(node, SpiNode):
            return self._spi(node, call, argument, data)
        if isinstance(node, Line):
            return self._line(node, call, argument, data)
        return self._chip(client, node, call & 0xFF, data)

    def _spi(self, node, call, speed_hz, data):
        if call == TRANSFER:
            mode = node.settings[SPI_MODE]
            device = None if mode & SPI_NO_CS else node.device
            speed_hz = speed_hz or node.settings[SPI_SPEED]
            return self.board.transfer(node.bus, device, mode & 3, speed_hz, data)
        setting, writing = call & 0xFF, call >> 30 == 1
        if writing:
            if setting == SPI_MODE and node.bus == 1 and data[0] & 1:
                fail(errno.EINVAL)  # the auxiliary controller has no second clock phase
            if setting == SPI_MODE and data[0] & ~self.spi_modes:
                fail(errno.EINVAL)
            node.settings[setting] = int.from_bytes(data, "little")
        return node.settings[setting].to_bytes(len(data), "little")

    def _chip(self, client, label, call, data):
        if call == CHIP_INFO:
            return struct.pack("32s32sI", b"gpiochip", label.encode(), HEADER_LINES)
        if call == GET_LINE:
            self._open[client] = self._request(data)
            return None
        assert call == LINE_INFO
        (pin,) = struct.unpack_from("I", data, 64)
        if pin >= HEADER_LINES:
            fail(errno.EINVAL)
        consumer = self.held[pin].consumer if pin in self.held else b""
        return struct.pack("32x32sIIQ176x", consumer, pin, 0, USED if consumer else 0)

    def _request(self, data):
        pin, consumer, flags, attributes = struct.unpack_from("I252x32sQI", data)
        count, queue = struct.unpack_from("II", data, 560)
        assert count == 1, "only single-line requests are emulated"
        if pin in self.held:
            fail(errno.EBUSY)
        line = self.held[pin] = Line(pin, consumer, flags, deque(maxlen=queue or 16))
        if flags & (PULL_UP | PULL_DOWN):
            self.pulls[pin] = bool(flags & PULL_UP)
        if flags & OUTPUT:
            given = struct.iter_unpack("I4xQQ", data[320 : 320 + 24 * attributes])
            self._drive(pin, any(kind == OUTPUT_VALUES and v & mask for kind, v, mask in given))
        else:
            self.board.edges(pin, self.board.now_s())  # those before the claim are never seen
        return line

    def _line(self, line, call, argument, data):
        if call == WAIT:
            self._queue_edges(line, self.board.now_s())
            if not line.events and argument:
                self._queue_edges(line, self.board.now_s() + argument / 1e6)
            return bytes([bool(line.events)])
        if call == READ:
            assert line.events, "this read would block"
            count = min(len(line.events), argument // EVENT.size)
            return b"".join(line.events.popleft() for _ in range(count))
        if call & 0xFF == GET_VALUES:
            return struct.pack("QQ", self.board.level(line.pin), 1)
        assert call & 0xFF == SET_VALUES
        if not line.flags & OUTPUT:
            fail(errno.EPERM)
        return self._drive(line.pin, bool(data[0] & 1))

    def _queue_edges(self, line, deadline_s):
        for time_s, high in self.board.edges(line.pin, deadline_s):
            if line.flags & (RISING if high else FALLING):
                line.events.append(EVENT.pack(round(time_s * 1e9), 1 if high else 2, line.pin))

    def _latch(self):
        """Do what the silicon does with RPi.GPIO's register writes, and show it the levels."""
        registers, levels = self._registers, 0
        for pin in range(HEADER_LINES):
            written = (registers[GPSET] | registers[GPCLR]) >> pin & 1
            if written:
                self._latches[pin] = bool(registers[GPSET] >> pin & 1)
            if pull := registers[GPPULL + pin // 16] >> pin % 16 * 2 & 3:
                self.pulls[pin] = pull == 1
            if registers[pin // 10] >> pin % 10 * 3 & 7 == 1:
                if written or pin not in self.driven:  # an unwritten latch is taken at its worst
                    self._drive(pin, self._latches.get(pin, True))
            elif pin in self._latches:
                self._float(pin)
            levels |= self.board.level(pin) << pin
        registers[GPSET], registers[GPCLR], registers[GPLEV] = 0, 0, levels

    def _drive(self, pin, high):
        self.driven.add(pin)
        self.board.drive(pin, high or pin in self.stuck_high)

    def _float(self, pin):
        if pin in self.driven:
            self.driven.remove(pin)
            self.board.drive(pin, self.pulls.get(pin, True))  # with no pull, assume the worst

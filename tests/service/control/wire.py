"""A controller's side of the wire, written from the protocol and without pymodbus."""

import os
import select
import socket
import struct
import time
import tty

PATIENCE_S = 60


def eventually(probe, patience_s=PATIENCE_S):
    """The first true value of ``probe``, on however slow a machine."""
    deadline = time.monotonic() + patience_s
    while not (value := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def split(address):
    host, port = address.removeprefix("http://").rstrip("/").rsplit(":", 1)
    return host, int(port)


def dial(address, source="127.0.0.1"):
    return socket.create_connection(split(address), PATIENCE_S, (source, 0))


def is_dropped(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionResetError:
        return True


def read(address, count, function=4):
    return struct.pack(">BHH", function, address, count)


def write_one(address, value):
    return struct.pack(">BHH", 6, address, value)


def write(address, *values):
    return struct.pack(f">BHHB{len(values)}H", 16, address, len(values), 2 * len(values), *values)


def start(depth_mm, number):
    return write(0, *divmod(depth_mm, 65536), number)


STOP = write_one(3, 1)


def words(reply):
    assert reply[0] < 0x80, f"exception {reply[1]}"
    return list(struct.unpack(f">{reply[1] // 2}H", reply[2:]))


def mbap(pdu, tid=7, unit=1):
    return struct.pack(">HHHB", tid, 0, len(pdu) + 1, unit) + pdu


def ask(connection, pdu):
    connection.sendall(mbap(pdu))
    return reply_on(connection)


def reply_on(connection):
    with connection.makefile("rb", buffering=0) as stream:
        tid, protocol, length, unit = struct.unpack(">HHHB", stream.read(7))
        assert (tid, protocol, unit) == (7, 0, 1)
        return stream.read(length - 1)


def rtu(pdu, unit=1):
    frame, crc = bytes([unit]) + pdu, 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + crc.to_bytes(2, "little")


class SerialLine:
    """A pseudo-terminal, whose far end appears at ``path`` as an adapter's does."""

    def __init__(self, path):
        self._path = path
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        path.symlink_to(os.ttyname(self._far))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._path.unlink()
        os.close(self._near)
        os.close(self._far)

    def send(self, data):
        while data:
            data = data[os.write(self._near, data) :]

    def receive(self):
        assert select.select([self._near], [], [], PATIENCE_S)[0], "no reply"
        return os.read(self._near, 4096)

    def ask(self, pdu):
        self.send(rtu(pdu))
        frame = self.receive()
        assert frame == rtu(frame[1:-2])
        return frame[1:-2]

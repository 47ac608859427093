"""Ports that only record what crosses them."""

from hal.sim import VirtualClock


class Wire:
    """An SPI chip that expects exactly these frames, given as (sent, received) in hex."""

    def __init__(self, *frames):
        self.frames = [frame if isinstance(frame, tuple) else (frame, None) for frame in frames]

    def transfer(self, data):
        assert self.frames, f"unexpected frame {data.hex(' ')}"
        sent, received = self.frames.pop(0)
        assert data.hex(" ").upper() == sent
        return bytes.fromhex(received) if received else b"\xff" * len(data)


class Pins:
    def __init__(self, drdy_falls_s=None):
        self.clock = VirtualClock()
        self.drdy_falls_s = drdy_falls_s
        self.writes = []
        self.broken = set()

    def write(self, pin, high):
        if pin in self.broken:
            raise OSError("broken pin")
        self.writes.append((round(self.clock.now_s() * 1e6), pin, high))

    def read(self, pin):
        return self.drdy_falls_s is None or self.clock.now_s() < self.drdy_falls_s

    def wait_low(self, pin, deadline_s):
        falls = self.drdy_falls_s is not None and self.drdy_falls_s <= deadline_s
        self.clock.sleep_until(self.drdy_falls_s if falls else deadline_s)
        return self.drdy_falls_s if falls else None

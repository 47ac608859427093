"""What stands behind the emulated nodes."""

from collections import defaultdict


class ScriptedBoard:
    """Inputs follow a script, chips answer with the complement, and everything is recorded."""

    def __init__(self):
        self.time_s = 100.0
        self.script = defaultdict(list)  # pin: [(time_s, high)], high before the first
        self.interrupt_delay_s = 0.0
        self.outputs = {}
        self.log = []
        self._reported = defaultdict(int)

    def now_s(self):
        return self.time_s

    def sleep_until(self, deadline_s):
        self.time_s = max(self.time_s, deadline_s)

    def drive(self, pin, high):
        self.outputs[pin] = high
        self.log.append((pin, high))

    def level(self, pin):
        past = [high for time_s, high in self.script[pin] if time_s <= self.time_s]
        return self.outputs.get(pin, past[-1] if past else True)

    def edges(self, pin, deadline_s):
        """The edges not yet reported, after waiting for one until the deadline."""
        waiting = self.script[pin][self._reported[pin] :]
        due_s = [time_s + self.interrupt_delay_s for time_s, _ in waiting]
        self.sleep_until(min([deadline_s, *due_s]))
        count = sum(time_s <= self.time_s for time_s in due_s)
        self._reported[pin] += count
        return waiting[:count]

    def transfer(self, bus, device, mode, speed_hz, data):
        """``device`` is ``None`` when the controller asserts none of its own selects."""
        self.log.append((bus, device, mode, speed_hz, data))
        return bytes(byte ^ 0xFF for byte in data)

"""What stands behind the emulated nodes."""

from collections import defaultdict

from hal.sim import IllegalMoveError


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


class SimulatedBoard:
    """The simulator's chips, reached only as wires reach them: by select levels and edges."""

    def __init__(self, ports, wiring):
        self.outputs = {}
        self.frames = 0
        self._ports, self.tool = ports, ports.tool
        self._inputs = {*(part.drdy_pin for part in wiring.converters), wiring.trigger_pin} - {None}
        self._chips = {address: ports.open_spi(address) for address in wiring.chips}
        ports.claim_lines(dict.fromkeys(set(range(28)) - self._inputs, False), self._inputs)
        self._fell_s = {}  # of the inputs last reported low
        self.now_s, self.sleep_until = ports.clock.now_s, ports.clock.sleep_until

    def drive(self, pin, high):
        self.outputs[pin] = high
        self._ports.write(pin, high)

    def level(self, pin):
        return self._ports.read(pin) if pin in self._inputs else self.outputs.get(pin, False)

    def edges(self, pin, deadline_s):
        if pin in self._fell_s and self.level(pin):
            del self._fell_s[pin]
            return [(self.now_s(), True)]
        fell_s = self._ports.wait_low(pin, deadline_s)
        if fell_s is None or fell_s == self._fell_s.get(pin):
            return []
        self._fell_s[pin] = fell_s
        return [(fell_s, False)]

    def transfer(self, bus, device, mode, speed_hz, data):
        listening = [
            chip for chip in self._chips if chip.bus == bus and self._selected(chip, device)
        ]
        if not listening:
            return b"\xff" * len(data)
        if [(chip.mode, chip.speed_hz) for chip in listening] != [(mode, speed_hz)]:
            raise IllegalMoveError(f"mode {mode} at {speed_hz} Hz reached {listening}")
        self.frames += 1
        return self._chips[listening[0]].transfer(data)

    def _selected(self, chip, device):
        if chip.select_pin is None:
            return chip.device == device
        return not self.outputs.get(chip.select_pin, True)

"""The reference circuit: the one description from which everything in this folder is made."""

from dataclasses import replace

from docs.circuit import catalogue as c
from docs.circuit.catalogue import Kind, resistor, terminals
from docs.circuit.schema import Check, Sheet, Stage, gather
from hal.wiring import ConverterWiring, default_wiring

WIRING = default_wiring(taps=3, trimmed=False)
THERMOMETER_PIN = 16
HEADER_PINS = (27, 28, 3, 5, 7, 29, 31, 26, 24, 21, 19, 23, 32, 33,
               8, 10, 36, 11, 12, 35, 38, 40, 15, 16, 18, 22, 37, 13)  # fmt: skip
"""Where each GPIO is on the Pi's header."""
SPI0_SELECTS = (8, 7)
R10K = resistor(10e3)


def _converter_lines(letter: str, key: str) -> dict[str, tuple[int, str, str]]:
    wired: ConverterWiring = getattr(WIRING, f"{key}_converter")
    spi = wired.spi
    select = SPI0_SELECTS[spi.device] if spi.select_pin is None else spi.select_pin
    assert wired.drdy_pin is not None
    return {
        f"PI_CS_{letter}": (select, f"Selects the {key} converter", f"{key}_converter.spi"),
        f"PI_DRDY_{letter}": (wired.drdy_pin, "Its word is ready", f"{key}_converter.drdy_pin"),
    }


LINES = {
    "PI_SCLK": (11, "SPI clock", ""),
    "PI_MOSI": (10, "SPI data out", ""),
    "PI_MISO": (9, "SPI data in", ""),
    **_converter_lines("U", "upper"),
    **_converter_lines("L", "lower"),
    **_converter_lines("P", "potential"),
    "PI_POS": (WIRING.bridge.pins[0], "Bridge, positive diagonal", "bridge.pins"),
    "PI_NEG": (WIRING.bridge.pins[1], "Bridge, negative diagonal", "bridge.pins"),
    "PI_COMP": (WIRING.selector_pins[0], "Selector, compensation", "selector_pins"),
    "PI_MEAS": (WIRING.selector_pins[1], "Selector, measurement", "selector_pins"),
    "PI_BEAT": (WIRING.heartbeat_pin, "Heartbeat to the cut-off", "heartbeat_pin"),
    "PI_TRIG": (WIRING.trigger_pin, "Trigger in, active high", "trigger_pin"),
    "PI_TEMP": (THERMOMETER_PIN, "1-Wire thermometer", ""),
}
"""Each of the Pi's nets: its GPIO, its job, and its key under ``board.wiring``."""


def _supplies() -> Sheet:
    s = Sheet(1, "supplies", "Front end: supplies, reference and clock", (
        "COM is the amplifiers' zero. AVDD is 2.5 V above it and AGND 2.5 V below; DVDD and VREF "
        "stand on AGND.",
        "U101 and U102 are shunt regulators, so both rails can sink a clamp's current. Join pins "
        "1 and 3 of each; the anode is pin 2.",
        "The batteries float: never charge them, or earth them, while measuring.",
    ))  # fmt: skip
    s.add("BT101", c.BATTERY, "4 4 d", "plus =COM")
    s.add("BT102", c.BATTERY, "4 12 d", "=COM minus")
    s.add("F101", c.FUSE_SMALL, "7 4 r", "plus =+12V")
    s.add("F102", c.FUSE_SMALL, "7 16 r", "minus =-12V")
    s.add("C101", c.C47U, "16 4 d", "=+12V =COM")
    s.add("C102", c.C47U, "16 12 d", "=COM =-12V")
    s.add("R101", c.AVDD_FEED, "23 4 r", "=+12V =AVDD")
    s.add("R102", c.AGND_FEED, "23 16 r", "=-12V =AGND")
    s.add("U101", c.TL431, "31 8 u", "=COM =AVDD")
    s.add("U102", c.TL431, "31 16 u", "=AGND =COM")
    s.add("C103", c.C47U, "40 4 d", "=AVDD =COM")
    s.add("C104", c.C47U, "40 12 d", "=COM =AGND")
    s.add("U103", c.UA78M33, "6 24", "+12V AGND =DVDD")
    s.add("C105", c.C47U, "21 24 d", "=DVDD AGND")
    s.add("U104", c.AD780, "32 24", "AVDD AGND VREF")
    s.add("C106", c.C100N, "47 24 d", "VREF AGND")
    s.add("X101", c.OSCILLATOR, "6 33", "DVDD DVDD AGND clock")
    s.add("R103", resistor(33), "20 33 r", "clock MCLK")
    s.bypass(107, 39, "U103 +12V AGND", "U104 AVDD AGND", "X101 DVDD AGND")
    return s


def _buffer(s: Sheet, chip: int, first: int, y: int, source: str, out: str) -> None:
    """The clamp: a follower on the converter's own rails cannot leave them."""
    filtered, followed = f"filtered{first}", f"followed{first}"
    s.add(f"R{first}", R10K, f"37 {y} r", f"{source} {filtered}")
    s.add(f"C{first}", c.C4N7, f"42 {y} d", f"{filtered} COM")
    s.add(f"U{chip}", c.OPA388, f"49 {y}", f"{filtered} {followed} {followed} AVDD AGND")
    s.add(f"R{first + 1}", resistor(100), f"59 {y + 2} r", f"{followed} {out}")
    s.add(f"C{first + 1}", c.C1N, f"68 {y + 2} d", f"{out} COM")


def _converter(s: Sheet, chip: int, y: int, letter: str, inputs: str) -> None:
    host = f"PI_CS_{letter} PI_DRDY_{letter} PI_3V3 PI_GND"
    s.add(f"U{chip + 1}", c.ISO7721, f"9 {y}", f"{host} select ready DVDD AGND")
    digital = "select ready SCLK DIN DOUT MCLK - DVDD DVDD DVDD DVDD AGND DVDD AGND"
    s.add(f"U{chip}", c.AD7714, f"36 {y}", f"{digital} {inputs} COM COM COM VREF AGND AVDD AGND")


def _converter_rails(chip: int) -> tuple[str, ...]:
    return (f"U{chip} AVDD AGND", f"U{chip} DVDD AGND",
            f"U{chip + 1} DVDD AGND", f"U{chip + 1} PI_3V3 PI_GND")  # fmt: skip


def _segment(number: int, name: str, taps: tuple[str, str], spare_inputs: str) -> Sheet:
    n, letter = 100 * number, name[0].upper()
    s = Sheet(number, f"{name}-segment", f"Front end: the {name} segment", (
        f"U{n + 2} runs on the converter's rails, so a saturated U{n + 1} cannot drive AIN1 beyond "
        f"them. The span is ±1.25 mV at the taps.",
        f"Leave pins 2 and 3 of U{n + 1} open. On D{n + 1}, join pins 1 and 2; pin 3 is the other "
        "end. Keep both input legs short, alike and out of draughts.",
    ))  # fmt: skip
    s.add(f"R{n + 1}", resistor(33), "5 7 r", f"{taps[0]} plus")
    s.add(f"R{n + 2}", resistor(33), "5 11 r", f"{taps[1]} minus")
    s.add(f"C{n + 1}", c.C10N, "11 7 d", "plus minus")
    s.add(f"D{n + 1}", c.BAV199, "17 7 d", "plus minus")
    s.add(f"R{n + 3}", resistor(1e6), "23 7 u", "plus COM")
    s.add(f"R{n + 4}", resistor(1e6), "23 11 d", "minus COM")
    s.add(f"U{n + 1}", c.AD8428, "28 7", "plus minus amplified +12V -12V COM")
    _buffer(s, n + 2, n + 5, 9, "amplified", f"AIN_{letter}")
    _converter(s, n + 3, 22, letter, f"~AIN_{letter} {spare_inputs}")
    amplifiers = (f"U{n + 1} +12V COM", f"U{n + 1} -12V COM", f"U{n + 2} AVDD AGND")
    s.bypass(n + 7, 41, *amplifiers, *_converter_rails(n + 3))
    return s


def _potential_and_shunt() -> Sheet:
    s = Sheet(4, "potential-and-shunt", "Front end: the potential and the shunt", (
        "U401 and U403 have a gain of 1: leave their pins 1 and 8 open. Their inputs stand 40 V "
        "through R401, R402, R407 and R408.",
        "COM meets the casing at J401 and nowhere else. R409 and R410 are the only other path "
        "between the front end and the drive.",
    ))  # fmt: skip
    for first, chip, y, plus, minus, out in (
        (401, 401, 7, "~TAP_M", "~FAR", "AIN_POT"),
        (407, 403, 23, "SHUNT_P", "SHUNT_N", "AIN_SHUNT"),
    ):
        p, m = f"plus{chip}", f"minus{chip}"
        s.add(f"R{first}", resistor(4.7e3), f"8 {y} r", f"{plus} {p}")
        s.add(f"R{first + 1}", resistor(4.7e3), f"8 {y + 4} r", f"{minus} {m}")
        s.add(f"C{first}", c.C1N, f"15 {y} d", f"{p} {m}")
        s.add(f"R{first + 2}", resistor(10e6), f"22 {y} u", f"{p} COM")
        s.add(f"R{first + 3}", resistor(10e6), f"22 {y + 4} d", f"{m} COM")
        s.add(f"U{chip}", c.INA128, f"28 {y}", f"{p} {m} amplified{chip} +12V -12V COM")
        _buffer(s, chip + 1, first + 4, y + 2, f"amplified{chip}", out)
    _converter(s, 405, 38, "P", "~AIN_POT COM ~AIN_SHUNT")
    leads = terminals("upper_tap", "middle_tap", "lower_tap", "ground", "reference")
    s.add("J401", leads, "60 42", "TAP_U ~TAP_M TAP_L COM ~FAR")
    rails = [f"U{chip} {rail} COM" for chip in (401, 403) for rail in ("+12V", "-12V")]
    s.bypass(413, 57, *rails, "U402 AVDD AGND", "U404 AVDD AGND", *_converter_rails(405))
    return s


def _host() -> Sheet:
    s = Sheet(5, "host", "The Raspberry Pi, the bus's isolator, the trigger and the thermometer", (
        "J501's numbers are positions on the Pi's header. Leave CE1 (GPIO 7, position 26) open.",
        "PI_GND meets neither COM nor 0V. Glue U503 beside the amplifiers, with its leads "
        "insulated. The trigger takes 5 to 24 V.",
    ))  # fmt: skip
    pins = " ".join(f"{HEADER_PINS[gpio]}:GPIO_{gpio}" for gpio, *_ in LINES.values())
    header = Kind(
        "Pi header", "Samtec SSW-120-01-G-D", "2 x 20 socket", 0, 105,
        (f"box | {pins} . 1:3.3_V 2:5_V 6:GND",),
    )  # fmt: skip
    nets = " ".join(net if index < 3 else f"~{net}" for index, net in enumerate(LINES))
    s.add("J501", header, "2 4", f"{nets} PI_3V3 PI_5V PI_GND")
    host, front = "PI_3V3 PI_3V3 PI_GND PI_GND", "DVDD DVDD AGND AGND"
    s.add("U501", c.ISO7731, "28 4", f"PI_SCLK PI_MOSI PI_MISO {host} SCLK DIN DOUT {front}")
    s.add("R501", resistor(100e3), "50 6 d", "DOUT DVDD")
    s.add("J502", terminals("trigger+", "trigger-"), "22 18", "trigger back")
    s.add("R502", c.TRIGGER_FEED, "34 18 r", "trigger led")
    s.add("U502", c.PC817, "41 18", "led back PI_3V3 PI_TRIG")
    s.add("R503", R10K, "58 20 d", "PI_TRIG PI_GND")
    s.add("R504", resistor(4.7e3), "30 28 l", "PI_TEMP PI_3V3")
    s.add("U503", c.DS18B20, "37 28", "PI_TEMP PI_3V3 PI_GND")
    s.bypass(501, 34, "U501 PI_3V3 PI_GND", "U501 DVDD AGND", "U503 PI_3V3 PI_GND")
    return s


def _coupler(s: Sheet, number: int, chip: int, y: int, line: str, out: str) -> None:
    """Takes one of the Pi's lines to the drive's side, where it rests low."""
    s.add(f"R{number}", resistor(390), f"6 {y} r", f"{line} led{number}")
    s.add(f"U{chip}", c.PC817, f"15 {y}", f"led{number} PI_GND AUX {out}")
    s.add(f"R{number + 1}", R10K, f"29 {y + 2} d", f"{out} 0V")


def _cut_off() -> Sheet:
    s = Sheet(6, "cut-off", "Drive: the supplies and the heartbeat cut-off", (
        "All three supplies float. Set LOCAL to 9 to 12 V and CABLE to 24 V at the most. K903 "
        "takes CABLE only while the current goes to the surface return.",
        "Q601 conducts for 0.39 s (R603 x C602) after each rising edge of the heartbeat. R604 and "
        "C603 hold it open at power-up.",
    ))  # fmt: skip
    for number, fuse, y, name, net in (
        (602, c.FUSE_DRIVE, 3, "LOCAL", "LOCAL"),
        (603, c.FUSE_DRIVE, 9, "CABLE", "CABLE"),
        (601, c.FUSE_AUX, 15, "12_V", "=AUX"),
    ):
        s.add(f"J{number}", terminals(f"{name}_+", f"{name}_-"), f"2 {y}", f"in{number} 0V")
        s.add(f"F{number}", fuse, f"16 {y} r", f"in{number} {net}")
    s.add("C604", c.C47U, "26 15 d", "=AUX 0V")
    s.add("K903", c.RELAY, "33 6 l", "chosen LOCAL CABLE", unit=2)
    s.add("D601", c.SCHOTTKY, "36 6 r", "chosen FEED")
    s.add("C601", c.C1U, "45 6 d", "FEED 0V")
    s.add("R605", R10K, "53 6 d", "FEED gate")
    s.add("D602", c.GATE_ZENER, "60 10 u", "gate FEED")
    s.add("Q601", c.IRF4905, "66 12", "gate BUS FEED")
    s.add("R606", resistor(2.2e3), "64 15 d", "gate pull")
    _coupler(s, 601, 601, 27, "PI_BEAT", "beat")
    s.add("U602", c.MONOSTABLE, "37 29", "beat AUX reset AUX 0V 0V timing =0V alive AUX 0V")
    s.add("R603", resistor(390e3), "54 27 u", "timing AUX")
    s.add("C602", c.C1U, "54 29 d", "timing =0V")
    s.add("Q602", c.SMALL_FET, "61 35", "alive pull 0V")
    s.add("R607", resistor(100e3), "56 35 d", "alive 0V")
    s.add("R604", resistor(100e3), "18 37 r", "AUX reset")
    s.add("D603", c.SMALL_DIODE, "22 41 l", "reset AUX")
    s.add("C603", c.C1U, "26 41 d", "reset 0V")
    s.bypass(605, 41, "U602 AUX 0V")
    return s


def _bridge() -> Sheet:
    s = Sheet(7, "bridge", "Drive: the bridge and its four gate channels", (
        "The two diagonals' LEDs lie in opposite directions between LED_P and LED_N, so only one "
        "diagonal can be lit, even with both of the Pi's lines high.",
        "D701 takes the cable's stored energy at each reversal. Mount it at the FETs, on short "
        "leads. Put each gate channel's capacitor at pins 8 and 5.",
    ))  # fmt: skip
    channels = (
        (1, 4, 8, "~LED_P ~LED_P2", "GATE_X", "~BUS", "OUT_X"),
        (2, 4, 22, "~LED_N ~LED_N2", "GATE_LOW", "OUT_X", "SINK"),
        (3, 42, 8, "~LED_N2 ~LED_P", "GATE_Y", "~BUS", "OUT_Y"),
        (4, 42, 22, "~LED_P2 ~LED_N", "GATE_LOW", "OUT_Y", "SINK"),
    )
    for index, x, y, led, supply, drain, source in channels:
        n = 700 + index
        s.add(f"U{n}", c.TLP351, f"{x + 2} {y - 2}", f"{led} ~{supply} drive{n} {source}")
        s.add(f"R{n}", resistor(47), f"{x + 17} {y} r", f"drive{n} gate{n}")
        s.add(f"R{n + 4}", R10K, f"{x + 22} {y} d", f"gate{n} {source}")
        s.add(f"Q{n}", c.IRF3710, f"{x + 27} {y}", f"gate{n} {drain} {source}")
    s.add("D701", c.BRIDGE_CLAMP, "79 26 u", "SINK ~BUS")
    s.add("U705", c.TC4427, "17 35", "PI_POS PI_NEG PI_5V PI_GND lit ~LED_N")
    s.add("R709", resistor(180), "34 35 r", "lit ~LED_P")
    s.add("R710", R10K, "3 37 d", "PI_POS PI_GND")
    s.add("R711", R10K, "9 39 d", "PI_NEG PI_GND")
    for index, (supply, source) in enumerate(
        (("GATE_X", "OUT_X"), ("GATE_Y", "OUT_Y"), ("GATE_LOW", "SINK"))
    ):
        x = 3 + 26 * index
        s.add(f"U{706 + index}", c.GATE_SUPPLY, f"{x} 49", f"AUX 0V ~{supply} ~{source}")
        s.add(f"R{712 + index}", resistor(1.2e3), f"{x + 19} 48 d", f"~{supply} ~{source}")
    s.bypass(701, 58, "U701 ~GATE_X ~OUT_X", "U702 ~GATE_LOW ~SINK", "U703 ~GATE_Y ~OUT_Y",
             "U704 ~GATE_LOW ~SINK", "U705 PI_5V PI_GND")  # fmt: skip
    return s


def _regulator() -> Sheet:
    s = Sheet(8, "regulator", "Drive: the current regulator", (
        "RV801 sets the current: 75 mV on its wiper for each ampere, up to 6.5 A. Q802 limits the "
        "surge while U802 recovers from each dead time. R807 and C803 keep the loop "
        "stable on a cable.",
        "Q801 may burn 70 W, and its tab makes HS1 live. Take the 0V of U801 and RV801 straight "
        "from the foot of R805.",
    ))  # fmt: skip
    s.add("R801", resistor(2.2e3), "4 3 d", "AUX fixed")
    s.add("U801", c.TL431, "4 13 u", "0V fixed")
    s.add("R802", resistor(20e3), "7 8 r", "fixed top")
    s.add("RV801", c.TRIMMER, "14 8", "top 0V SET")
    s.add("C801", c.C100N, "28 9 d", "SET 0V")
    s.add("U802", c.OPA197, "36 9", "SET feedback out AUX 0V")
    s.add("C802", c.C1N, "38 19 r", "feedback out")
    s.add("R803", resistor(220), "47 11 r", "out gate")
    s.add("R804", resistor(1e3), "38 25 r", "feedback sensed")
    s.add("Q801", c.IRFP250, "61 11", "gate SINK sensed")
    s.add("R805", c.SENSE, "64 25 d", "sensed 0V")
    s.add("Q802", c.NPN, "52 17", "base gate 0V")
    s.add("R806", resistor(100), "50 21 d", "base sensed")
    s.add("R807", resistor(47), "73 9 d", "SINK snubbed")
    s.add("C803", c.C1U, "73 14 d", "snubbed 0V")
    s.bypass(804, 24, "U802 AUX 0V")
    return s


def _selector() -> Sheet:
    s = Sheet(9, "selector", "Drive: the shunt and the path selector", (
        "Contacts are drawn at rest, on the dummy load. PI_COMP: A to B. PI_MEAS: A to the return. "
        "Both: A and B to the return.",
        "R906 and R907 share the current between A and B. K903's second pole is on sheet 6. The "
        "software moves the relays only with the current off.",
    ))  # fmt: skip
    s.add("R905", c.SHUNT, "7 5", "OUT_X SHUNT_P measured SHUNT_N")
    s.add("K901", c.RELAY, "25 5 r", "measured idle feed", unit=1)
    s.add("K902", c.RELAY, "37 4 r", "idle dummy feed", unit=1)
    s.add("R908", c.DUMMY, "47 3 r", "dummy ~OUT_Y")
    s.add("R906", c.BALLAST, "56 10 r", "feed ELEC_A")
    s.add("K902", c.RELAY, "46 16 l", "lower ~OUT_Y feed", unit=2)
    s.add("K901", c.RELAY, "53 15 l", "ballast - lower", unit=2)
    s.add("R907", c.BALLAST, "56 15 r", "ballast ELEC_B")
    s.add("K903", c.RELAY, "53 22 l", "RETURN - ~OUT_Y", unit=1)
    leads = terminals("electrode_A", "electrode_B", "return")
    s.add("J901", leads, "67 14 l", "ELEC_A ELEC_B RETURN")
    for index, y, line, relays in ((0, 32, "PI_COMP", (901,)), (1, 46, "PI_MEAS", (902, 903))):
        gate, coil = f"gate{index}", f"coil{index}"
        _coupler(s, 901 + 2 * index, 901 + index, y, line, gate)
        s.add(f"Q{901 + index}", c.SMALL_FET, f"36 {y + 2}", f"{gate} {coil} 0V")
        s.add(f"D{901 + index}", c.COIL_CLAMP, f"39 {y - 5} d", f"AUX {coil}")
        for place, relay in enumerate(relays):
            s.add(f"K{relay}", c.RELAY, f"{48 + 9 * place} {y - 5} d", f"AUX {coil}")
    return s


def _fixture() -> Sheet:
    s = Sheet(10, "fixture", "The fixture: a bar with a known leak", (
        "The bar's pin numbers are millimetres from its top end. Its three contacts at 1100 mm "
        "are separate screws, side by side across it.",
        "R1001 and R1002 stand for the rest of the well, and R1003 for the rock. Take FAR on a "
        "wire of its own from the foot of R1003.",
    ))  # fmt: skip
    nets = "top ELEC_A ELEC_B bottom TAP_U TAP_M COM leak TAP_L"
    s.add("W1001", c.BAR, "20 5", nets)
    s.add("R1001", c.END_RETURN, "5 8 d", "top RETURN")
    s.add("R1002", c.END_RETURN, "13 18 d", "bottom RETURN")
    s.add("R1003", c.LEAKS[100], "46 18 d", "leak RETURN")
    wire = replace(resistor(1e-3, "Copper wire", "0.5 mm²"), value="wire")
    s.add("W1002", wire, "48 25 r", "RETURN FAR")
    return s


SHEETS = (
    _supplies(),
    _segment(2, "upper", ("TAP_U", "TAP_M"), "COM COM"),
    _segment(3, "lower", ("TAP_M", "TAP_L"), "AIN_POT AIN_SHUNT"),
    _potential_and_shunt(),
    _host(),
    _cut_off(),
    _bridge(),
    _regulator(),
    _selector(),
    _fixture(),
)
CIRCUIT = gather(SHEETS)

# fmt: off
STAGES = (
    Stage("Nothing connected: no batteries, supplies, Pi or fixture", (
        Check("J401 4", "J501 6", 20, None, "MΩ", "The front end touches the Pi's side"),
        Check("J601 2", "J501 6", 20, None, "MΩ", "The drive touches the Pi's side"),
        Check("J401 4", "R905 1", 4.8, 5.2, "MΩ", "R409, R410, or a path to the drive"),
        Check("J401 1", "J401 4", 0.9, 1.1, "MΩ", "R201 or R203; a meter above 0.3 V reads less"),
        Check("J401 3", "J401 4", 0.9, 1.1, "MΩ", "R302 or R304"),
        Check("Q701 3", "Q703 3", 0.4, 0.8, "Ω", "The dummy load's path: R905, K901, K902, R908"),
        Check("J901 1", "Q701 3", 20, None, "MΩ", "A relay's 12 and 14 are exchanged"),
        Check("J901 3", "Q703 3", 20, None, "MΩ", "K903's 12 and 14 are exchanged"),
    ), powered=False),
    Stage("Batteries, Pi, 12 V, LOCAL at 12 V and CABLE at 24 V; all five ways of J401 joined", (
        Check("U201 8", "J401 4", 11, 13.8, "V", "BT101, F101"),
        Check("U201 5", "J401 4", -13.8, -11, "V", "BT102, F102"),
        Check("U203 12", "J401 4", 2.47, 2.52, "V", "U101, R101"),
        Check("U203 18", "J401 4", -2.52, -2.47, "V", "U102, R102"),
        Check("U203 23", "U203 24", 3.15, 3.45, "V", "U103, or DGND is not on AGND"),
        *(Check(f"{chip} 15", f"{chip} 14", 2.495, 2.505, "V", "U104, or REF IN- is not on AGND")
          for chip in ("U203", "U303", "U405")),
        *(Check(f"{chip} 7", f"{chip} 17", -0.25, 0.25, "V", "An open input leg")
          for chip in ("U203", "U303")),
        Check("U405 7", "U405 17", -0.005, 0.005, "V", "U401, U402"),
        Check("U405 9", "U405 17", -0.005, 0.005, "V", "U403, U404, R905's sense leads"),
        *(Check(f"{chip} 8", f"{chip} 5", 11, 15, "V", f"{supply} or its load")
          for chip, supply in (("U701", "U706"), ("U703", "U707"), ("U702", "U708"))),
        Check("Q601 3", "J602 2", 11.3, 12.1, "V", "At 24 V, K903's 22 and 24 are exchanged"),
        Check("Q601 3", "Q601 1", -0.1, 0.1, "V", "The cut-off is closed with no heartbeat"),
        Check("RV801 2", "J602 2", 0.149, 0.151, "V", "Turn RV801 until it is: this sets 2 A"),
    )),
    Stage("The same, holding PI_POS high, with no heartbeat", (
        Check("Q701 1", "Q701 3", 10, 15, "V", "U705, U701, R709"),
        Check("Q704 1", "Q704 3", 10, 15, "V", "U704"),
        Check("Q702 1", "Q702 3", -0.1, 0.5, "V", "U702's LED is the wrong way round"),
        Check("Q703 1", "Q703 3", -0.1, 0.5, "V", "U703's LED is the wrong way round"),
        Check("R905 2", "R905 3", -0.1, 0.1, "mV", "The cut-off passes current: Q601, Q602"),
    ), high=("PI_POS",)),
    Stage("Holding PI_POS and PI_NEG high", (
        Check("Q701 1", "Q701 3", -0.1, 0.5, "V", "The LEDs do not return to LED_N"),
        Check("Q702 1", "Q702 3", -0.1, 0.5, "V", "The LEDs do not return to LED_P"),
    ), high=("PI_POS", "PI_NEG")),
    Stage("Holding PI_POS high, with the heartbeat", (
        Check("R905 2", "R905 3", 39, 41, "mV", "U601, U602, Q601, or the regulator"),
        Check("U405 9", "U405 17", 38, 42, "mV", "U403, U404"),
    ), high=("PI_POS",), beating=True),
    Stage("Holding PI_NEG high, with the heartbeat", (
        Check("R905 2", "R905 3", -41, -39, "mV", "Q702, Q703 and their gate channels"),
    ), high=("PI_NEG",), beating=True),
    Stage("On the fixture, holding PI_COMP and PI_POS high, with the heartbeat", (
        Check("Q601 3", "J602 2", 11, 12, "V", "The compensation must run on LOCAL"),
        Check("U203 7", "U203 17", 0.2, 0.4, "V", "K901, or the upper taps are exchanged"),
        Check("U303 7", "U303 17", 0.2, 0.4, "V", "The lower taps are exchanged"),
    ), high=("PI_COMP", "PI_POS"), beating=True, on_fixture=True),
    Stage("On the fixture, holding PI_MEAS and PI_POS high, with the heartbeat", (
        Check("Q601 3", "J602 2", 23, 24, "V", "K903 has not taken CABLE"),
        Check("U405 7", "U405 17", 0.09, 0.13, "V", "K902, K903, or the FAR lead"),
    ), high=("PI_MEAS", "PI_POS"), beating=True, on_fixture=True),
)
# fmt: on

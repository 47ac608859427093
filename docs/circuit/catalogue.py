"""The parts that the circuit is made of: order numbers, ratings, pins and ngspice models.

``confirmed`` holds what was read in the maker's data sheet. Every other figure, pin and
order number is unconfirmed, and the parts list says so.
"""

from dataclasses import dataclass

ROOM_C = 40
"""The air in which ``power_w`` holds."""


@dataclass(frozen=True)
class Kind:
    """One line of the parts list."""

    value: str
    order: str
    rating: str
    power_w: float = 0.0
    """What it may dissipate in air at ``ROOM_C``, mounted as ``rating`` says."""
    hottest_c: int | None = None
    symbols: tuple[str, ...] = ()
    """For each unit, a shape and its pins as ``number:name``. ``|`` starts a box's right side."""
    spice: str = ""
    """``@`` stands for the part's name, and ``<n>`` for the node on pin ``n``."""
    confirmed: str = ""


def _short(number: float, prefixes: dict[str, float]) -> tuple[float, str]:
    prefix = next(prefix for prefix, scale in prefixes.items() if number >= scale)
    return round(number / prefixes[prefix], 3), prefix


def resistor(ohm: float, order: str = "", rating: str = "", power_w: float = 0.25) -> Kind:
    """A quarter-watt metal film resistor, unless another is named."""
    number, prefix = _short(ohm, {"M": 1e6, "k": 1e3, "": 1.0} if ohm >= 1 else {"m": 1e-3})
    code = f"{number:g}".replace(".", letter := prefix.upper() or "R")
    order = order or f"Yageo MFR-25FBF52-{code if letter in code else code + letter}"
    return Kind(
        f"{number:g} {prefix}Ω", order, rating or "1 %, 0.25 W", power_w, 125,
        ("resistor 1 2",), f"R@ <1> <2> {ohm:g}",
    )  # fmt: skip


def capacitor(farad: float, order: str, rating: str, hottest_c: int = 125) -> Kind:
    """Pin 1 of an electrolytic is its positive one."""
    number, prefix = _short(farad, {"µ": 1e-6, "n": 1e-9})
    shape = "electrolytic" if "electrolytic" in rating else "capacitor"
    spice = f"C@ <1> <2> {farad:g}"
    return Kind(f"{number:g} {prefix}F", order, rating, 0.05, hottest_c, (f"{shape} 1 2",), spice)


def terminals(*names: str) -> Kind:
    """A screw terminal block."""
    pins = " ".join(f"{number}:{name}" for number, name in enumerate(names, 1))
    order = f"Phoenix Contact MKDS 1,5/{len(names)}-5,08"
    return Kind("terminals", order, "17.5 A", 0.0, 105, (f"box | {pins}",))


def _fuse(rating_a: float, code: str, ohm: float) -> Kind:
    return Kind(
        f"T {rating_a:g} A", f"Littelfuse 0218{code}MXP", "5 x 20 mm, slow", 1.6, 125,
        ("fuse 1 2",), f"R@ <1> <2> {ohm:g}",
    )  # fmt: skip


# fmt: off
C1N = capacitor(1e-9, "Vishay K102J15C0GF5TL2", "C0G, 50 V")
C4N7 = capacitor(4.7e-9, "TDK FG28C0G1H472JNT06", "C0G, 50 V")
C10N = capacitor(10e-9, "TDK FG28C0G1H103JNT06", "C0G, 50 V")
C100N = capacitor(100e-9, "Vishay K104K15X7RF5TL2", "X7R, 50 V")
C1U = capacitor(1e-6, "WIMA MKS2C041001F00JSSD", "film, 5 %, 63 V", 100)
C47U = capacitor(47e-6, "Panasonic EEU-FC1V470", "electrolytic, 35 V", 105)
FUSE_SMALL, FUSE_AUX = _fuse(0.25, ".250", 1.0), _fuse(1, "001.", 0.08)
FUSE_DRIVE = _fuse(8, "008.", 0.01)

AVDD_FEED = resistor(220, "Vishay PR02000202200JR500", "5 %, 2 W", 2)
AGND_FEED = resistor(120, "Vishay PR02000201200JR500", "5 %, 2 W", 2)
SENSE = resistor(0.075, "Caddock MP930-0.075-1%", "1 %, 30 W; on HS2", 10)
BALLAST = resistor(0.22, "Arcol HS25 R22 F", "1 %, 25 W; on HS2", 15)
DUMMY = resistor(0.47, "Arcol HS50 R47 J", "5 %, 50 W; on HS2", 30)
END_RETURN = resistor(0.1, "Arcol HS25 R1 F", "1 %, 9 W in free air", 8)
TRIGGER_FEED = resistor(2.2e3, "Vishay PR02000202201JR500", "5 %, 2 W", 2)
LEAKS = {
    ohm: resistor(ohm, f"TE YR1B{code}CC", "0.1 %, 15 ppm/K, 0.25 W")
    for ohm, code in ((10, "10R"), (20, "20R"), (49.9, "49R9"), (100, "100R"), (200, "200R"))
}
SHUNT = Kind(
    "20 mΩ", "Isabellenhütte PBV-R020-F1-0.5", "0.5 %, four-wire, 3 W in free air", 3, 125,
    ("box 1:I+ . 2:U+ | 4:I- . 3:U-",), "R@ <1> <4> 0.02\nR@p <1> <2> 1m\nR@n <4> <3> 1m",
)
TRIMMER = Kind(
    "5 kΩ", "Bourns 3296W-1-502LF", "25 turns, 0.5 W", 0.5, 125,
    ("box 3:CW . 1:CCW | . 2:WIPER",),
    "R@a <3> <2> {5k*(1-setting)+1}\nR@b <2> <1> {5k*setting+1}",
)
BATTERY = Kind(
    "12 V", "Yuasa NP7-12", "sealed lead-acid, 7 Ah; use from 11.5 to 13.8 V", 0, 50,
    ("battery 1 2",), "V@ <1> <2> {battery}",
)

AD8428 = Kind(
    "AD8428", "Analog Devices AD8428BRZ", "SOIC-8; 6.8 mA; swings to 1.7 V from its rails",
    0.5, 85, ("amplifier 4:+ 1:- 7:OUT 8:V+ 5:V- 6:REF",), "X@ <4> <1> <7> <8> <5> <6> ad8428",
    "gain 2000; 1.5 nV/√Hz at most; 140 dB; ±4 to ±18 V; inputs 10 mA; -40 to 85 °C",
)
INA128 = Kind(
    "INA128", "Texas Instruments INA128PA", "DIP-8; the A grade",
    0.5, 85, ("amplifier 3:+ 2:- 6:OUT 7:V+ 4:V- 5:REF",), "X@ <3> <2> <6> <7> <4> <5> ina128",
    "pins; gain 1 with no resistor; inputs stand ±40 V; ±2.25 to ±18 V, 0.7 mA; -40 to 85 °C",
)
OPA388 = Kind(
    "OPA388", "Texas Instruments OPA388ID", "SOIC-8; 2.5 to 5.5 V; 7 nV/√Hz; 2.4 mA at most",
    0.3, 125, ("amplifier 3:+ 2:- 6:OUT 7:V+ 4:V-",), "X@ <3> <2> <6> <7> <4> opa388",
    "rail to rail in and out; inputs may pass the rails at 10 mA; bias 30 pA",
)
OPA197 = Kind(
    "OPA197", "Texas Instruments OPA197ID", "SOIC-8; rail to rail; 36 V; 10 MHz; 20 V/µs",
    0.5, 125, ("amplifier 3:+ 2:- 6:OUT 7:V+ 4:V-",), "X@ <3> <2> <6> <7> <4> opa197",
)
AD7714 = Kind(
    "AD7714Y", "Analog Devices AD7714YNZ", "DIP-24; no pin more than 0.3 V beyond its supplies",
    0.45, 105,
    ("box 19:CS 20:DRDY . 1:SCLK 22:DIN 21:DOUT 2:MCLK_IN 3:MCLK_OUT 4:POL 5:SYNC 6:RESET "
     "11:STANDBY 13:BUFFER 23:DVDD 24:DGND | 7:AIN1 8:AIN2 9:AIN3 10:AIN4 16:AIN5 17:AIN6 . . "
     "15:REF_IN+ 14:REF_IN- . . . 12:AVDD 18:AGND",),
    "X@a <12> <18> load i=0.27m\nX@d <23> <24> load i=0.8m",
    "AVDD 4.75 to 5.25 V, 0.27 mA; inputs exact to 30 mV beyond the rails; -40 to 105 °C",
)
AD780 = Kind(
    "AD780", "Analog Devices AD780BNZ", "DIP-8",
    0.5, 85, ("box 2:VIN . 4:GND | 6:VOUT",), "X@ <2> <6> <4> series v=2.5 iq=1m drop=1.5",
    "pins; 2.5 V ±1 mV with pin 8 open; 3 ppm/K; 4 to 36 V, 1 mA; -40 to 85 °C",
)
TL431 = Kind(
    "TL431B", "Texas Instruments TL431BILP", "TO-92; 2.495 V ±0.5 %; 1 to 100 mA", 0.5, 85,
    ("zener 2 1+3",), "X@ <1+3> <2> tl431",
)
UA78M33 = Kind(
    "UA78M33", "Texas Instruments UA78M33CKCS", "TO-220; 3.3 V; 25 V in; 6 mA of its own",
    1.3, 125, ("box 1:IN . 2:GND | 3:OUT",), "X@ <1> <3> <2> series v=3.3 iq=6m drop=2",
)
OSCILLATOR = Kind(
    "2.4576 MHz", "Epson SG-210STF 2.4576ML", "1.6 to 3.6 V; 50 ppm; drives 15 pF", 0.05, 85,
    ("box 4:VDD 1:ST 2:GND | 3:OUT",), "X@ <4> <2> load i=2m",
)
ISO7721 = Kind(
    "ISO7721", "Texas Instruments ISO7721D", "SOIC-8; 3 kV; pins as the ISO7421's",
    0.1, 125, ("box 3:INB 2:OUTA . 1:VCC1 4:GND1 | 6:OUTB 7:INA . 8:VCC2 5:GND2",),
    "X@a <1> <4> load i=2m\nX@b <8> <5> load i=2m",
    "2.25 to 5.5 V; 1.7 mA a channel; outputs rest high, but not in the F version; to 125 °C",
)
ISO7731 = Kind(
    "ISO7731", "Texas Instruments ISO7731DW", "SOIC-16; 5 kV; outputs rest high", 0.15, 125,
    ("box 3:INA 4:INB 5:OUTC . 1:VCC1 7:EN1 2:GND1 8:GND1 | "
     "14:OUTA 13:OUTB 12:INC . 16:VCC2 10:EN2 9:GND2 15:GND2",),
    "X@a <1> <2> load i=3m\nX@b <16> <9> load i=3m",
)
DS18B20 = Kind(
    "DS18B20", "Analog Devices DS18B20+", "TO-92; ±0.5 K; Linux hwmon driver w1_therm", 0.05, 125,
    ("box 2:DQ | 3:VDD . 1:GND",), "X@ <3> <1> load i=1m",
)
PC817 = Kind(
    "PC817", "Sharp PC817X2NSZ9F", "DIP-4; 5 kV; transfer ratio 50 % or more", 0.15, 100,
    ("box 1:A . 2:K | 4:C . 3:E",), "X@ <1> <2> <4> <3> pc817",
)
TLP351 = Kind(
    "TLP351", "Toshiba TLP351(F)", "DIP-8; LED 1.55 V", 0.25, 100,
    ("box 2:A . . . 3:K | 8:VCC . 6:VO . 5:GND",), "X@ <2> <3> <8> <6> <5> tlp351",
    "pins; 10 to 30 V, 2 mA; threshold 5 mA; LED 20 mA, 5 V reverse; 0.6 A; 700 ns; 3750 V; "
    "-40 to 100 °C",
)
TC4427 = Kind(
    "TC4427", "Microchip TC4427EPA", "DIP-8; inputs high from 2.4 V", 0.7, 85,
    ("box 2:INA . 4:INB . 6:VDD 3:GND | 7:OUTA . 5:OUTB",),
    "X@a <2> <7> <6> <3> driver\nX@b <4> <5> <6> <3> driver", "4.5 to 18 V; 7 Ω; 1.5 A",
)
GATE_SUPPLY = Kind(
    "TMA 1212S", "Traco TMA 1212S", "SIP-7; 10 % high with no load", 0.4, 85,
    ("box 1:+VIN . 2:-VIN | 6:+VOUT . 4:-VOUT",), "X@ <1> <2> <6> <4> tma1212",
    "10.8 to 13.2 V in; 12 V, 84 mA out, unregulated; 1 kV; -40 to 85 °C",
)
MONOSTABLE = Kind(
    "CD14538B", "Texas Instruments CD14538BE", "DIP-16; 3 to 18 V; retriggerable; lasts R x C",
    0.5, 125,
    ("box 4:+TR1 . 5:-TR1 . 3:RESET1 . 11:-TR2 12:+TR2 13:RESET2 | "
     "2:RXCX1 . . . 1:CX1 . 6:Q1 . 16:VDD 8:VSS",),
    "X@ <4> <3> <2> <6> <16> <8> cd14538",
)
RELAY = Kind(
    "RT424012", "TE RT424012", "two changeover poles", 1.5, 85,
    ("coil A1 A2", "contact 11 12 14", "contact 21 22 24"),
    "X@ <A1> <A2> <11> <12> <14> <21> <22> <24> rt424012",
    "8 A; 15 A for 4 s; coil 12 V, 360 Ω, 8.4 V to operate; 8 ms + 4 of bounce to operate, "
    "6 + 10 to release; 85 °C",
)

IRF3710 = Kind(
    "IRF3710", "Infineon IRF3710PBF", "TO-220; no heat sink", 2.1, 175,
    ("nfet 1:G 2:D 3:S",), "M@ <2> <1> <3> irf3710",
    "100 V; 23 mΩ; gate ±20 V; 62 K/W; repeated avalanche 20 mJ; junction 175 °C",
)
IRF4905 = Kind(
    "IRF4905", "Infineon IRF4905PBF", "TO-220; no heat sink", 2.1, 175,
    ("pfet 1:G 2:D 3:S",), "M@ <2> <1> <3> irf4905",
    "-55 V; 20 mΩ; gate ±20 V; 62 K/W; junction 175 °C",
)
IRFP250 = Kind(
    "IRFP250", "Vishay IRFP250PBF", "TO-247; alone on HS1, greased: 1.45 K/W to the air", 75, 150,
    ("nfet 1:G 2:D 3:S",), "M@ <2> <1> <3> irfp250",
    "from ST's IRFP250: 200 V; 85 mΩ; 180 W; 0.66 K/W; junction 150 °C",
)
SMALL_FET = Kind(
    "2N7000", "onsemi 2N7000", "TO-92; 60 V; 200 mA; 5 Ω", 0.35, 150,
    ("nfet 2:G 3:D 1:S",), "M@ <3> <2> <1> m2n7000",
)
NPN = Kind(
    "2N3904", "onsemi 2N3904BU", "TO-92; 40 V; 200 mA", 0.5, 150,
    ("npn 2:B 3:C 1:E",), "Q@ <3> <2> <1> q2n3904",
)
BAV199 = Kind(
    "BAV199", "Nexperia BAV199,215", "SOT-23; two low-leakage diodes; 140 mA", 0.2, 150,
    ("antiparallel 1+2 3",), "D@a <1+2> <3> bav199\nD@b <3> <1+2> bav199",
)
SMALL_DIODE = Kind(
    "1N4148", "onsemi 1N4148", "100 V; 200 mA", 0.4, 175, ("diode A K",), "D@ <A> <K> d1n4148",
)
SCHOTTKY = Kind(
    "MBR1660", "Vishay MBR1660-E3/45", "TO-220; 60 V; 16 A; on HS2", 8, 150,
    ("diode A K",), "D@ <A> <K> mbr1660",
)
GATE_ZENER = Kind(
    "12 V", "Nexperia BZX79-C12,113", "Zener; 0.4 W", 0.4, 175,
    ("zener A K",), "D@ <A> <K> zener12",
)
COIL_CLAMP = Kind(
    "P6KE18CA", "Littelfuse P6KE18CA", "both ways; stands off 15.3 V", 1, 175,
    ("suppressor 1 2",), "X@ <1> <2> p6ke18ca",
)
BRIDGE_CLAMP = Kind(
    "1.5KE33A", "STMicroelectronics 1.5KE33A", "DO-201; 75 K/W on short leads", 1.8, 175,
    ("zener A K",), "D@ <A> <K> tvs33",
    "stands off 28.2 V; breaks down at 31.4 to 34.7 V; clamps at 45.7 V; 1500 W for 1 ms",
)
BAR = Kind(
    "bar, 74 µΩ per 0.5 m", "Aluminium EN AW-6082 flat bar, 25 x 10 x 2200 mm",
    "about 37 nΩ·m; M4 brass screws, at the millimetres that the sheet gives", 5, 100,
    ("box 50:top_end . . . 200:electrode_A . . . 2000:electrode_B . . . 2150:bottom_end | "
     ". . 600:upper_tap . . 1100:middle_tap . 1100a:ground . 1100b:leak . . 1600:lower_tap",),
    "R@a <50> <200> 22u\nR@b <200> <600> 59u\nR@c <600> <1100> 74u\nR@d <1100> <1600> 74u\n"
    "R@e <1600> <2000> 59u\nR@f <2000> <2150> 22u\nR@g <1100> <1100a> 1u\nR@h <1100> <1100b> 1u",
)

UNDRAWN = (
    ("HS1", 1, Kind("heat sink", "Fischer SK 56 100 SA", "0.5 K/W or less; for Q801 alone")),
    ("HS2", 1, Kind("heat sink", "Fischer SK 85 100 SA", "1 K/W or less")),
    ("for HS2", 2, Kind("insulating kit", "Aavid 4880G", "TO-220")),
    ("for fuses", 5, Kind("fuse holder", "Schurter 0031.8201", "5 x 20 mm; 10 A")),
    ("at J601", 1, Kind("12 V adapter", "Mean Well GST25E12-P1J", "2 A; output not earthed")),
    ("at J602, J603", 1, Kind("bench supply", "Aim-TTi CPX400D", "two floating outputs; 7 A")),
    ("at J501", 1, Kind("Raspberry Pi 4", "Raspberry Pi SC0193", "or a Pi 3 or 5", hottest_c=50)),
    ("for the Pi", 1, Kind("memory card", "SanDisk SDSDQAF3-016G-I", "industrial", hottest_c=85)),
    ("tap leads", 1, Kind("cable, 5 m", "Belden 8723", "two shielded twisted pairs")),
    *(("R1003, in turn", 1, kind) for ohm, kind in LEAKS.items() if ohm != 100),
)
"""Where each goes, how many, and what."""
# fmt: on

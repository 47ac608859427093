// Numbers and flags as an engineer reads them.

export const METRES = { m: 1, ft: 0.3048 };

export const FLAGS = {
  below_noise: "the leak is lost in the noise",
  negative_leak: "below zero, which no rock gives",
  imprecise: "time ran out before the precision asked",
  collar: "a collar or change of wall is under the taps",
  thin_wall: "casing resistance well above nominal",
  near_shoe: "close to the end of the casing",
  poor_contact: "a tap touches the casing badly",
  k_uncertain: "the way K is found does not hold here",
  few_periods: "too few periods to judge the noise",
  interference: "a tone too close to the drive",
  unsteady: "amplitude or noise changed",
  unsettled: "not settled within a half-period",
  clipped: "the converter reached its limit",
  lost_words: "converter words were missed",
  late_edges: "the current reversed late",
  converter_fault: "the converter misbehaved",
  no_current: "no current reached the casing",
  no_reversal: "the current did not reverse",
  lost_tap: "a tap is not connected",
  trim_limit: "the trim is at the end of its range",
  moved: "the tool moved",
  stopped: "cut short",
  clock_step: "the time of day cannot be trusted",
  repeats_disagree: "repeats differ beyond their noise",
  weak_leak: "under five sigmas, so the error is lopsided",
  potential_mismatch: "the survey's currents contradict the potential",
  outer_string: "a second casing hides the rock",
  low_current: "less current flowed than was set",
  pick_up: "something other than the pipe follows the drive",
  poor_fit: "the inverted earth does not explain it",
  set_aside: "it contradicts the stations around it",
  other: "a flag that this version does not know",
  contact_potential: "a tap's own voltage is beyond the converter's range",
};

export const DEPTH_HELP = "Type the depth as a plain number, alone or with its unit: 1502.5 or 4930 ft";

export const words = (name) => name.replaceAll("_", " ");
export function plain(number, digits = 3) {
  const cut = Number(number.toPrecision(digits));
  return cut && Math.abs(cut) < 1e-3 ? cut.toExponential() : String(cut);
}
export const count = (number, thing) => `${number} ${thing}${number === 1 ? "" : "s"}`;
export const listed = (things) => new Intl.ListFormat("en-GB").format(things.map(String));
export const finality = (final) => final ? "final" : "provisional";
export const celsius = (degrees) => Number.isFinite(degrees) ? `${degrees.toFixed(1)} °C` : "";
export const clock = (unixS) => `${new Date(1000 * unixS).toISOString().slice(0, 19).replace("T", " ")} UTC`;
export const inUnit = (metres, unit) => String(Number((metres / METRES[unit]).toFixed(3)));
export const depth = (metres, unit) => metres === null ? "–" : `${(metres / METRES[unit]).toFixed(2)} ${unit}`;

/** A value and its sigma, both cut at the sigma's second digit. */
export function rounded(value, sigma) {
  if (!(sigma > 0)) return [plain(value, 4), null];
  const last = Math.floor(Math.log10(Number(sigma.toPrecision(2)))) - 1;
  const decimals = Math.min(Math.max(-last, 0), Math.abs(value) < 1 ? 5 : 4);
  return [value.toFixed(decimals), Math.max(sigma, 10 ** -decimals).toFixed(decimals)];
}

export const withSigma = (value, sigma) => rounded(value, sigma).filter(Boolean).join(" ± ");

/** The sigma that also holds K, the zero test and the model. */
export const total = ({ total_sigma_ohmm: sigma }) => sigma ? `± ${plain(sigma, 2)} Ω·m` : "";

/** The scale and the prefix that keep a value of this size between 1 and 1000. */
export const prefixFor = (size) =>
  [[1, ""], [1e-3, "m"], [1e-6, "µ"]].find(([scale]) => Math.abs(size) >= scale) ?? [1e-9, "n"];

export function volts(size) {
  const [scale, prefix] = prefixFor(size);
  return [scale, `${prefix}V`];
}

/** A time in its two largest units, such as "2 min 5 s". */
export function span(seconds) {
  const whole = Math.round(seconds);
  if (whole < 100) return `${whole} s`;
  const [small, per, names] = whole < 3600 ? [whole, 60, ["min", "s"]]
    : whole < 172800 ? [Math.round(whole / 60), 60, ["h", "min"]] : [Math.round(whole / 3600), 24, ["d", "h"]];
  return `${Math.floor(small / per)} ${names[0]}` + (small % per ? ` ${small % per} ${names[1]}` : "");
}

/** How a station is shown: "good", "flagged", "bound" or "void". */
export function kind(station) {
  if (station.resistivity_ohmm !== null) return station.flags.length ? "flagged" : "good";
  return station.lower_bound_ohmm === null ? "void" : "bound";
}

/** The resistivities one sigma either side. It is the conductivity's error that is even. */
export function interval(station) {
  const siemens = station.conductivity_s_per_m ?? 1 / station.resistivity_ohmm;
  const sigma = station.conductivity_sigma_s_per_m ?? station.sigma_ohmm * siemens ** 2;
  return [1 / (siemens + sigma), siemens > sigma ? 1 / (siemens - sigma) : Infinity];
}

/** A value and its error, such as "+9.1 −5.3", if that is too lopsided for one figure. */
export function lopsided(station) {
  if (!station.flags.includes("weak_leak")) return null;
  const value = station.resistivity_ohmm;
  const [least, most] = interval(station);
  const [valueText, below] = rounded(value, value - least);
  const above = most === Infinity ? "∞" : (most - value).toFixed(below?.split(".")[1]?.length ?? 0);
  return below && [valueText, `+${above} −${below}`];
}

export function resistivity(station) {
  if (kind(station) === "void") return "–";
  if (kind(station) === "bound") return `> ${plain(station.lower_bound_ohmm)}`;
  return lopsided(station)?.join(" ") ?? withSigma(station.resistivity_ohmm, station.sigma_ohmm);
}

/** A number from what was typed, or null. "1,500" could mean two, so it is refused. */
export function parseNumber(text) {
  const typed = text.trim().replace(/,(\d{1,2})$/, ".$1");
  return /^(\d+\.?\d*|\.\d+)$/.test(typed) ? Number(typed) : null;
}

/** A number and its unit, which is the first of `units` whose pattern fits what follows. */
function parseQuantity(text, units) {
  const [, digits, suffix] = text.trim().match(/^([\d.,]*)\s*(.*)$/s);
  const number = parseNumber(digits);
  const scale = units.find(([pattern]) => pattern.test(suffix))?.[1];
  return number === null || !scale ? null : Number((number * scale).toFixed(6));
}

/** Metres, or null. A bare number is in `unit`. */
export const parseDepth = (text, unit) => parseQuantity(text, [
  [/^$/, METRES[unit]], [/^(m|met(re|er)s?)$/i, 1], [/^(ft\.?|feet|foot|['’′])$/i, METRES.ft], [/^km$/i, 1000],
]);

/** Seconds, or null. A bare number needs `bareS`: 45 taken for seconds would fire the tool on the way in. */
export function parseSpan(text, bareS = 0) {
  const parts = text.trim().split(/(?<=[a-z]\.?),?\s*(?=\d)/i);
  const seconds = parts.map((part) => parseQuantity(part, [
    [/^$/, parts.length > 1 ? 0 : bareS], [/^s(ec(ond)?s?)?\.?$/i, 1], [/^m(in(ute)?s?)?\.?$/i, 60],
    [/^h(rs?|ours?)?\.?$/i, 3600], [/^d(ays?)?$/i, 86400],
  ]));
  return seconds.includes(null) ? null : seconds.reduce((sum, each) => sum + each);
}

const KEYS = { // what the page calls a config key; and the scale and unit of its field, if it has one
  "station.precision": ["the precision", 100, "%"],
  "station.max_drive_s": ["the longest drive", 1, "s"],
  "station.min_drive_s": ["the shortest drive"],
  "safety.max_on_s": ["the safety limit on the current"],
  "memory.interval_s": ["the schedule's interval"],
  "well.shoe_depth_m": ["the shoe's depth"],
  "casing.size": ["the casing's size"],
  "casing.weight": ["the casing's weight"],
  "wall_m": ["its wall in the config"],
};

/** A message of the daemon's, in the words and the units of the page. Quoted text is left alone. */
export function inPageWords(message, unit) {
  let [, key, text] = message.match(/^(?:([a-z_]+\.[a-z_.]+): )?(.*)$/s);
  const [name = key && words(key.split(".").at(-1)), scale, suffix] = KEYS[key] ?? [];
  if (/^(should|must|needs|is) /.test(text) && name) {
    text = `${name} ${scale ? text.replace(/\d[\d.]*$/, (number) => `${plain(scale * number, 6)} ${suffix}`) : text}`;
  }
  return text.replace(/(?<!\w)'.*?'(?!\w)|".*?"|\b[a-z]+[._][a-z_.]*[a-z]\b|(\d+(?:\.\d+)?) m\b(?!\/)/g, (found, metres) =>
    metres >= 1 && unit === "ft" ? `${Number((metres / METRES.ft).toFixed(1))} ft` : KEYS[found]?.[0] ?? found);
}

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
};

export const words = (name) => name.replaceAll("_", " ");
export const plain = (number, digits = 3) => String(Number(number.toPrecision(digits)));
export const depth = (metres, unit) => metres === null ? "–" : `${(metres / METRES[unit]).toFixed(2)} ${unit}`;

/** A value and its sigma, both cut at the sigma's second digit. */
export function rounded(value, sigma) {
  if (!(sigma > 0)) return [plain(value, 4), null];
  const last = Math.floor(Math.log10(Number(sigma.toPrecision(2)))) - 1;
  const decimals = Math.min(Math.max(-last, 0), Math.abs(value) < 1 ? 5 : 4);
  return [value.toFixed(decimals), Math.max(sigma, 10 ** -decimals).toFixed(decimals)];
}

export const withSigma = (value, sigma) => rounded(value, sigma).filter(Boolean).join(" ± ");

/** The unit that keeps a voltage of this size between 1 and 1000. */
export function volts(size) {
  const units = [[1, "V"], [1e-3, "mV"], [1e-6, "µV"]];
  return units.find(([scale]) => Math.abs(size) >= scale) ?? [1e-9, "nV"];
}

export function span(seconds) {
  if (seconds < 100) return `${seconds.toFixed(0)} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 100 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** How a station is shown: "good", "flagged", "bound" or "void". */
export function kind(station) {
  if (station.resistivity_ohmm !== null) return station.flags.length ? "flagged" : "good";
  return station.lower_bound_ohmm === null ? "void" : "bound";
}

export function resistivity(station) {
  if (kind(station) === "void") return "–";
  if (kind(station) === "bound") return `> ${plain(station.lower_bound_ohmm)}`;
  return withSigma(station.resistivity_ohmm, station.sigma_ohmm);
}

/** Metres from what was typed, or null. "1,500" could mean two depths, so it is refused. */
export function parseDepth(text, unit) {
  const typed = text.trim().replace(/,(\d{1,2})$/, ".$1");
  return /^(\d+\.?\d*|\.\d+)$/.test(typed) ? Number(typed) * METRES[unit] : null;
}

// Running the self-test, and reading its verdicts.

import * as api from "./api.js";
import { $, command, fill, make, open, write } from "./dom.js";
import { plain, prefixFor, words } from "./format.js";
import { inHand, testing } from "./view.js";

function summary(report) {
  if (!report) return ["", "Not run since the daemon started"];
  if (!report.done) return ["live", "Running…"];
  if (report.error) return ["hot", `Cut short: ${report.error}`];
  const failed = report.verdicts.filter((verdict) => !verdict.passed).length;
  return report.passed ? ["good", `Passed all ${report.verdicts.length} checks`]
    : ["bad", `Failed ${failed} of ${report.verdicts.length} checks`];
}

/** The figure and its limits in words, with volts and seconds under one readable prefix. */
function figures({ measured, least, most, unit }) {
  const size = Math.abs(measured || most || least || 1);
  const [scale, prefix] = /^(V|s$)/.test(unit) ? prefixFor(size) : [1, ""];
  const [low, high] = [least, most].map((limit) => limit === null ? null : plain(limit / scale, 5));
  const limits = low === high ? low ?? "" : low && high ? `${low} to ${high}` : low ? `≥ ${low}` : `≤ ${high}`;
  return [measured === null ? "–" : `${plain(measured / scale, unit === "Hz" ? 5 : 3)} ${prefix}${unit}`, limits];
}

function row(verdict) {
  const note = verdict.note && !verdict.passed ? [make("small", {}, verdict.note)] : [];
  return make("tr", {},
    make("td", {}, [words(verdict.check), verdict.part].filter(Boolean).join(", "), ...note),
    ...figures(verdict).map((text) => make("td", {}, text)),
    make("td", { className: verdict.passed ? "good" : "void" }, verdict.passed ? "pass" : "FAIL"));
}

export function showSelfTest(status) {
  const [tone, text] = summary(status.self_test);
  const verdicts = status.self_test?.verdicts ?? [];
  write("test-summary", text);
  $("test-summary").dataset.tone = $("self-test").dataset.tone = tone;
  $("run-test").disabled = inHand(status) || testing(status);
  $("verdicts").parentElement.hidden = !verdicts.length;
  fill("verdicts", verdicts.toSorted((a, b) => a.passed - b.passed).map(row));
}

$("self-test").addEventListener("click", () => open("test"));
$("run-test").addEventListener("click", () => command("Self-test", "test-message", () => api.post("self-test")));

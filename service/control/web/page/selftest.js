// Running the self-test, and reading its verdicts.

import * as api from "./api.js";
import { $, command, fill, make, open, write } from "./dom.js";
import { plain, words } from "./format.js";
import { inHand, testing } from "./view.js";

function summary(report) {
  if (!report) return ["", "Not run since the daemon started"];
  if (!report.done) return ["live", "Running…"];
  if (report.error) return ["hot", `Cut short: ${report.error}`];
  const failed = report.verdicts.filter((verdict) => !verdict.passed).length;
  return report.passed ? ["good", `Passed all ${report.verdicts.length} checks`]
    : ["bad", `Failed ${failed} of ${report.verdicts.length} checks`];
}

function limits({ least, most }) {
  if (least !== null && most !== null) return least === most ? plain(least) : `${plain(least)} to ${plain(most)}`;
  return least !== null ? `≥ ${plain(least)}` : most !== null ? `≤ ${plain(most)}` : "";
}

function row(verdict) {
  const note = verdict.note && !verdict.passed ? [make("small", {}, verdict.note)] : [];
  return make("tr", {},
    make("td", {}, [words(verdict.check), verdict.part].filter(Boolean).join(", "), ...note),
    make("td", {}, verdict.measured === null ? "–" : `${plain(verdict.measured)} ${verdict.unit}`),
    make("td", {}, limits(verdict)),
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

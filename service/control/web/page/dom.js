// Text, messages and dialogs. Whatever comes from the daemon is set as text, never as markup.

import * as api from "./api.js";
import { inPageWords } from "./format.js";
import { same, view } from "./view.js";

const DOUBLE_CLICK = { ms: 400, px: 12 };
const READING_MS = 1000; // for which a dialog takes no answer after changing under the user's hand

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// An unchanged text is left alone, so that it can be selected and is not read aloud again.
export function write(id, text, tone) {
  if ($(id).textContent !== text) $(id).textContent = text;
  if (tone !== undefined) $(id).dataset.tone = tone;
}

export function fill(id, children) {
  const unchanged = children.length === $(id).children.length
    && children.every((child, index) => child.isEqualNode($(id).children[index]));
  if (!unchanged) $(id).replaceChildren(...children);
}

/** Fill a list of names and values, leaving out any that has no value. */
export const facts = (id, named) => fill(id, Object.entries(named).filter(([, text]) => text)
  .flatMap(([name, text]) => [make("dt", {}, name), make("dd", {}, text)]));

export function light(id, lit, text) {
  $(id).dataset.lit = lit;
  write(id, text);
}

/** Ask for the panel to be brought up to date at once. */
export const hurry = () => document.dispatchEvent(new Event("hurry"));

// Messages. Each goes when it ceases to hold, or when the user types beside it.

const holding = new Map(); // by the message's id

export function tell(id, text, holds = () => true) {
  holding.set(id, holds);
  write(id, text);
  $(id).scrollIntoView({ block: "nearest" });
}

const situation = (status) => ["state", "ticket", "job", "pass_number", "held", "armed", "refusal"].map((key) => status[key]);

/** Whether the instrument still stands as it did in `then`. */
export function unchangedSince(then = view.status) {
  const { connections } = view;
  return (now) => connections === view.connections && (now.uptime_s < then.uptime_s || same(situation(now), situation(then)));
}

/** Send a command, and say under `messageId` if it failed. Resolves to whether it was obeyed. */
export async function command(name, messageId, send, stillUnanswered = unchangedSince()) {
  write(messageId, "");
  let obeyed = false;
  try {
    await send();
    obeyed = true;
  } catch (error) {
    if (error instanceof api.Refused) {
      // The page may not have heard yet of what the refusal is about.
      const then = await api.get("status").catch(() => view.status);
      const aboutTyping = error.status === 422 && $(messageId).closest("dialog");
      tell(messageId, `${name} refused: ${inPageWords(error.message, view.unit)}`, aboutTyping ? undefined : unchangedSince(then));
    } else tell(messageId, `${name} got no answer, and may not have reached the instrument.`, stillUnanswered);
  }
  hurry();
  return obeyed;
}

/** Call `act` when a form is submitted, and not again until it has finished. */
export function onSubmit(id, act) {
  let acting = false;
  $(id).addEventListener("submit", async (event) => {
    event.preventDefault();
    if (acting) return;
    acting = true;
    await Promise.resolve(act()).finally(() => { acting = false; });
  });
}

// Dialogs. None is modal, because a modal one would put Stop out of reach.

let follower = () => {};
let answer = () => {};
let readByMs = 0;

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
  follower = () => {};
  answer(false);
}

/** `follow` is given each status while the dialog is open, and keeps it true. */
export function open(id, follow = () => {}) {
  closeDialogs();
  for (const message of $(id).querySelectorAll(".message")) message.textContent = "";
  [follower, readByMs] = [follow, 0];
  $(id).show();
  follow(view.status);
}

/** Say that what the open dialog shows was changed elsewhere. A click already on its way is not taken. */
export function changedElsewhere(messageId, text) {
  tell(messageId, text);
  readByMs = performance.now() + READING_MS;
  for (const key of document.querySelectorAll("dialog[open] [data-needs]")) key.disabled = true;
}

export const dialogIsSteady = () => performance.now() >= readByMs;

/** Open a dialog that names the job and the pass in hand, and withdraw it if either changes. */
export function openAboutPass(id, messageId, follow = () => {}) {
  const { job, pass_number: pass } = view.status;
  open(id, (status) => {
    if (status.job === job && status.pass_number === pass) return follow(status);
    closeDialogs();
    tell(messageId, `Job ${status.job}, pass ${status.pass_number} was started elsewhere, so the question was withdrawn.`, unchangedSince());
  });
}

/** Ask before doing something that is hard to undo. Anything but its own key means no. */
export function confirmed({ title, text, key, messageId, needs = "link" }) {
  write("question-title", title);
  write("yes", key);
  $("yes").dataset.needs = needs;
  openAboutPass("question", messageId, (status) => write("question-text", text(status)));
  hurry();
  return new Promise((resolve) => { answer = resolve; });
}

/** Bring every message and the open dialog into line with the latest status. */
export function follow() {
  for (const [id, holds] of holding) {
    if (!holds(view.status) && holding.delete(id)) write(id, "");
  }
  follower(view.status);
}

$("yes").addEventListener("click", () => {
  answer(true);
  closeDialogs();
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && closeDialogs());
document.addEventListener("input", ({ target }) => {
  for (const message of target.closest("dialog, .card")?.querySelectorAll(".message") ?? []) message.textContent = "";
});
for (const key of document.querySelectorAll("[data-close]")) key.addEventListener("click", closeDialogs);
for (const dialog of document.querySelectorAll("dialog")) {
  dialog.prepend(make("p", { className: "offline" }, "No connection: this may be out of date, and nothing can be sent."));
}

// The second half of a double click must not land on whatever the first half uncovered.
let first = null;

function isSecondHalf(event) {
  if (!first || !event.detail || event.target.closest("#stop, .zoom")) return false;
  if (event.target === first.target && !event.target.closest("button, #rows, #log")) return false;
  // A touch screen need not count its taps.
  const quick = first.touch && event.timeStamp - first.timeStamp < DOUBLE_CLICK.ms
    && Math.hypot(event.clientX - first.clientX, event.clientY - first.clientY) < DOUBLE_CLICK.px;
  return event.detail > 1 || quick;
}

for (const name of ["mousedown", "click"]) {
  document.addEventListener(name, (event) => {
    if (isSecondHalf(event)) {
      event.preventDefault();
      event.stopPropagation();
    } else if (name === "click" && event.detail) {
      const { target, timeStamp, clientX, clientY } = event;
      first = { target, timeStamp, clientX, clientY, touch: matchMedia("(pointer: coarse)").matches };
    }
  }, { capture: true });
}

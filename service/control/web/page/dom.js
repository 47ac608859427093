// Whatever comes from the daemon is set as text, never as markup.

import { Refused } from "./api.js";

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// An unchanged text is left alone, so that it can be selected and is not read aloud again.
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function fill(id, children) {
  const same = children.length === $(id).children.length
    && children.every((child, index) => child.isEqualNode($(id).children[index]));
  if (!same) $(id).replaceChildren(...children);
}

export function light(id, lit, text) {
  $(id).dataset.lit = lit;
  write(id, text);
}

export function tell(id, text) {
  write(id, text);
  $(id).scrollIntoView({ block: "center" });
}

/** Send a command, and say under `messageId` if it failed. Resolves to whether it was obeyed. */
export async function command(name, messageId, send) {
  write(messageId, "");
  try {
    await send();
  } catch (error) {
    tell(messageId, error instanceof Refused
      ? `${name} refused: ${error.message}` : `${name} got no answer, and may not have reached the instrument.`);
    return false;
  }
  document.dispatchEvent(new Event("obeyed"));
  return true;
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

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
}

// No dialog is modal, because a modal one would put Stop out of reach.
export function open(id) {
  closeDialogs();
  for (const message of $(id).querySelectorAll(".message")) message.textContent = "";
  $(id).show();
}

let answer = () => {};

/** Ask before doing something that is hard to undo. Anything but its own key means no. */
export function confirmed(title, text, key) {
  answer(false);
  write("question-title", title);
  write("question-text", text);
  write("yes", key);
  open("question");
  return new Promise((resolve) => { answer = resolve; });
}

$("yes").addEventListener("click", () => {
  answer(true);
  closeDialogs();
});
$("question").addEventListener("close", () => $("question").open || answer(false));
document.addEventListener("keydown", ({ key }) => key === "Escape" && closeDialogs());
for (const key of document.querySelectorAll("[data-close]")) key.addEventListener("click", closeDialogs);

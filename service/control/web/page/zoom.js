// Zoom and pan along the depth axis: by wheel, drag, pinch, keys or buttons.

const STEP = 1.6;
const DRAG_PX = 4; // a shorter move is a click

export class Zoom {
  /** The part in view, in the axis's own measure; null for the whole. */
  window = null;
  #axis = null;
  #pointers = new Map();
  #dragged = false;

  /** `redraw` is called after each change, and `pick` with the place of a click. */
  constructor(element, redraw, pick) {
    Object.assign(this, { element, redraw });
    const height = (event) => event.clientY - element.getBoundingClientRect().top;
    element.addEventListener("wheel", (event) => {
      if (!this.window && event.deltaY >= 0) return; // the page scrolls instead
      event.preventDefault();
      const notches = Math.max(-2, Math.min(2, event.deltaY / (event.deltaMode ? 3 : 100)));
      this.#move(STEP ** (notches / 2), height(event), height(event));
    }, { passive: false });
    element.addEventListener("pointerdown", (event) => {
      if (!this.#pointers.size) this.#dragged = false;
      this.#pointers.set(event.pointerId, height(event));
      element.setPointerCapture(event.pointerId);
    });
    element.addEventListener("pointermove", (event) => this.#drag(event.pointerId, height(event)));
    for (const name of ["pointerup", "pointercancel"]) {
      element.addEventListener(name, (event) => this.#pointers.delete(event.pointerId));
    }
    element.addEventListener("click", (event) => this.#dragged || pick(event.clientX - element.getBoundingClientRect().left, height(event)));
    element.addEventListener("keydown", (event) => {
      const act = {
        "+": () => this.in(), "=": () => this.in(), "-": () => this.out(), "0": () => this.fit(),
        "ArrowUp": () => this.#move(1, 0, 40), "ArrowDown": () => this.#move(1, 40, 0),
      }[event.key];
      if (!act || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      act();
    });
  }

  /** Learn the axis that is about to be drawn between two pixels, and return the part to draw. */
  frame(whole, least, top, bottom) {
    this.#axis = { whole, least, top, bottom };
    return this.window ?? whole;
  }

  in() { this.#scale(1 / STEP); }
  out() { this.#scale(STEP); }
  fit() { this.#show(null); }

  #scale(factor) {
    const middle = (this.#axis?.top + this.#axis?.bottom) / 2;
    this.#move(factor, middle, middle);
  }

  #drag(id, to) {
    const from = this.#pointers.get(id);
    if (from === undefined || (!this.#dragged && Math.abs(to - from) < DRAG_PX)) return;
    this.#dragged = true;
    this.#pointers.set(id, to);
    const other = [...this.#pointers].find(([key]) => key !== id)?.[1];
    const apart = (at) => Math.max(Math.abs(at - other), 30);
    if (other === undefined) this.#move(1, from, to);
    else this.#move(apart(from) / apart(to), (from + other) / 2, (to + other) / 2);
  }

  /** Widen the window by `factor`, and bring what is at one pixel to another. */
  #move(factor, from, to) {
    if (!this.#axis) return;
    const { whole, least, top, bottom } = this.#axis;
    const [low, high] = this.window ?? whole;
    const span = Math.max(least, factor * (high - low));
    if (span >= (whole[1] - whole[0]) * (1 - 1e-9)) return this.fit();
    const held = low + (high - low) * (from - top) / (bottom - top);
    const start = Math.min(Math.max(held - span * (to - top) / (bottom - top), whole[0]), whole[1] - span);
    this.#show([start, start + span]);
  }

  #show(part) {
    this.window = part;
    this.element.classList.toggle("zoomed", Boolean(part));
    this.redraw();
  }
}

import { el } from "../dom.js";

const palette = new Map();

/** A colour from the style sheet's custom properties, which are the one place that names them. */
export function colour(name) {
  if (!palette.has(name)) {
    palette.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return palette.get(name);
}

/** A canvas that follows its box on the page, and is drawn on in CSS pixels. */
export class Surface {
  width = 0;
  height = 0;
  ratio = 1;
  #box = { width: 0, height: 0 };
  #observer = new ResizeObserver(([entry]) => {
    this.#box = entry.contentRect;
  });

  constructor(label) {
    this.canvas = el("canvas", { role: "img", "aria-label": label });
    this.element = el("div.surface", {}, this.canvas);
    this.context = this.canvas.getContext("2d");
    this.#observer.observe(this.element);
  }

  /** Take up a new size, which wipes the canvas. Returns whether it did. */
  fit() {
    const [width, height] = [Math.floor(this.#box.width), Math.floor(this.#box.height)];
    if (width === this.width && height === this.height && devicePixelRatio === this.ratio) {
      return false;
    }
    Object.assign(this, { width, height, ratio: devicePixelRatio });
    this.canvas.width = Math.round(width * this.ratio);
    this.canvas.height = Math.round(height * this.ratio);
    this.context.scale(this.ratio, this.ratio);
    this.context.font = "12px system-ui, sans-serif";
    this.context.lineJoin = "round";
    return true;
  }

  clear() {
    this.context.clearRect(0, 0, this.width, this.height);
  }

  dispose() {
    this.#observer.disconnect();
  }
}

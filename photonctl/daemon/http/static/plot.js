// What the three plots share: a canvas that follows its box and the theme, colour scales, and the tooltip.

import { byId } from "./text.js";

/** Draws in CSS pixels, with the colours that the style sheet names. */
class Pen {
  constructor(canvas) {
    this.style = getComputedStyle(canvas);
    this.rem = parseFloat(this.style.fontSize);
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.context = canvas.getContext("2d");
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, this.width, this.height);
  }

  colour(name) {
    return this.style.getPropertyValue(`--${name}`);
  }

  /** A function from 0…1 to a colour. */
  scale(name) {
    const stops = this.colour(name).match(/\w{6}/g).map((hex) => hex.match(/../g).map((pair) => parseInt(pair, 16)));
    const colours = Array.from({ length: 256 }, (_, level) => {
      const place = (level / 255) * (stops.length - 1);
      const below = Math.min(Math.floor(place), stops.length - 2);
      return `rgb(${stops[below].map((low, k) => Math.round(low + (stops[below + 1][k] - low) * (place - below)))})`;
    });
    return (part) => colours[Math.round(255 * Math.min(Math.max(part, 0), 1))];
  }

  /** Gives the width of the text. */
  text(words, x, y, align = "center", colour = "muted", size = 0.8) {
    const { context } = this;
    context.font = `${size * this.rem}px ${this.style.fontFamily}`;
    Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: this.colour(colour) });
    context.fillText(words, x, y);
    return context.measureText(words).width;
  }

  notice(words) {
    this.text(words, this.width / 2, this.height / 2, "center", "muted", 1);
  }

  /** Strokes the path that `trace` makes on the context. */
  stroke(colour, widthRem, trace, dashes = []) {
    const { context } = this;
    context.beginPath();
    trace(context);
    Object.assign(context, { strokeStyle: this.colour(colour), lineWidth: widthRem * this.rem, lineJoin: "round" });
    context.setLineDash(dashes);
    context.stroke();
  }

  line(colour, widthRem, points, dashes) {
    this.stroke(colour, widthRem, (path) => points.forEach(([x, y]) => path.lineTo(x, y)), dashes);
  }

  /** On whole device pixels, so that tiles meet without seams. */
  tile(fill, x, y, width, height) {
    const snap = (place) => Math.round(place * devicePixelRatio) / devicePixelRatio;
    this.context.fillStyle = fill;
    this.context.fillRect(snap(x), snap(y), snap(x + width) - snap(x), snap(y + height) - snap(y));
  }
}

/**
 * Gives a function that shows data on the canvas. `draw(pen, data)` may return a function from a place to
 * the tooltip there.
 */
export function plot(canvas, draw) {
  const tooltip = byId("tooltip");
  let shown = null;
  let describe = null;
  let pointer = null;
  const showTooltip = () => {
    const box = canvas.getBoundingClientRect();
    tooltip.textContent = describe?.(pointer.x - box.x, pointer.y - box.y) ?? "";
    tooltip.hidden = !tooltip.textContent;
    tooltip.style.left = `${Math.max(pointer.x - tooltip.offsetWidth / 2, 0)}px`;
    tooltip.style.top = `${pointer.y - tooltip.offsetHeight - 12}px`;
  };
  const redraw = () => {
    describe = shown && canvas.clientWidth && canvas.clientHeight ? draw(new Pen(canvas), shown) : null;
    // A pointer that was left resting here must not keep an old value on the screen.
    if (pointer) showTooltip();
  };
  new ResizeObserver(redraw).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
  canvas.addEventListener("contextrestored", redraw);
  canvas.addEventListener("pointerleave", () => {
    pointer = null;
    tooltip.hidden = true;
  });
  canvas.addEventListener("pointermove", (event) => {
    pointer = { x: event.clientX, y: event.clientY };
    showTooltip();
  });
  return (data) => {
    shown = data;
    redraw();
  };
}

/** The smallest of 1, 2, 5, 10, 20… that is no less than `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least * (1 - 1e-9));
}

/** A round end for a scale from zero. */
export function roundTop(values, least) {
  const top = values.reduce((most, value) => Math.max(most, value), least);
  const step = roundStep(top / 10);
  return Number((Math.ceil(top / step - 1e-6) * step).toPrecision(3));
}

/** Which of `count` things, `pitch` apart, get a label that needs `room`. */
export function labelled(count, pitch, room) {
  const step = Math.max(roundStep(room / pitch), 1);
  return Array.from({ length: Math.ceil(count / step) }, (_, k) => k * step);
}

// The target, the result and their difference, side by side.

import { labelled, plot, roundTop } from "./plot.js";
import { byId, figure, setLine, setText } from "./text.js";

/** Below this part of the largest amplitude a phase means little, and fades. */
const FAINT = 0.1;

const show = plot(byId("matrices"), draw);

export function showMatrices(setting, chip) {
  const { target, measured, powers, outputs, scale } = setting;
  byId("quantity").hidden = Boolean(powers);
  setText(byId("matrices-title"), powers ? "Powers" : "Matrices");
  setLine(byId("matrices-note"), noteOn(setting));
  if (!(measured || powers)) return show({ panels: [] });
  const shape = (target ?? measured).real;
  const inputs = setting.inputs ?? shape[0].map((_, port) => port);
  show({
    panels: powers ? powerPanels(setting) : fieldPanels(setting),
    rows: shape.length,
    inputs,
    // Why an entry is no part of the comparison, if it is not.
    leftOut: (row, column) =>
      (!chip.lit_inputs.includes(inputs[column]) && "not connected") ||
      (!chip.seen_outputs.includes(row) && "not connected") ||
      (scale !== null && !outputs.includes(row) && "left free"),
  });
}

function noteOn({ powers, scale, unseen_phases: unseen }) {
  const hidden = powers ? "no phase is measured" : unseen.length && `${unseen.join(" and ")} phases left out`;
  const notes = [hidden, scale !== null && `target × ${figure(scale)}`].filter(Boolean);
  return notes.length ? notes.join(" · ") : "inputs across, outputs down";
}

const sizes = ({ real, imag }) => real.map((part, k) => Math.hypot(part, imag[k]));
const flattened = ({ real, imag }) => ({ real: real.flat(), imag: imag.flat() });

function differencePanel(title, values) {
  return { title, scale: "difference", values, low: 0, high: roundTop(values, 1e-6) };
}

function powerPanels({ target, powers }) {
  const [wanted, got] = [sizes(flattened(target)).map((size) => size ** 2), powers.flat()];
  const high = roundTop([wanted, got].flat(), 1e-12);
  return [
    { title: "Target", scale: "amplitude", values: wanted, low: 0, high },
    { title: "Measured", scale: "amplitude", values: got, low: 0, high },
    differencePanel("Difference", got.map((power, k) => Math.abs(power - wanted[k]))),
  ];
}

function fieldPanels({ target, measured, predicted }) {
  const [wanted, got] = [target ?? measured, measured].map(flattened);
  const top = roundTop([wanted, got].flatMap(sizes), 1e-12);
  const amplitudes = (title, matrix) => ({ title, scale: "amplitude", values: sizes(matrix), low: 0, high: top });
  const phases = (title, matrix) => ({
    title,
    scale: "phase",
    values: matrix.real.map((part, k) => Math.atan2(matrix.imag[k], part)),
    opacity: sizes(matrix).map((size) => Math.min(size / (FAINT * top), 1)),
    low: -Math.PI,
    high: Math.PI,
    ends: ["−π", "π"],
  });
  const panel = byId("quantity").value === "phase" ? phases : amplitudes;
  const result = panel(predicted ? "Predicted" : "Measured", got);
  if (!target) return [result];
  const minus = (part) => got[part].map((value, k) => value - wanted[part][k]);
  const errors = sizes({ real: minus("real"), imag: minus("imag") });
  return [panel("Target", wanted), result, differencePanel("Error", errors)];
}

function draw(pen, { panels, rows, inputs, leftOut }) {
  if (!panels.length) return pen.notice("No target is set.");
  const { rem } = pen;
  const share = pen.width / panels.length;
  const margin = (rows > 100 ? 2.1 : 1.5) * rem;
  const side = Math.max(Math.min(share - margin - 0.4 * rem, pen.height - 4.3 * rem), 1);
  const top = (pen.height - side + 0.7 * rem) / 2;
  const leftOf = (k) => k * share + (share - side + margin - 0.4 * rem) / 2;
  const [across, down] = [side / inputs.length, side / rows];
  const unknown = pen.colour("unknown");
  const gap = down > 10 ? 1 : 0;

  panels.forEach(({ title, scale, values, opacity, low, high, ends = [low, high] }, k) => {
    const [left, colour] = [leftOf(k), pen.scale(scale)];
    values.forEach((value, entry) => {
      const [row, column] = [Math.floor(entry / inputs.length), entry % inputs.length];
      const grey = leftOut(row, column);
      pen.context.globalAlpha = grey ? 1 : (opacity?.[entry] ?? 1);
      const fill = grey ? unknown : colour((value - low) / (high - low));
      pen.tile(fill, left + column * across, top + row * down, across - gap, down - gap);
    });
    pen.context.globalAlpha = 1;
    pen.text(title, left, top - 1.8 * rem, "left", "ink", 0.95);
    for (const column of labelled(inputs.length, across, (rows > 10 ? 1.15 : 0.85) * margin)) {
      pen.text(inputs[column], left + (column + 0.5) * across, top - 0.55 * rem);
    }
    for (const row of labelled(rows, down, rem)) pen.text(row, left - 0.3 * rem, top + (row + 0.5) * down, "right");
    for (let step = 0; step < 64; step++) {
      pen.tile(colour(step / 63), left + (step * side) / 64, top + side + 0.3 * rem, side / 64, 0.45 * rem);
    }
    pen.text(ends[0], left, top + side + 1.35 * rem, "left");
    pen.text(ends[1], left + side, top + side + 1.35 * rem, "right");
  });

  return (x, y) => {
    const k = Math.floor(x / share);
    const [row, column] = [Math.floor((y - top) / down), Math.floor((x - leftOf(k)) / across)];
    if (!panels[k] || row < 0 || row >= rows || column < 0 || column >= inputs.length) return null;
    const value = figure(panels[k].values[row * inputs.length + column]) + (panels[k].scale === "phase" ? " rad" : "");
    return `input ${inputs[column]} → output ${row}: ${leftOut(row, column) || value}`;
  };
}

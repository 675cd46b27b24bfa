// The circuit, with each heater's power, the faults, and the light that was last read at the outputs.

import { labelled, plot, roundTop } from "./plot.js";
import { byId, counted, figure, moment, setLine, setText } from "./text.js";

const LEAST_STEP_PX = 9;
const LEAST_PITCH_PX = 8;
/** The room for the outputs' bars and their labels, and the length of a full bar. */
const [READING_REM, BAR_REM] = [8, 4.5];
/** Up to this many ports a full bar is all the light. With more it is less, or no bar would show. */
const BAR_PORTS = 8;

const show = plot(byId("mesh"), draw);

/** From a place on the canvas to the heater there, or to the inner heater of the MZI there. */
let heaterAt = () => null;

export function onHeaterClick(listener) {
  const under = ({ offsetX, offsetY }) => (byId("by-hand").hidden ? null : heaterAt(offsetX, offsetY));
  byId("mesh").addEventListener("pointermove", (event) => (byId("mesh").style.cursor = under(event) ? "pointer" : ""));
  byId("mesh").addEventListener("click", (event) => under(event) && listener(under(event)));
}

export function showMesh(chip, { power_mw: powers, faults, reading }, chosen) {
  const lit = powers?.some((power) => power > 0);
  const topMw = roundTop(lit ? powers : chip.heaters.map((heater) => heater.max_power_mw), 0.001);
  setText(byId("power-top"), `${topMw} mW`);
  const names = (...kinds) => Object.keys(faults).filter((name) => kinds.includes(faults[name]));
  const [dead, limited] = [names("dead", "disabled"), names("limited")];
  showKey("dead", dead, `${dead.length} dead or disabled`);
  showKey("limited", limited, `${counted(limited.length, "MZI")} at the splitting limit`);
  byId("reading").hidden = !reading;
  if (reading) {
    const source = reading.input === null ? "" : ` from input ${reading.input}`;
    setLine(byId("reading"), `share of the light${source}, read at ${moment(Date.parse(reading.time))}`);
  }
  // Heaters have the user's own names, and "constructor" must find nothing here.
  show({ chip, powers, faults: new Map(Object.entries(faults)), topMw, reading, chosen });
}

function showKey(id, names, meaning) {
  byId(id).hidden = !names.length;
  setLine(byId(id), `${meaning}: ${names.slice(0, 50).join(", ")}${names.length > 50 ? "…" : ""}`);
}

/** `at(x, waveguide)` gives the pixel of a stretch. `across` and `down` are the usual spacing. */
function layOut({ width: whole, height, rem }, chip) {
  // Always kept free, so that the heaters do not move from under the pointer when a reading comes.
  const width = whole - Math.min(READING_REM * rem, whole / 5);
  const place = (x, w) => chip.places?.[x][w] ?? [x, w];
  const all = chip.places?.flat() ?? [place(chip.width - 1, chip.ports - 1)];
  const [length, breadth] = [0, 1].map((axis) => all.reduce((most, one) => Math.max(most, one[axis]), 0));
  const across = Math.max(Math.min((width - 6 * rem) / (length + 2), 5 * rem), 0.01);
  const down = Math.max(Math.min((height - 1.4 * rem) / (breadth + 1), 4 * rem), 0.01);
  const left = (width - length * across) / 2;
  const top = (height + 1.4 * rem - breadth * down) / 2;
  const at = (x, w) => [left + place(x, w)[0] * across, top + place(x, w)[1] * down];
  const beyond = (end, inner) => [end[0] + (end[0] < inner[0] ? -across : across), end[1]];
  return {
    across,
    down,
    at,
    width,
    heading: top - down / 2 - 0.7 * rem,
    inDetail: across >= LEAST_STEP_PX && down >= LEAST_PITCH_PX,
    input: (w) => beyond(at(0, w), at(1, w)),
    output: (w) => beyond(at(chip.width - 1, w), at(chip.width - 2, w)),
    /** Where a coupler or a crossing meets one of its waveguides. */
    on: ({ x, along }, w) => between(at(x, w), at(x + 1, w), along),
  };
}

const between = (from, to, part) => from.map((value, axis) => value + part * (to[axis] - value));
const joinsNeighbours = ({ waveguides: [a, b] }) => Math.abs(a - b) === 1;

function draw(pen, { chip, powers, faults, topMw, reading, chosen }) {
  const sheet = layOut(pen, chip);
  const { at, across, down, inDetail } = sheet;
  const { context, rem } = pen;
  const [heat, unknown, outline] = [pen.scale("heat"), pen.colour("unknown"), pen.colour("line")];
  drawAxes(pen, chip, sheet);
  if (inDetail) drawWaveguides(pen, chip, sheet);
  drawMultiports(pen, chip, sheet);

  const [width, height] = [Math.min(0.54 * across, 2.4 * rem), Math.min(0.62 * down, 1.2 * rem)];
  const centres = chip.heaters.map(({ x, y }) => at(x, y));
  centres.forEach(([x, y], k) => {
    const fill = powers ? heat(powers[k] / topMw) : unknown;
    if (!inDetail) return pen.tile(fill, x - across / 2, y - down / 2, across, down);
    context.beginPath();
    context.roundRect(x - width / 2, y - height / 2, width, height, height / 4);
    Object.assign(context, { fillStyle: fill, strokeStyle: outline, lineWidth: 0.8 });
    context.fill();
    context.stroke();
  });
  const boxes = mziBoxes(chip, sheet);
  drawFaults(pen, chip, faults, boxes, sheet);
  if (chosen) {
    const [x, y] = at(chosen.x, chosen.y);
    const [wide, high] = [width + 0.45 * rem, height + 0.45 * rem];
    pen.stroke("ink", 0.16, (path) => path.roundRect(x - wide / 2, y - high / 2, wide, high, high / 4));
  }
  const outputAt = reading ? drawReading(pen, chip, reading, sheet) : () => null;

  const near = (atX, atY) => centres.findIndex(([x, y]) => Math.abs(x - atX) <= across / 2 && Math.abs(y - atY) <= down / 2);
  heaterAt = (atX, atY) => {
    const holds = ([left, top, wide, high]) => atX >= left && atX <= left + wide && atY >= top && atY <= top + high;
    return chip.heaters[near(atX, atY)] ?? chip.heaters.find(({ mzi }) => boxes.has(mzi) && holds(boxes.get(mzi)));
  };
  return (atX, atY) => {
    const k = near(atX, atY);
    if (k < 0) return outputAt(atX, atY);
    const { name, mzi } = chip.heaters[k];
    const power = powers ? `${figure(powers[k])} mW` : "power not known";
    const limited = faults.get(mzi) === "limited" && "its MZI is at the splitting limit";
    return [`${name}: ${power}`, faults.get(name), limited].filter(Boolean).join(", ");
  };
}

/** A bar for each output. Gives the function from a place to the tooltip there. */
function drawReading(pen, chip, { input: port, powers: read, phases_rad: phases }, { input, output, down, width }) {
  const { rem } = pen;
  const powers = read.map((power, w) => (chip.seen_outputs.includes(w) ? power : null));
  // A meter's dark reading may be below zero, and an output that is not connected has none.
  const light = powers.map((power) => Math.max(power ?? 0, 0));
  const total = light.reduce((sum, power) => sum + power, 0) || 1;
  const percent = (w) => (powers[w] === null ? "–" : `${((100 * light[w]) / total).toFixed(1)} %`);
  const left = Math.min(Math.max(...light.map((_, w) => output(w)[0])) + 2 * rem, width);
  const longest = ((pen.width - width) * BAR_REM) / READING_REM;
  const fullBar = Math.max(total * Math.min(BAR_PORTS / chip.ports, 1), ...light);
  const thickness = Math.min(0.6 * down, 0.8 * rem);
  light.forEach((power, w) => {
    const top = output(w)[1] - thickness / 2;
    pen.tile(pen.colour("rule"), left, top, longest, thickness);
    pen.tile(pen.colour("accent"), left, top, (longest * power) / fullBar, thickness);
    if (down >= 0.8 * rem && pen.width - left - longest >= 3.4 * rem) {
      pen.text(percent(w), left + longest + 3.4 * rem, output(w)[1], "right", "ink");
    }
  });
  if (port !== null) pen.stroke("accent", 0.3, (path) => path.arc(...input(port), 0.15 * rem, 0, 2 * Math.PI));
  return (atX, atY) => {
    const w = light.findIndex((_, one) => Math.abs(output(one)[1] - atY) <= down / 2);
    if (w < 0 || atX < left) return null;
    if (powers[w] === null) return `output ${w}: not connected`;
    return `output ${w}: ${percent(w)}, power ${figure(powers[w])}${phases ? `, phase ${figure(phases[w])} rad` : ""}`;
  };
}

function drawAxes(pen, chip, { at, input, output, across, down, heading, width }) {
  const { rem } = pen;
  const label = (words, [x, y], colour) => {
    const onLeft = x < width / 2;
    pen.text(words, x + (onLeft ? -0.4 : 0.4) * rem, y, onLeft ? "right" : "left", colour);
  };
  for (const w of labelled(chip.ports, down, rem)) {
    label(w, input(w), chip.lit_inputs.includes(w) ? "muted" : "unknown");
    label(w, output(w), chip.seen_outputs.includes(w) ? "muted" : "unknown");
  }
  label("in", [input(0)[0], heading]);
  label("out", [output(0)[0], heading]);
  if (chip.places) return;
  const span = chip.column_width;
  for (const column of labelled(chip.columns, span * across, 2.6 * rem)) {
    pen.text(`c${column}`, at(span * (column + 0.5), 0)[0], heading);
  }
}

/** Neighbours bend towards each other at a coupler. Others get a link with a dot at each end. */
function drawWaveguides(pen, chip, { at, on, input, output, across }) {
  const joints = new Map();
  for (const joint of [...chip.couplers, ...chip.crossings]) {
    for (const w of joint.waveguides) joints.set(joint.x * chip.ports + w, joint);
  }
  const crossings = new Set(chip.crossings);
  pen.stroke("line", 0.08, (path) => {
    for (let start = 0; start < chip.ports; start++) {
      let w = start;
      path.moveTo(...input(w));
      for (let x = 0; x < chip.width; x++) {
        path.lineTo(...at(x, w));
        const joint = joints.get(x * chip.ports + w);
        if (!joint) continue;
        const partner = joint.waveguides.find((other) => other !== w);
        const [[ownX, ownY], [otherX, otherY]] = [on(joint, w), on(joint, partner)];
        const middle = (ownX + otherX) / 2;
        const bend = 0.25 * across * Math.sign(at(x + 1, w)[0] - at(x, w)[0]);
        path.lineTo(middle - bend, ownY);
        if (crossings.has(joint)) {
          path.lineTo(middle + bend, otherY);
          w = partner;
        } else if (joinsNeighbours(joint)) {
          const meeting = (ownY + otherY) / 2 + Math.sign(ownY - otherY);
          path.bezierCurveTo(middle - 0.4 * bend, ownY, middle - 0.6 * bend, meeting, middle, meeting);
          path.bezierCurveTo(middle + 0.6 * bend, meeting, middle + 0.4 * bend, ownY, middle + bend, ownY);
        }
      }
      path.lineTo(...output(w));
    }
  });
  for (const coupler of chip.couplers.filter((one) => !joinsNeighbours(one))) {
    const ends = coupler.waveguides.map((w) => on(coupler, w));
    pen.line("muted", 0.08, ends);
    for (const end of ends) pen.stroke("muted", 0.2, (path) => path.arc(...end, 0.1 * pen.rem, 0, 2 * Math.PI));
  }
}

/** A box over its waveguides, with a dot on each that it joins. */
function drawMultiports(pen, chip, { on, across, down }) {
  for (const multiport of chip.multiports) {
    const ends = multiport.waveguides.map((w) => on(multiport, w));
    const [xs, ys] = [0, 1].map((axis) => ends.map((end) => end[axis]));
    const [left, top] = [Math.min(...xs) - 0.13 * across, Math.min(...ys) - 0.3 * down];
    const size = [Math.max(...xs) + 0.13 * across - left, Math.max(...ys) + 0.3 * down - top];
    pen.tile(pen.colour("card"), left, top, ...size);
    pen.stroke("muted", 0.08, (path) => path.rect(left, top, ...size));
    for (const end of ends) pen.stroke("muted", 0.2, (path) => path.arc(...end, 0.1 * pen.rem, 0, 2 * Math.PI));
  }
}

/** By each MZI's name: the left, top, width and height of a box around its couplers. */
function mziBoxes(chip, { on, across, down }) {
  const corners = new Map();
  for (const coupler of chip.couplers) {
    const ends = coupler.waveguides.map((w) => on(coupler, w));
    corners.set(coupler.mzi, [...(corners.get(coupler.mzi) ?? []), ...ends]);
  }
  const around = (ends) => {
    const [xs, ys] = [0, 1].map((axis) => ends.map((end) => end[axis]));
    const [left, top] = [Math.min(...xs) - 0.15 * across, Math.min(...ys) - 0.42 * down];
    const [right, bottom] = [Math.max(...xs) + 0.15 * across, Math.max(...ys) + 0.42 * down];
    return [left, top, right - left, bottom - top];
  };
  return new Map([...corners].map(([mzi, ends]) => [mzi, around(ends)]));
}

function drawFaults(pen, chip, faults, boxes, { at, down }) {
  pen.stroke("limited", 0.09, (path) => {
    for (const [mzi, box] of boxes) if (faults.get(mzi) === "limited") path.roundRect(...box, 0.2 * down);
  });
  const arm = 0.42 * pen.rem;
  const unusable = chip.heaters.filter(({ name }) => ["dead", "disabled"].includes(faults.get(name)));
  const crosses = (path) => {
    for (const [x, y] of unusable.map((heater) => at(heater.x, heater.y))) {
      for (const slope of [1, -1]) {
        path.moveTo(x - arm, y - slope * arm);
        path.lineTo(x + arm, y + slope * arm);
      }
    }
  };
  pen.stroke("card", 0.4, crosses);
  pen.stroke("fault", 0.18, crosses);
}

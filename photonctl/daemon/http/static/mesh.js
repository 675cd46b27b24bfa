// The mesh, with each heater's power and the faults. Places are in half columns and waveguides.

import { labelled, plot, roundTop } from "./plot.js";
import { byId, counted, figure, setLine, setText } from "./text.js";

const LEAST_HALF_COLUMN_PX = 9;
const LEAST_PITCH_PX = 8;

const show = plot(byId("mesh"), draw);

export function showMesh(chip, { power_mw: powers, faults }) {
  const lit = powers?.some((power) => power > 0);
  const topMw = roundTop(lit ? powers : chip.heaters.map((heater) => heater.max_power_mw), 0.001);
  setText(byId("power-top"), `${topMw} mW`);
  const names = (...kinds) => Object.keys(faults).filter((name) => kinds.includes(faults[name]));
  const [dead, limited] = [names("dead", "disabled"), names("limited")];
  showKey("dead", dead, `${dead.length} dead or disabled`);
  showKey("limited", limited, `${counted(limited.length, "MZI")} at the splitting limit`);
  show({ chip, powers, faults, topMw });
}

function showKey(id, names, meaning) {
  byId(id).hidden = !names.length;
  setLine(byId(id), `${meaning}: ${names.slice(0, 50).join(", ")}${names.length > 50 ? "…" : ""}`);
}

function layOut({ width, height, rem }, chip) {
  const halfColumns = 2 * chip.columns + 2;
  const across = Math.max(Math.min((width - 6 * rem) / halfColumns, 5 * rem), 0.01);
  const down = Math.max(Math.min((height - 1.4 * rem) / chip.ports, 4 * rem), 0.01);
  const left = (width - halfColumns * across) / 2;
  const top = (height + 1.4 * rem - chip.ports * down) / 2;
  return {
    across,
    down,
    inDetail: across >= LEAST_HALF_COLUMN_PX && down >= LEAST_PITCH_PX,
    x: (halfColumn) => left + (halfColumn + 1) * across,
    y: (waveguide) => top + (waveguide + 0.5) * down,
  };
}

function draw(pen, { chip, powers, faults, topMw }) {
  const sheet = layOut(pen, chip);
  const { x, y, across, down, inDetail } = sheet;
  const { context, rem } = pen;
  const [heat, unknown, outline] = [pen.scale("heat"), pen.colour("unknown"), pen.colour("line")];
  drawAxes(pen, chip, sheet);
  if (inDetail) drawWaveguides(pen, chip, sheet);

  const [width, height] = [Math.min(0.54 * across, 2.4 * rem), Math.min(0.62 * down, 1.2 * rem)];
  chip.heaters.forEach((heater, k) => {
    const fill = powers ? heat(powers[k] / topMw) : unknown;
    if (!inDetail) return pen.tile(fill, x(heater.x - 0.5), y(heater.y - 0.5), across, down);
    context.beginPath();
    context.roundRect(x(heater.x) - width / 2, y(heater.y) - height / 2, width, height, height / 4);
    Object.assign(context, { fillStyle: fill, strokeStyle: outline, lineWidth: 0.8 });
    context.fill();
    context.stroke();
  });
  drawFaults(pen, chip, faults, sheet);

  return (atX, atY) => {
    const k = chip.heaters.findIndex(
      (heater) => Math.abs(x(heater.x) - atX) <= across / 2 && Math.abs(y(heater.y) - atY) <= down / 2,
    );
    if (k < 0) return null;
    const { name } = chip.heaters[k];
    const power = powers ? `${figure(powers[k])} mW` : "power not known";
    const limited = faults[name.split(".")[0]] === "limited" && "its MZI is at the splitting limit";
    return [`${name}: ${power}`, faults[name], limited].filter(Boolean).join(", ");
  };
}

function drawAxes(pen, chip, { x, y, across, down }) {
  const { rem } = pen;
  const [left, right, heading] = [x(-1) - 0.4 * rem, x(2 * chip.columns + 1) + 0.4 * rem, y(-0.5) - 0.7 * rem];
  for (const w of labelled(chip.ports, down, rem)) {
    pen.text(w, left, y(w), "right");
    pen.text(w, right, y(w), "left");
  }
  for (const column of labelled(chip.columns, 2 * across, 2.6 * rem)) {
    pen.text(`c${column}`, x(2 * column + 1), heading);
  }
  pen.text("in", left - 0.5 * rem, heading, "right");
  pen.text("out", right + 0.5 * rem, heading, "left");
}

/** Each bends towards its neighbour at a coupler. */
function drawWaveguides(pen, chip, { x, y }) {
  pen.stroke("line", 0.08, (path) => {
    for (let w = 0; w < chip.ports; w++) {
      path.moveTo(x(-1), y(w));
      for (const mzi of chip.mzis.filter(({ waveguide }) => waveguide === w || waveguide === w - 1)) {
        const meeting = y(mzi.waveguide + 0.5) + (mzi.waveguide === w ? -1 : 1);
        for (const at of [2 * mzi.column + 0.5, 2 * mzi.column + 1.5]) {
          path.lineTo(x(at - 0.25), y(w));
          path.bezierCurveTo(x(at - 0.1), y(w), x(at - 0.15), meeting, x(at), meeting);
          path.bezierCurveTo(x(at + 0.15), meeting, x(at + 0.1), y(w), x(at + 0.25), y(w));
        }
      }
      path.lineTo(x(2 * chip.columns + 1), y(w));
    }
  });
}

function drawFaults(pen, chip, faults, { x, y, across, down }) {
  pen.stroke("limited", 0.09, (path) => {
    for (const { column, waveguide } of chip.mzis.filter(({ name }) => faults[name])) {
      path.roundRect(x(2 * column + 0.35), y(waveguide - 0.42), 1.3 * across, 1.84 * down, 0.2 * down);
    }
  });
  const arm = 0.42 * pen.rem;
  const crosses = (path) => {
    for (const heater of chip.heaters.filter(({ name }) => faults[name])) {
      for (const slope of [1, -1]) {
        path.moveTo(x(heater.x) - arm, y(heater.y) - slope * arm);
        path.lineTo(x(heater.x) + arm, y(heater.y) + slope * arm);
      }
    }
  };
  pen.stroke("card", 0.4, crosses);
  pen.stroke("fault", 0.18, crosses);
}

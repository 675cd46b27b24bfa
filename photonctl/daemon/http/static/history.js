// The error over time, on a logarithmic scale, with the temperature and the times at which a probe got no reading,
// as when there was no light.

import { nowMs } from "./api.js";
import { plot } from "./plot.js";
import { byId, clockTime, day, figure, moment } from "./text.js";

const [MINUTE_MS, HOUR_MS, DAY_MS] = [60_000, 3_600_000, 86_400_000];
const TIME_STEPS_MS = [
  ...[0.25, 0.5, 1, 2, 5, 10, 15, 30].map((count) => count * MINUTE_MS),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR_MS),
  ...[1, 2, 7, 14, 28, 91, 365].map((count) => count * DAY_MS),
];
const LEAST_ERROR = 1e-16;
/** Each has a shape of its own, so that they differ in grey too, and when they are hollow. */
const MARKS = {
  probe: { colour: "accent", radiusRem: 0.13, corners: 12 },
  correction: { colour: "good", radiusRem: 0.33, corners: 3 },
  job: { colour: "ink", radiusRem: 0.36, corners: 4 },
};

const show = plot(byId("history"), draw);

export function showHistory(history, darkProbes, tolerance) {
  const timed = (entry) => ({ ...entry, ms: Date.parse(entry.time) });
  const [points, gaps] = [history.map(timed), darkProbes.map(timed)];
  const endMs = Math.max(nowMs(), points.at(-1)?.ms ?? 0, gaps.at(-1)?.ms ?? 0);
  const periodMs = 1000 * Number(byId("period").value);
  const firstMs = (points[0] ?? gaps[0])?.ms ?? endMs;
  const spanMs = Number.isFinite(periodMs) ? periodMs : 1.03 * Math.max(endMs - firstMs, MINUTE_MS / 2);
  const shown = ({ ms }) => ms >= endMs - spanMs;
  show({ points: points.filter(shown), bands: bandsOf(gaps.filter(shown), points, endMs), endMs, spanMs, tolerance });
}

/** Each runs from a probe with no reading to the next error that is known, or else to now. */
function bandsOf(gaps, points, endMs) {
  const bands = [];
  for (const { ms, reason } of gaps) {
    if (ms < bands.at(-1)?.untilMs) continue;
    bands.push({ ms, reason, untilMs: points.find((point) => point.ms > ms)?.ms ?? endMs });
  }
  return bands;
}

const isNewSetting = ({ source }) => !["probe", "correct", "measure"].includes(source);

const kindOf = ({ source }) => ({ probe: "probe", correct: "correction" })[source] ?? "job";

function draw(pen, { points, bands, endMs, spanMs, tolerance }) {
  if (!points.length) return pen.notice(bands.length ? "No probe got a reading in this period." : "No error to show in this period.");
  const { rem } = pen;
  const warm = points.filter(({ temperature_c: celsius }) => typeof celsius === "number");
  const [left, right, top, bottom] = [3.4 * rem, pen.width - (warm.length ? 3 : 0.6) * rem, 1.7 * rem, pen.height - 1.4 * rem];
  const level = (error) => Math.log10(Math.max(error, LEAST_ERROR));
  const levels = [...points.map(({ error }) => error), ...(tolerance ? [tolerance] : [])].map(level);
  const [least, most] = [Math.min(...levels), Math.max(...levels)];
  const margin = Math.max(0.14 * (most - least), (0.5 - (most - least)) / 2);
  const [low, high] = [least - margin, most + margin];
  const x = (ms) => right - ((right - left) * (endMs - ms)) / spanMs;
  const y = (error) => bottom - ((bottom - top) * (level(error) - low)) / (high - low);
  const across = (fromX, error) => [[fromX, y(error)], [right, y(error)]];

  const ground = pen.colour("caution-ground");
  for (const { ms, untilMs } of bands) pen.tile(ground, x(ms), top, Math.max(x(untilMs) - x(ms), 2), bottom - top);
  for (const error of errorTicks(low, high)) {
    pen.line("rule", 0.07, across(left, error));
    pen.text(error < 1e-4 ? error.toExponential(0) : error, left - 0.4 * rem, y(error), "right");
  }
  pen.line("line", 0.07, [[left, bottom], [right, bottom]]);
  for (const [ms, label] of timeTicks(endMs, spanMs, (right - left) / (5 * rem))) {
    pen.line("line", 0.07, [[x(ms), bottom], [x(ms), bottom + 0.25 * rem]]);
    if (x(ms) < pen.width - 2 * rem) pen.text(label, x(ms), bottom + 0.9 * rem);
  }
  const afterGap = new Set(bands.map(({ untilMs }) => untilMs));
  if (warm.length) drawTemperature(pen, warm, afterGap, { x, right, top, bottom });
  pen.stroke("accent", 0.1, (path) => {
    for (const point of points) {
      path[isNewSetting(point) || afterGap.has(point.ms) ? "moveTo" : "lineTo"](x(point.ms), y(point.error));
    }
  });
  let keyX = 0.2 * rem;
  const addToKey = (words, mark) => {
    drawMarks(pen, mark, [[keyX + 0.3 * rem, 0.6 * rem]]);
    keyX += pen.text(words, keyX + 0.9 * rem, 0.6 * rem, "left") + 1.6 * rem;
  };
  for (const [kind, mark] of Object.entries(MARKS)) {
    const alike = points.filter((point) => kindOf(point) === kind);
    if (!alike.length) continue;
    for (const hollow of [false, true]) {
      const marked = alike.filter(({ predicted }) => predicted === hollow);
      drawMarks(pen, { ...mark, hollow }, marked.map(({ ms, error }) => [x(ms), y(error)]));
    }
    addToKey(kind, mark);
  }
  if (points.some(({ predicted }) => predicted)) keyX += pen.text("hollow: predicted", keyX, 0.6 * rem, "left") + 0.9 * rem;
  if (bands.length) {
    pen.tile(ground, keyX - 0.1 * rem, 0.2 * rem, 0.8 * rem, 0.8 * rem);
    pen.text("no reading", keyX + 0.9 * rem, 0.6 * rem, "left");
  }
  if (tolerance) {
    // It holds for the present setting only.
    const since = points.findLast(isNewSetting);
    pen.line("caution", 0.08, across(since ? Math.min(x(since.ms), right - rem) : left, tolerance), [5, 4]);
    pen.text(`tolerance ${figure(tolerance)}`, right, y(tolerance) - 0.6 * rem, "right", "caution");
  }

  return (atX, atY) => {
    const distance = ({ ms, error }) => Math.hypot(x(ms) - atX, y(error) - atY);
    const point = points.reduce((best, other) => (distance(other) < distance(best) ? other : best));
    const band = bands.find(({ ms, untilMs }) => atX >= x(ms) && atX <= x(untilMs));
    if (distance(point) > (band ? 0.5 : 2) * rem) return band ? `from ${moment(band.ms)} · ${band.reason}` : null;
    const error = `${point.predicted ? "predicted" : "measured"} ${figure(point.error)}`;
    const temperature = warm.includes(point) ? ` · ${point.temperature_c.toFixed(1)} °C` : "";
    return `${moment(point.ms)} · ${point.source} ${point.target_label ?? ""} · ${error}${temperature}`;
  };
}

/** On a scale of its own, at the right. */
function drawTemperature(pen, points, afterGap, { x, right, top, bottom }) {
  const degrees = points.map((point) => point.temperature_c);
  const [low, high] = [Math.floor(Math.min(...degrees) - 0.5), Math.ceil(Math.max(...degrees) + 0.5)];
  const y = (celsius) => bottom - ((bottom - top) * (celsius - low)) / (high - low);
  pen.stroke("temperature", 0.08, (path) => {
    points.forEach(({ ms }, k) => path[afterGap.has(ms) ? "moveTo" : "lineTo"](x(ms), y(degrees[k])));
  });
  for (const celsius of [low, high]) pen.text(`${celsius} °C`, right + 0.4 * pen.rem, y(celsius), "left", "temperature");
}

function drawMarks(pen, { colour, radiusRem, corners, hollow }, places) {
  const radius = radiusRem * pen.rem;
  pen.stroke(colour, hollow ? 0.16 : 0.05, (path) => {
    for (const [x, y] of places) {
      for (let corner = 0; corner < corners; corner++) {
        const angle = (2 * Math.PI * corner) / corners;
        path[corner ? "lineTo" : "moveTo"](x + radius * Math.sin(angle), y + radius * Math.cos(angle));
      }
      path.closePath();
    }
  });
  pen.context.fillStyle = pen.colour(hollow ? "card" : colour);
  pen.context.fill();
}

/** Round errors between two powers of ten. */
function errorTicks(low, high) {
  const decades = high - low;
  const digits = decades < 0.9 ? [1, 1.5, 2, 3, 5, 7] : decades < 2.2 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(low); power <= high; power += Math.ceil(decades / 6)) {
    ticks.push(...digits.map((digit) => Number(`${digit}e${power}`)));
  }
  return ticks.filter((tick) => tick >= Math.max(10 ** low, LEAST_ERROR) && tick <= 10 ** high);
}

/** At most `count` round local times, each with its label. */
function timeTicks(endMs, spanMs, count) {
  const stepMs = TIME_STEPS_MS.find((step) => spanMs / step <= count) ?? spanMs;
  const ticks = [];
  const zoneMs = new Date(endMs).getTimezoneOffset() * MINUTE_MS;
  for (let ms = endMs - ((endMs - zoneMs) % stepMs); ms >= endMs - spanMs; ms -= stepMs) {
    const time = clockTime(ms).slice(0, stepMs < MINUTE_MS ? 8 : 5);
    ticks.push([ms, stepMs >= DAY_MS || time === "00:00" ? day(ms) : time]);
  }
  return ticks;
}

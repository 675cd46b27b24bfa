// Words and numbers on the page. Text goes in as text nodes only, so none of it can become markup.

export const byId = (id) => document.getElementById(id);

/** Leaves text that has not changed alone, so that a selection in it survives. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** For a line that may be cut short. */
export function setLine(node, text) {
  setText(node, text);
  node.title = text;
}

/** Makes the children of `parent` show `items`, with `fill(child, item)`. */
export function setList(parent, tag, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, k) => fill(parent.children[k] ?? parent.appendChild(document.createElement(tag)), item));
}

export function figure(value) {
  const size = Math.abs(value);
  if (size >= 99.95) return Math.round(value).toLocaleString("en");
  if (size === 0) return "0";
  return (size < 1e-4 ? value.toExponential(1) : value.toPrecision(3)).replace(/^-/, "−");
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

export const clockTime = (ms) => CLOCK.format(ms);
export const day = (ms) => DAY.format(ms);

/** In the viewer's time zone, with the day unless that is today. */
export const moment = (ms) => (day(ms) === day(Date.now()) ? clockTime(ms) : `${day(ms)} ${clockTime(ms)}`);

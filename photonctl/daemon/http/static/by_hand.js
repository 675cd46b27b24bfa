// The form that sets one heater or one MZI, and reads the outputs.

import { Refusal, reasonOf, request } from "./api.js";
import { byId, figure, setLine, setList, setText } from "./text.js";

const JOB_POLL_MS = 100;
/** The key of the job `set` that each unit goes in, and its size in that key's own unit. */
const UNITS = {
  rad: ["phases_rad", 1],
  π: ["phases_rad", Math.PI],
  "°": ["phases_rad", Math.PI / 180],
  V: ["drives", 1],
  mA: ["drives", 1e-3],
};
const NEEDS_MODEL = "A phase or a split needs a model: characterize the chip, or give a drive.";

let shown = null;
/** Of every heater, by the model, and the daemon's revision that they are of. */
let phases = { revision: null, values: null };
let working = false;
let listener = null;

/** `onChoice` is called when another heater is chosen, and `onJob` when a job has been queued or has ended. */
export function setUpByHand(given) {
  listener = given;
  byId("heater").addEventListener("input", () => {
    note("");
    listener.onChoice();
  });
  byId("unit").addEventListener("change", showControls);
  byId("by-hand").addEventListener("submit", (event) => {
    event.preventDefault();
    const [key, size] = UNITS[byId("unit").value];
    set(key, byId("value").valueAsNumber * size);
  });
  for (const button of splitButtons()) button.addEventListener("click", () => set("splits", Number(button.value)));
  byId("heater-off").addEventListener("click", () => set("drives", 0));
  byId("read").addEventListener("click", () => act(read));
  byId("lit-input").addEventListener("change", () => {
    const { value } = byId("lit-input");
    act(async () => (await perform("Not lit", { kind: "light", input: value ? Number(value) : null })) && value && read());
  });
}

/** Null unless the form names one of the chip's heaters. */
export function chosenHeater(chip) {
  const name = byId("heater").value.trim().toLowerCase();
  return chip.heaters.find((heater) => heater.name.toLowerCase() === name) ?? null;
}

export function chooseHeater({ name }) {
  if (byId("by-hand").hidden) return;
  byId("heater").value = name;
  byId("value").value = "";
  note("");
  listener.onChoice();
  byId("value").focus();
}

export function showByHand(status, { chip, setting, jobs }, isLive) {
  if (chip !== shown?.chip) fitTo(chip);
  const isPlaying = jobs.some(({ id, kind }) => id === status.job_id && kind === "sequence");
  shown = { status, chip, setting, isLive, isPlaying };
  if (!working) byId("lit-input").value = status.bench.lit_input ?? "";
  if (chosenHeater(chip) && phases.revision !== status.revision) fetchPhases(status.revision);
  showControls();
}

const splitButtons = () => byId("splits").querySelectorAll("[value]");

function fitTo(chip) {
  const options = (id, pairs) =>
    setList(byId(id), "option", pairs, (option, [value, text]) => Object.assign(option, { value, text }));
  options("heater-names", chip.heaters.map(({ name }) => [name, ""]));
  options("unit", ["rad", "π", "°", chip.drive_unit === "V" ? "V" : "mA"].map((unit) => [unit, unit]));
  options("lit-input", [["", "No input lit"], ...chip.lit_inputs.map((port) => [port, `Input ${port} lit`])]);
}

async function fetchPhases(revision) {
  phases = { revision, values: phases.values };
  const answer = await request("GET", "phases").catch(() => null);
  if (phases.revision !== revision) return;
  phases.values = answer?.phases_rad ?? null;
  showControls();
}

/** A job that waited for a resume, or for a lease to end, would move the chip when nobody expects it. */
function obstacle() {
  const { status, isLive, isPlaying } = shown;
  if (!isLive) return "The page is not live.";
  if (status.state === "leased" || isPlaying) return "An experiment has the chip.";
  return ["paused", "stopped"].includes(status.state) ? "Resume the daemon first." : null;
}

function showControls() {
  const { status, chip, setting } = shown;
  const heater = chosenHeater(chip);
  const free = !working && !obstacle();
  const settable = free && heater !== null;
  byId("value-row").hidden = byId("splits").hidden = heater === null;
  const byDrive = UNITS[byId("unit").value][0] === "drives";
  byId("set").disabled = !settable || !(byDrive || status.model);
  byId("heater-off").disabled = !settable;
  for (const button of splitButtons()) button.disabled = !settable || !heater?.mzi || !status.model;
  byId("lit-input").disabled = !free;
  byId("read").disabled = !free || status.bench.lit_input === null;
  const hint = byId("heater").value ? "This chip has no such heater." : "Click a heater or an MZI.";
  const advice = obstacle() ?? (!heater ? hint : !byDrive && !status.model ? NEEDS_MODEL : null);
  setLine(byId("heater-now"), advice ?? present(chip, setting, chip.heaters.indexOf(heater)));
}

function present(chip, { drives, power_mw: powers }, k) {
  if (!drives) return "Its drive is not known.";
  const drive = chip.drive_unit === "V" ? `${figure(drives[k])} V` : `${figure(1e3 * drives[k])} mA`;
  const phase = phases.values ? `, ${phases.values[k].toFixed(2)} rad by the model` : "";
  return `Now ${drive}, ${figure(powers[k])} mW${phase}`;
}

function note(text, isProblem = false) {
  setText(byId("hand-note"), text);
  byId("hand-note").className = isProblem ? "fault-text" : "muted";
}

function set(key, value) {
  const { name } = chosenHeater(shown.chip);
  act(async () => {
    const run = await perform("Not set", { kind: "set", [key]: { [name]: value } });
    if (!run) return;
    const limited = run.limited.map((mzi) => `${mzi} is at its splitting limit`);
    note(`${[`${name} is set`, ...limited, ...run.notes].join("; ")}.`);
    // Only what is lit already: a detector of single photons may be where the meters were.
    if (shown.status.bench.lit_input !== null) await read();
  });
}

const read = () => perform("Not read", { kind: "read" });

async function act(work) {
  working = true;
  note("");
  showControls();
  try {
    await work();
  } finally {
    working = false;
    showControls();
  }
}

/** The job's result, once it is done. Otherwise null, and the note says why. */
async function perform(ifItFails, json) {
  try {
    let job = await request("POST", "jobs", { json });
    listener.onJob();
    while (!job.ended) {
      await new Promise((resolve) => setTimeout(resolve, JOB_POLL_MS));
      if (job.state === "queued" && obstacle()) await request("POST", `jobs/${job.id}/cancel`).catch(() => null);
      job = await request("GET", `jobs/${job.id}`);
    }
    listener.onJob();
    if (job.state === "done") return job.result;
    note(`${ifItFails}: ${job.message}`, true);
  } catch (failure) {
    note(`${failure instanceof Refusal ? ifItFails : "Not confirmed"}: ${reasonOf(failure)}`, true);
  }
  return null;
}

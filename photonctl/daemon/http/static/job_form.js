// The form for a new job, with the upload of a target.

import { Refusal, reasonOf, request } from "./api.js";
import { byId, capitalized, counted, setText } from "./text.js";

/** What the daemon read from the chosen file, or null when the target is given by name. */
let uploaded = null;
let uploads = 0;
/** A request that got no answer. Sent again, it keeps its key, so that it cannot be queued twice. */
let unanswered = null;

export function setUpJobForm(onQueued) {
  byId("kind").addEventListener("change", showFields);
  byId("choose-file").addEventListener("click", () => byId("target-file").click());
  byId("target-file").addEventListener("click", dropFile);
  byId("target-file").addEventListener("change", upload);
  byId("nearest").addEventListener("change", upload);
  byId("target-name").addEventListener("input", dropFile);
  byId("new-job").addEventListener("submit", async (event) => {
    event.preventDefault();
    byId("submit").disabled = true;
    await submit();
    byId("submit").disabled = false;
    onQueued();
  });
  showFields();
}

export function fitJobFormTo(chip) {
  byId("kind").querySelector("[value=calibrate]").disabled = !chip.self_configures;
}

const takesTarget = () => ["program", "calibrate"].includes(byId("kind").value);

function showFields() {
  const hasFile = byId("target-file").files.length > 0;
  byId("target-row").hidden = !takesTarget();
  byId("target-name").required = takesTarget() && !hasFile;
  byId("target-name").placeholder = hasFile ? byId("target-file").files[0].name : "Target, such as haar:1";
  byId("nearest-row").hidden = !takesTarget() || !hasFile;
  byId("refine-row").hidden = byId("refine").disabled = byId("kind").value !== "program";
  const count = (takesTarget() && uploaded?.length) || 1;
  setText(byId("submit"), count > 1 ? `Queue ${count} jobs` : "Queue job");
}

function note(text, isProblem = false) {
  setText(byId("job-note"), text);
  byId("job-note").className = isProblem ? "fault-text" : "muted";
}

function dropFile() {
  uploads += 1;
  uploaded = null;
  byId("target-file").value = "";
  byId("nearest").checked = false;
  note("");
  showFields();
}

async function upload() {
  const [file] = byId("target-file").files;
  if (!file) return dropFile();
  const thisUpload = ++uploads;
  uploaded = null;
  byId("target-name").value = "";
  note(`Reading ${file.name}…`);
  showFields();
  try {
    const query = new URLSearchParams({ name: file.name, nearest_unitary: byId("nearest").checked });
    const { targets } = await request("POST", `targets?${query}`, { file });
    if (thisUpload !== uploads) return;
    uploaded = targets;
    const notes = new Set(targets.flatMap((target) => target.notes));
    note([`${file.name} holds ${counted(targets.length, "target")}`, ...notes].join("; ") + ".");
  } catch (failure) {
    if (thisUpload === uploads) note(`Not read: ${reasonOf(failure)}`, true);
  }
  showFields();
}

function bodies() {
  const kind = byId("kind").value;
  if (!takesTarget()) return [{ kind }];
  const options = kind === "program" ? { refine: byId("refine").valueAsNumber } : {};
  const targets = byId("target-file").files.length ? (uploaded ?? []) : [byId("target-name").value.trim()];
  return targets.map((target) => ({ kind, target, ...options }));
}

async function submit() {
  const all = bodies();
  if (!all.length) return note("Not queued: the file has not been read. Choose another, or type a name.", true);
  const text = JSON.stringify(all);
  const key = unanswered?.text === text ? unanswered.key : crypto.getRandomValues(new Uint32Array(4)).join("-");
  const ids = [];
  unanswered = null;
  try {
    for (const json of all) {
      const headers = { "Idempotency-Key": `${key}-${ids.length}` };
      ids.push((await request("POST", "jobs", { json, headers })).id);
    }
    note(ids.length > 1 ? `Queued as #${ids[0]} to #${ids.at(-1)}.` : `Queued as #${ids[0]}.`);
  } catch (failure) {
    const refused = failure instanceof Refusal;
    if (!refused || ids.length) unanswered = { text, key };
    const outcome = refused ? "not queued" : "perhaps not queued; it is safe to try again";
    const before = ids.length ? `${ids.length} queued, and the rest ` : "";
    note(capitalized(`${before}${outcome}: ${reasonOf(failure)}`), true);
  }
}

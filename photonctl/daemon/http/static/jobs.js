// The queue: the running job, those that wait in their order, then those that have ended.

import { byId, counted, figure, moment, setLine, setText } from "./text.js";

export function showJobs(jobs, status) {
  const list = byId("jobs");
  const rows = new Map([...list.children].map((row) => [Number(row.dataset.job), row]));
  const inState = (state) => jobs.filter((job) => job.state === state);
  const ended = jobs.filter((job) => !isOpen(job));
  // Rows are kept, not made anew, so that a click on Cancel is never lost to a refresh.
  [...inState("running"), ...inState("queued").reverse(), ...ended].forEach((job, place) => {
    const row = rows.get(job.id) ?? byId("job-row").content.firstElementChild.cloneNode(true);
    rows.delete(job.id);
    fill(row, job, status);
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
  });
  for (const row of rows.values()) row.remove();
}

const isOpen = ({ state }) => state === "queued" || state === "running";

function fill(row, job, status) {
  const progress = job.id === status.job_id ? status.progress : null;
  row.dataset.job = job.id;
  row.className = job.state;
  setLine(row.querySelector(".what"), `#${job.id} ${job.kind} ${job.target_label ?? ""}`);
  setText(row.querySelector(".outcome"), job.state);
  setText(row.querySelector(".detail"), detail(job, progress));
  row.querySelector("button").hidden = !isOpen(job) || status.access !== "full";

  const bar = row.querySelector("progress");
  bar.hidden = job.state !== "running";
  // Once the reads are done, as in a fit, nothing tells how much is left.
  if (progress && progress.reads < progress.expected_reads) bar.value = progress.reads / progress.expected_reads;
  else bar.removeAttribute("value");
}

function detail({ kind, ended, message, result }, progress) {
  if (progress) {
    const { stage, reads, expected_reads: expected } = progress;
    if (!expected) return stage;
    if (reads >= expected) return `${stage} · ${counted(reads, "read")}`;
    return `${stage} · ${reads.toLocaleString("en")} of ${counted(expected, "read")}`;
  }
  if (!ended) return "";
  const name = kind === "characterize" ? "held-out error" : result?.predicted ? "predicted error" : "error";
  const error = typeof result?.error === "number" && `${name} ${figure(result.error)}`;
  const reads = result?.reads && counted(result.reads, "read");
  return [moment(Date.parse(ended)), message, error, reads].filter(Boolean).join(" · ");
}

// The header, the banners, the tiles and the instruments.

import { nowMs } from "./api.js";
import { byId, capitalized, clockTime, counted, duration, figure, moment, setLine, setList, setText } from "./text.js";

// A time that lies further ahead than this was stored before the clock was set back.
const CLOCK_SLACK_S = 5;

const elapsed = (ms) => (ms / 1000 < -CLOCK_SLACK_S ? "an unknown time" : duration(ms / 1000));
const since = (time) => elapsed(nowMs() - Date.parse(time));

/** `outage` is null while the page is up to date. `status` and `details` are null until they first come. */
export function showStatus(status, details, outage) {
  const alerts = [...outageAlerts(outage), ...(status ? statusAlerts(status) : [])];
  setList(byId("banners"), "p", alerts, (banner, { tone, title, text }) => {
    if (!banner.children.length) banner.append(document.createElement("strong"), document.createElement("span"));
    banner.className = `banner ${tone}`;
    setText(banner.firstChild, title);
    setText(banner.lastChild, ` ${text}`);
  });
  document.title = [alerts[0]?.title, status?.chip_name, "photonctl"].filter(Boolean).join(" · ");
  byId("board").classList.toggle("stale", outage !== null);
  byId("connection").className = outage ? "fault" : "";
  setText(byId("connection"), outage ? "Not live" : status ? `Live, ${clockTime(nowMs())}` : "");

  const mayWrite = status?.access === "full";
  setLine(byId("chip-name"), status?.chip_name ?? "photonctl");
  setText(byId("chip-kind"), details ? `${details.chip.ports}-port ${details.chip.title}` : "");
  byId("board").hidden = !status;
  byId("simulated").hidden = !status?.bench.simulated;
  byId("read-only").hidden = !status || mayWrite;
  byId("resume").hidden = !mayWrite || !["paused", "stopped"].includes(status.state);
  for (const id of ["stop", "by-hand", "new-job", "toggle-hold"]) byId(id).hidden = !mayWrite;
  if (!status) return;
  showState(status, details?.jobs ?? []);
  showHold(status.hold);
  showModel(status.model);
  showTemperature(status.bench);
  showInstruments(status.bench);
  if (!details) return;
  showError(status, details);
  showFidelity(details.setting);
  showPower(status.bench, details);
}

function outageAlerts(outage) {
  if (!outage) return [];
  const age = `${moment(outage.sinceMs ?? 0)}, ${elapsed(Date.now() - outage.sinceMs)} ago`;
  const shown = outage.sinceMs ? `What is shown is from ${age}, and the heaters may be on. ` : "";
  return [{ tone: "urgent", title: outage.title, text: `${outage.reason}${shown}Still trying.` }];
}

function statusAlerts({ state, message, bench, hold, lease, model }) {
  const sentence = (text) => (text ? `${text.replace(/\.$/, "")}. ` : "");
  const retry = `Next try in ${duration(bench.retry_in_s)}.`;
  const changes = (model?.changes ?? []).filter((change) => !model.doubt?.includes(change));
  const halted = { stopped: "Stopped", paused: "Queue paused" }[state];
  return [
    bench.heaters === "unknown" && bench.state !== "connecting" && {
      tone: "urgent",
      title: "Heaters may be on",
      text: "They can be neither read nor turned off. Check the supply by hand.",
    },
    bench.state === "fault" && { tone: "fault", title: "Bench fault", text: `${sentence(bench.message)}${retry}` },
    bench.upset && { tone: "fault", title: "The DAC has changed", text: sentence(bench.upset) },
    hold.state === "alarm" && { tone: "fault", title: "Hold alarm", text: sentence(hold.message) },
    model?.doubt && { tone: "caution", title: "The model is in doubt", text: sentence(model.doubt) },
    changes.length && { tone: "caution", title: "Changed since the fit", text: sentence(changes.join("; ")) },
    bench.notice && !bench.upset && { tone: "caution", title: "Note", text: sentence(bench.notice) },
    halted && {
      tone: state === "stopped" ? "fault" : "caution",
      title: halted,
      text: `${bench.state === "fault" ? "" : sentence(message)}No job runs until the daemon is resumed.`,
    },
    lease && {
      tone: "caution",
      title: lease.holder ? `Leased to ${lease.holder}` : "Leased",
      text: `An experiment has the chip for another ${duration(lease.remaining_s)}. Jobs and hold wait.`,
    },
  ].filter(Boolean);
}

function showTile(id, value, detail, tone = "") {
  setLine(byId(id), value);
  setLine(byId(`${id}-detail`), detail);
  byId(id).parentElement.className = `card ${tone}`;
}

function showError({ hold, model, job_id: jobId }, { setting, points, gaps }) {
  const known = setting.error !== null;
  // A job that is running may have moved the heaters since.
  const before = jobId !== null && `before job #${jobId}`;
  if (setting.target) showTile("target", setting.target_label ?? "matrix", before || `run ${setting.run_id}`);
  else if (setting.origin) showTile("target", setting.target_label ?? capitalized(setting.origin), `run ${setting.run_id}`);
  else showTile("target", "None", "the chip is not set to one");
  setText(byId("error-title"), !known ? "Error" : setting.predicted ? "Predicted error" : "Measured error");
  if (!known) return showTile("error", "–", setting.powers ? "powers give none without a model" : "nothing to compare");

  const last = points.at(-1);
  const age = last ? `${since(last.time)} ago` : "";
  const dark = last && Date.parse(gaps.at(-1)?.time) > Date.parse(last.time) && `${age}; no reading since`;
  const source = setting.powers ? "the phases are the model's" : setting.predicted ? "by the model, not measured" : age;
  const doubt = setting.predicted && model?.doubt && "by the model, which is in doubt";
  const tone = hold.tolerance !== null && setting.error > hold.tolerance ? "fault" : dark || doubt ? "caution" : "";
  showTile("error", figure(setting.error), before || dark || doubt || source, tone);
}

function showFidelity({ amplitude_fidelity: fidelity, total_variation: distance }) {
  byId("fidelity").parentElement.hidden = fidelity === null;
  if (fidelity !== null) showTile("fidelity", fidelity.toFixed(6), `measured; total variation ${figure(distance)}`);
}

function showModel(model) {
  if (!model) return showTile("model", "None", "not characterized yet");
  const confirmed = model.confirmed ? `confirmed ${since(model.confirmed)} ago` : "not confirmed since";
  showTile("model", since(model.fitted), model.doubt ? `in doubt; ${confirmed}` : confirmed, model.doubt ? "caution" : "");
}

function showTemperature({ temperature_c: celsius }) {
  // A thermometer that has fallen silent, as during a fault, keeps its tile.
  if (celsius === null) return showTile("temperature", "Unknown", "not being read", "caution");
  byId("temperature").parentElement.hidden = false;
  showTile("temperature", `${celsius.toFixed(1)} °C`, "of the chip");
}

function showState({ state, job_id: jobId, progress, queued }, jobs) {
  const waiting = queued ? `${counted(queued, "job")} waiting` : "no job waiting";
  const user = jobId === null ? "hold" : `${jobs.find(({ id }) => id === jobId)?.kind ?? "job"} #${jobId}`;
  const detail = state === "busy" ? [user, progress?.stage].filter(Boolean).join(": ") : waiting;
  showTile("state", capitalized(state), detail, { stopped: "fault", paused: "caution", leased: "caution" }[state]);
  setText(byId("queued"), queued ? waiting : "");
}

function showHold({ state, tolerance, corrections, settings }) {
  const idle = { off: "drift is not corrected", waiting: "for a target to hold" }[state];
  const detail = idle ?? `tolerance ${figure(tolerance ?? 0)}, ${counted(corrections, "correction")}`;
  showTile("hold", capitalized(state), detail, { holding: "good", alarm: "fault" }[state]);
  setText(byId("toggle-hold"), settings.enabled ? "Turn off" : "Turn on");
}

function showPower({ heaters, upset, on_since: onSince }, { chip, setting }) {
  if (heaters === "unknown" || !setting.power_mw) return showTile("power", "Unknown", "they may be on", "fault");
  const totalMw = setting.power_mw.reduce((sum, power) => sum + power, 0);
  const count = counted(chip.heaters.length, "heater");
  const budget = chip.power_budget_mw ? `of a budget of ${figure(chip.power_budget_mw)} mW` : `in ${count}`;
  const age = onSince ? `, set ${since(onSince)} ago` : "";
  if (upset) return showTile("power", totalMw > 0 ? `${figure(totalMw)} mW` : "Off", "not as they were set", "fault");
  showTile("power", ...(totalMw > 0 ? [`${figure(totalMw)} mW`, budget + age] : ["Off", count]));
}

function showInstruments({ state, instruments, upset, lit_input: litInput }) {
  const bench = {
    ok: ["", typeof litInput === "number" ? `Bench connected, input ${litInput} lit` : "Bench connected"],
    connecting: ["caution", "Connecting to the bench"],
    fault: ["fault", "Bench at fault"],
  }[state];
  // While the bench is down, what an instrument last said of itself is no longer known to hold.
  const well = state === "ok" ? "" : "caution";
  const each = instruments.map((one) => (one.ok ? [well, one.name] : ["fault", `${one.name}: ${one.message}`]));
  const faultsFirst = (a, b) => (b[0] === "fault") - (a[0] === "fault");
  if (upset) each.unshift(["fault", "The DAC has changed"]);
  setList(byId("instruments"), "li", [bench, ...each.sort(faultsFirst)], (item, [tone, text]) => {
    item.className = tone;
    setText(item, text);
  });
}

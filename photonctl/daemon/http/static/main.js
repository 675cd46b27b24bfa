// Signs in, and joins the daemon's state and the buttons to the page.

import { forgetToken, hasToken, keepToken, reasonOf, request } from "./api.js";
import { chooseHeater, chosenHeater, setUpByHand, showByHand } from "./by_hand.js";
import { Feed } from "./feed.js";
import { showHistory } from "./history.js";
import { fitJobFormTo, setUpJobForm } from "./job_form.js";
import { showJobs } from "./jobs.js";
import { showMatrices } from "./matrices.js";
import { onHeaterClick, showMesh } from "./mesh.js";
import { showStatus } from "./status.js";
import { byId, setText } from "./text.js";

const TOKEN_REFUSED = "The daemon does not accept that token.";

let feed = null;

function showLive() {
  const { status = null, details = null, outage = null } = feed ?? {};
  showStatus(status, details, outage);
  if (!details) return;
  showByHand(status, details, outage === null);
  showJobs(details.jobs, status);
  showHistory(details.points, details.gaps, status.hold.tolerance);
}

function showAll() {
  showLive();
  if (!feed?.details) return;
  const { chip, setting } = feed.details;
  fitJobFormTo(chip);
  showMesh(chip, setting, byId("by-hand").hidden ? null : chosenHeater(chip));
  showMatrices(setting, chip);
}

/** Shows the board if there is a token, and else the form that asks for one. */
function connect(problem = "") {
  feed?.close();
  const onTokenRefused = () => signOut(TOKEN_REFUSED);
  feed = hasToken() ? new Feed({ onStatus: showLive, onDetails: showAll, onTokenRefused }) : null;
  byId("sign-in").hidden = hasToken();
  byId("sign-out").hidden = !hasToken();
  byId("refusal").hidden = true;
  setText(byId("sign-in-problem"), problem);
  showLive();
  if (!hasToken()) byId("token").focus();
}

function signIn(token, remember) {
  // Anything else cannot go into a header, and would look like a daemon that does not answer.
  if (!/^[ -~]+$/.test(token)) return signOut(TOKEN_REFUSED);
  keepToken(token, remember);
  connect();
}

function signOut(problem) {
  forgetToken();
  connect(problem);
}

/** A fragment never leaves the browser, so `/#token=…` is in no server's log. */
function signInFromAddress() {
  const given = location.hash.match(/^#token=(.+)/)?.[1];
  if (!given) return false;
  history.replaceState(null, "", location.pathname);
  signIn(new URLSearchParams(`token=${given.replaceAll("+", "%2B")}`).get("token"), false);
  return true;
}

async function command(ifItFails, method, path, json) {
  try {
    await request(method, path, { json, timeoutMs: 5000 });
    byId("refusal").hidden = true;
  } catch (failure) {
    setText(byId("refusal-text"), `${ifItFails}: ${reasonOf(failure)}`);
    byId("refusal").hidden = false;
  }
  feed?.hurry();
}

const on = (id, event, listener) => byId(id).addEventListener(event, listener);

on("sign-in", "submit", (event) => {
  event.preventDefault();
  signIn(byId("token").value.trim(), byId("remember").checked);
  byId("token").value = "";
});
on("sign-out", "click", () => signOut());
on("stop", "click", () => command("THE STOP IS NOT CONFIRMED, so turn the heaters off by hand", "POST", "stop"));
on("resume", "click", () => command("Not resumed", "POST", "resume"));
on("toggle-hold", "click", () => {
  const { settings } = feed.status.hold;
  command("Hold was not changed", "PUT", "hold", { ...settings, enabled: !settings.enabled });
});
on("jobs", "click", ({ target }) => {
  const id = target.closest("button")?.closest("li").dataset.job;
  if (id) command(`Job ${id} was not cancelled`, "POST", `jobs/${id}/cancel`);
});
on("dismiss", "click", () => (byId("refusal").hidden = true));
on("quantity", "change", showAll);
on("period", "change", showLive);
setUpJobForm(() => feed?.hurry());
setUpByHand({ onChoice: showAll, onJob: () => feed?.hurry() });
onHeaterClick(chooseHeater);
addEventListener("hashchange", signInFromAddress);
document.addEventListener("visibilitychange", () => feed?.hurry());
// The page must go stale by itself, also while a request hangs.
setInterval(() => feed?.outage && showLive(), 1000);
if (!signInFromAddress()) connect();

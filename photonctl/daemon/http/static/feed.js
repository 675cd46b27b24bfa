// Keeps a copy of the daemon's state up to date, and knows when it is not.

import { Refusal, reasonOf, request } from "./api.js";

const POLL_MS = 1000;
const STALE_MS = 6000;

/** It has at most one request for the status and one round of details under way, however slow the daemon is. */
export class Feed {
  status = null;
  /** The chip, its setting, the jobs and the history's points and gaps. */
  details = null;
  #listener;
  #closed = false;
  #startedMs = Date.now();
  #statusMs = null;
  #detailsMs = null;
  #statusFailure = null;
  #detailsFailure = null;
  #fetching = false;
  #revision = null;
  #chip = null;
  #endWait = () => {};

  /** `listener` has `onStatus`, `onDetails` and `onTokenRefused`. */
  constructor(listener) {
    this.#listener = listener;
    this.#run();
  }

  close() {
    this.#closed = true;
  }

  /** Ask now, not at the next poll. */
  hurry() {
    this.#endWait();
  }

  /** Why what is shown cannot be trusted, and since when; or null. */
  get outage() {
    // Either way: once the clock is set back, old data would pass for new until it has caught up.
    const late = (sinceMs) => Math.abs(Date.now() - (sinceMs ?? this.#startedMs)) > STALE_MS;
    const refusal = (failure) => (failure instanceof Refusal ? `It says: ${failure.message}. ` : "");
    if (this.#statusFailure || late(this.#statusMs)) {
      return { title: "The daemon cannot be reached", reason: refusal(this.#statusFailure), sinceMs: this.#statusMs };
    }
    if (this.#detailsFailure || late(this.#detailsMs)) {
      const reason = `The plots and jobs are not coming: ${reasonOf(this.#detailsFailure)}. `;
      return { title: "Stale data", reason, sinceMs: this.#detailsMs };
    }
    return null;
  }

  async #run() {
    while (!this.#closed) {
      await this.#poll().catch(reportError);
      await new Promise((resolve) => {
        this.#endWait = resolve;
        setTimeout(resolve, POLL_MS);
      });
    }
  }

  async #poll() {
    try {
      const status = await request("GET", "status", { timeoutMs: STALE_MS });
      if (this.status && this.status.version !== status.version) location.reload();
      // After a gap the daemon may be another one, with another chip.
      if (this.#statusFailure || Date.now() - this.#statusMs > STALE_MS) this.#chip = this.#revision = null;
      [this.status, this.#statusMs, this.#statusFailure] = [status, Date.now(), null];
    } catch (failure) {
      this.#statusFailure = failure;
    }
    if (this.#closed) return;
    if (this.#statusFailure?.status === 401) return this.#listener.onTokenRefused();
    if (!this.#statusFailure && !this.#fetching) this.#fetchDetails(this.status).catch(reportError);
    this.#listener.onStatus();
  }

  async #fetchDetails({ revision, state }) {
    // The heaters' powers can change at any moment of a job.
    if (revision === this.#revision && state !== "busy") {
      this.#detailsMs = Date.now();
      return;
    }
    const changed = revision !== this.#revision;
    this.#fetching = true;
    const answers = await Promise.allSettled([
      this.#chip ?? request("GET", "chip"),
      request("GET", "setting"),
      changed ? request("GET", "jobs?limit=20") : this.details,
      changed ? request("GET", "history?limit=1500") : this.details,
    ]);
    this.#fetching = false;
    this.#detailsFailure = answers.find((answer) => answer.status === "rejected")?.reason ?? null;
    this.#revision = this.#detailsFailure ? null : revision;
    if (this.#detailsFailure || this.#closed) return;
    const [chip, setting, { jobs }, { points, gaps }] = answers.map((answer) => answer.value);
    [this.details, this.#chip, this.#detailsMs] = [{ chip, setting, jobs, points, gaps }, chip, Date.now()];
    this.#listener.onDetails();
  }
}

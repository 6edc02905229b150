// The changes that need no confirmation: the reference and the mode. Each has its outcome shown.

import { byId } from "../dom.js";
import { duration } from "../numbers.js";
import { clearOutcome, showFailure, showOutcome } from "../panels/notices.js";
import { loopPath, send } from "./http.js";

const FIRST_PERIOD = 25; // for a config that has none

export const KINDS = { hmpc: "HMPC", mpct: "MPCT", periodic: "Periodic", standard: "Standard" };

/** The `[controller]` keys that switch a loop to a formulation. */
export function switchingTo(kind, { config }, period = config.controller?.period ?? FIRST_PERIOD) {
  return kind === "periodic" ? { kind, period } : { kind };
}

/** The daemon tells a workbook from CSV by its bytes. */
export const asFile = (file) => ({
  type: /\.json$/i.test(file.name) ? "application/json" : "text/csv",
});

export class Changes {
  #feed;
  #queues = new Map(); // by loop and route, so that taking over never waits for a long set-up

  constructor(feed) {
    this.#feed = feed;
  }

  aim(reference) {
    return this.#enqueue("reference", (loop) => putReference(loop, reference));
  }

  /** A file that another formulation must follow switches the loop to that one. */
  load(file) {
    return this.#enqueue("reference", async (loop) => {
      const put = () => putReference(loop, file, asFile(file));
      await put().catch((error) => {
        const needed = error.field === "kind" && /kind "(\w+)"/.exec(error.message)?.[1];
        if (!Object.hasOwn(KINDS, needed)) throw error;
        return switched(loop, switchingTo(needed, loop), put);
      });
    });
  }

  /** Tracks one period of [p1, p2] points. Only the periodic formulation takes any closed path. */
  track(points) {
    const x = { p1: points.map((point) => point[0]), p2: points.map((point) => point[1]) };
    return this.#enqueue("reference", (loop) => {
      const put = () => putReference(loop, { kind: "periodic", x });
      const follows = (loop.config.controller?.kind ?? "periodic") === "periodic";
      return follows ? put() : switched(loop, switchingTo("periodic", loop, points.length), put);
    });
  }

  setMode(body) {
    return this.#enqueue("mode", ({ name }) => send("PUT", `${loopPath(name)}/mode`, body), false);
  }

  /** Resolves to whether the change was made. If `replaces`, one that still waits is dropped. */
  #enqueue(route, change, replaces = true) {
    const { loop } = this.#feed;
    const key = `${loopPath(loop.name)}/${route}`;
    const turn = Promise.resolve(this.#queues.get(key)).then(async () => {
      if (replaces && this.#queues.get(key) !== turn) return false;
      const latest = this.#feed.loop?.name === loop.name ? this.#feed.loop : loop;
      const made = await this.#make(() => change(latest));
      if (this.#queues.get(key) === turn) this.#queues.delete(key);
      byId("busy").hidden = this.#queues.size === 0;
      return made;
    });
    this.#queues.set(key, turn);
    byId("busy").hidden = false;
    return turn;
  }

  async #make(change) {
    clearOutcome();
    try {
      await change();
    } catch (error) {
      showFailure("The change", error);
      return false;
    }
    if (this.#feed.loop) await this.#feed.refresh().catch(() => {}); // it reports its own faults
    return true;
  }
}

async function putReference({ name }, reference, options) {
  const answer = await send("PUT", `${loopPath(name)}/reference`, reference, options);
  if (answer.warnings) showOutcome("warn", "Changed, with a warning", answer.warnings.join(" "));
  return answer;
}

/** Switches the formulation for `put`, and switches back if that fails all the same. */
async function switched(loop, keys, put) {
  const tune = (body, tag) => send("PATCH", `${loopPath(loop.name)}/controller`, body, { tag });
  const { config_id } = await tune(keys, loop.config_id);
  const before = Object.keys(keys).map((key) => [key, loop.config.controller?.[key] ?? null]);
  const { reachable, warnings = [] } = await put().catch(async (error) => {
    await tune(Object.fromEntries(before), config_id);
    throw error;
  });
  const lap =
    keys.kind === "periodic" ? [`It repeats every ${duration(reachable.u.length * loop.dt)}.`] : [];
  const title = `Switched to the ${KINDS[keys.kind]} formulation`;
  showOutcome(warnings.length ? "warn" : "info", title, [...lap, ...warnings].join(" "));
}

// The changes that the page makes to a loop: one at a time, each with its outcome shown.

import { byId } from "../dom.js";
import { duration } from "../numbers.js";
import { clearOutcome, showFailure, showOutcome } from "../panels/notices.js";
import { loopPath, send } from "./http.js";

export class Changes {
  #feed;
  #queue = Promise.resolve();
  #waiting = new Map();

  constructor(feed) {
    this.#feed = feed;
  }

  tune(keys) {
    return this.#enqueue(Object.keys(keys)[0], async (path) => {
      const { warnings } = await send("PATCH", `${path}/controller`, keys);
      if (warnings.length) showOutcome("warn", "Changed, with a warning", warnings.join(" "));
    });
  }

  aim(reference, type) {
    return this.#enqueue("reference", (path) => send("PUT", `${path}/reference`, reference, type));
  }

  /** Tracks one period of [p1, p2] points. Only the periodic formulation takes any closed path. */
  track(points) {
    const { name, dt } = this.#feed.loop;
    const x = { p1: points.map((point) => point[0]), p2: points.map((point) => point[1]) };
    return this.#enqueue("reference", async (path) => {
      const switches = this.#feed.name !== name || this.#feed.loop?.kind !== "periodic";
      if (switches)
        await send("PATCH", `${path}/controller`, { kind: "periodic", period: points.length });
      await send("PUT", `${path}/reference`, { kind: "periodic", x });
      const lap = `One lap takes ${duration(points.length * dt)}.`;
      if (switches) showOutcome("good", "Switched to the periodic formulation", lap);
    });
  }

  /** Resolves to whether the change was made. A later change with the same key replaces it. */
  #enqueue(key, change) {
    const path = loopPath(this.#feed.name);
    const slot = `${path} ${key}`;
    this.#waiting.set(slot, change);
    byId("busy").hidden = false;
    this.#queue = this.#queue.then(async () => {
      if (this.#waiting.get(slot) !== change) return false;
      const made = await this.#make(() => change(path));
      if (this.#waiting.get(slot) === change) this.#waiting.delete(slot);
      byId("busy").hidden = this.#waiting.size === 0;
      return made;
    });
    return this.#queue;
  }

  async #make(change) {
    clearOutcome();
    try {
      await change();
    } catch (error) {
      showFailure("The change", error);
      return false;
    }
    await this.#feed.refresh().catch(() => {}); // the feed reports its own faults
    return true;
  }
}

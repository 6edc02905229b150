// Saves the recorded steps. A plain link could not carry the token.

import { byId, element } from "../dom.js";
import { answered, loopPath, request } from "../link/http.js";
import { showFailure } from "./notices.js";

const STEPS = 100_000; // the most that one request may ask for

export function createDownload(feed) {
  const button = byId("download");
  button.addEventListener("click", async () => {
    if (button.ariaBusy) return;
    const { name } = feed;
    button.ariaBusy = "true";
    try {
      const signal = AbortSignal.timeout(120_000);
      const response = await request(`${loopPath(name)}/history?format=csv&limit=${STEPS}`, {
        signal,
      });
      const href = URL.createObjectURL(await answered(response.blob()));
      element("a", { href, download: `${name}.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      showFailure("The download", error);
    }
    button.ariaBusy = null;
  });
}

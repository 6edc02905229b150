// Server-sent events, read with fetch because EventSource cannot send the token.

import { answered, PATIENCE_MS, request } from "./http.js";

/** Yields {name, data}. The daemon sends a comment every second, so silence is NoAnswer. */
export async function* events(path, stop) {
  const silence = new AbortController();
  const promptly = (promise) => {
    const timer = setTimeout(() => silence.abort(), PATIENCE_MS);
    return promise.finally(() => clearTimeout(timer));
  };
  const signal = AbortSignal.any([stop, silence.signal]);
  const response = await promptly(request(path, { signal }));
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  yield { name: "open" };
  let rest = "";
  for (;;) {
    const { done, value } = await promptly(answered(reader.read()));
    if (done) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      stop.throwIfAborted();
      const event = /^(?:event: (\w+)\n)?data: (.*)$/s.exec(block);
      if (event) yield { name: event[1] ?? "step", data: JSON.parse(event[2]) };
    }
  }
}

import { Readable } from "node:stream";
import type { Fields } from "../common/loose";

/**
 * A well-behaved stream of what `source` emits. Moleculer only listens for `data`, `end` and `error`,
 * so programs pass it emitters that do nothing else.
 */
export function relayed(source: Readable): Readable {
  const relay = new Readable({
    objectMode: source.readableObjectMode === true,
    read: () => void source.resume?.(),
    destroy(error, done) {
      source.off("data", pass);
      // Destroying an HTTP request would lose the error response to it.
      if ((source as Fields).method && "httpVersion" in source) source.resume();
      else if (!isOver) source.destroy?.();
      done(error);
    },
  });
  let isOver = false;
  const pass = (chunk: unknown): void => {
    if (!relay.push(chunk)) source.pause?.();
  };
  source.on("data", pass);
  source.on("end", () => {
    isOver = true;
    relay.push(null);
  });
  source.on("error", (error) => relay.destroy(error));
  source.on("close", () => {
    if (!isOver) relay.destroy(new Error("The stream was closed before its end."));
  });
  return relay.on("error", () => {});
}

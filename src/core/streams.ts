import type { Readable } from "node:stream";

/** Whether `value` is a readable stream, from Node or from a compatible library. */
export function isStream(value: unknown): value is Readable {
  const candidate = value as Partial<Readable> | null | undefined;
  return typeof candidate?.pipe === "function" && typeof candidate.on === "function";
}

/** Keeps a stream's failure from crashing the process while nobody listens for it. */
export function muteErrors(stream: Readable): Readable {
  stream.on("error", () => {});
  return stream;
}

/** Destroys a stream with an error, which cannot crash the process if nobody listens for it. */
export function failStream(stream: Readable, error?: Error): void {
  muteErrors(stream);
  stream.destroy(error);
}

import type { Readable } from "node:stream";

/** Whether `value` is a readable stream, from Node or from a compatible library. */
export function isStream(value: unknown): value is Readable {
  const candidate = value as Partial<Readable> | null | undefined;
  return typeof candidate?.pipe === "function" && typeof candidate.on === "function";
}

/** Destroys a stream with an error, which cannot crash the process if nobody listens for it. */
export function failStream(stream: Readable, error?: Error): void {
  stream.on("error", () => {});
  stream.destroy(error);
}

import { constants } from "node:os";

/** One Ctrl-C reaches an npm script twice, from the terminal and from npm; milliseconds apart. */
const ECHO_TIME = 100;

/** Milliseconds to wait for a reader of the output before exiting. */
const FLUSH_PATIENCE = 2000;

/** Calls `drain` at the first SIGTERM or SIGINT, and `force`, with an exit code, at a later one. */
export function onStopSignals(drain: () => void, force: (code: number) => void): void {
  let first: number | undefined;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, () => {
      if (first === undefined) {
        drain();
        first = performance.now();
      } else if (performance.now() - first > ECHO_TIME) force(128 + constants.signals[signal]);
    });
  }
}

/** Drops output that nobody reads: Ctrl-C ends the other end of `isomer | tee` before the drain. */
export function outliveReaders(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
}

/** Ends the process once its output is written, whatever timers and sockets services left open. */
export async function exit(code: number): Promise<never> {
  const written = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.on("error", resolve).write("", resolve)),
  );
  await Promise.race([
    Promise.all(written),
    new Promise((resolve) => setTimeout(resolve, FLUSH_PATIENCE)),
  ]);
  process.exit(code);
}

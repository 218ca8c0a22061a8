/** The environment variable that gives a worker its number. */
export const WORKER_VARIABLE = "ISOMER_WORKER";

/** From a worker to the primary. */
export type Report =
  /** It takes orders now. */
  | { type: "listening" }
  | { type: "started" }
  | { type: "failed"; message: string }
  /** Its own code stopped the broker, so it is not to be replaced. */
  | { type: "finished" }
  /** The user left its REPL, which stops all workers. */
  | { type: "quit" }
  | { type: "answer"; id: number; value: string | undefined };

/** From the primary to a worker. */
export type Order = { type: "stop" } | { type: "readiness" | "metrics"; id: number };

/** Services may use the same channel, so the runner's messages travel under a key of their own. */
export interface Envelope<T> {
  isomer?: T;
}

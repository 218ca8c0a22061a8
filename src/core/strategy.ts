import type { Context } from "./context";
import type { Values } from "./records";

/** A node that could take a call or an event. */
export interface Candidate {
  readonly nodeID: string;
  /** Whether it is this node. */
  readonly local: boolean;
  /** Calls from this node that it has not answered yet. */
  readonly inFlight: number;
  /** Percent, from its last heartbeat; null before the first. */
  readonly cpu: number | null;
}

/** Chooses among nodes. Each action and each event group has an instance of its own. */
export interface Strategy {
  /** Called with two candidates or more. */
  select<T extends Candidate>(candidates: readonly T[], ctx: Context): T;
}

/** A strategy's class; it receives `registry.strategyOptions`. */
export type StrategyClass = new (options: Values) => Strategy;

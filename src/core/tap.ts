import type { Context } from "./context";
import type { Definition } from "./definitions";

/** Watches one handler from outside its chain. It changes no outcome. */
export interface Tap {
  /** Returns `run`, the handler with all its steps, as it is to be called while the tap is on. */
  around(run: (ctx: Context) => unknown): (ctx: Context) => unknown;
  /** A run has failed. Hearing it here spares each run that succeeds a promise. */
  failed(error: unknown, ctx: Context): void;
}

/** A handler of this node, or the way to one on another, which can be tapped while it serves. */
export interface Tappable {
  readonly definition: Definition;
  /** The node that has the handler, if it is another. */
  readonly remoteID?: string;
  /** Undefined takes the tap off, and leaves no trace of it in the call path. */
  setTap(tap: Tap | undefined): void;
}

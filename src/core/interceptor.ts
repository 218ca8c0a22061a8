import type { Context } from "./context";
import type { Definition } from "./definitions";
import type { Class } from "./records";
import type { Pass } from "./reply";

/** The rest of a chain. It reports failure by rejecting, never by throwing. */
export type Next = (ctx: Context) => Promise<unknown>;

/** A step around calls and events, of one shape on the calling and on the handling side. */
export interface Interceptor {
  /** Returns the result or a promise of it, usually from `next(ctx)`. */
  intercept(ctx: Context, next: Next): unknown;
  /** Asked once when a chain is built; false leaves this step out of it. Default: always true. */
  appliesTo?(definition: Definition): boolean;
}

/** An interceptor, or a class that dependency injection builds one from. */
export type InterceptorSource = Interceptor | Class<Interceptor>;

/** A chain from some step onward, in three forms that do the same. */
export interface Tail {
  /** Returns a result or a promise of one, or throws. */
  readonly run: (ctx: Context) => unknown;
  readonly next: Next;
  readonly pass: Pass;
}

/** One stretch of the chain, built for one action. */
export interface ComposedChain {
  /** With every step that a call's options can turn on. */
  readonly full: Tail;
  /** For a call that turns nothing on: without the steps that would only pass it along. */
  readonly short: Tail;
  /** Whether the short chain has no step at all. */
  readonly isEmpty: boolean;
}

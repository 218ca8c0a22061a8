import type { Readable } from "node:stream";
import type { Values } from "./records";

/** Computes an answer in place of a failed call. */
export type FallbackFunction<C> = (ctx: C, error: Error) => unknown;

/** Options of an emit or broadcast made from a context of type `C`. */
export interface EventOptionsFor<C> {
  /** Only these groups receive the event. Default: all. */
  groups?: string | readonly string[];
  /** Added to the parent's meta, and passed down the whole chain. */
  meta?: Values;
  /** Values for this one hop. */
  headers?: Values;
  /** Names the whole chain. Default: the parent's, or a new ID. */
  requestID?: string;
  /** The context whose meta and trace are continued. */
  parentCtx?: C;
  /** Stores the event until every durable group has handled it. For `emit` only. Default false. */
  durable?: boolean;
  /** A durable event's ID. The same name and ID within `duplicateWindow` is stored once. */
  id?: string | number;
  /** Durable events with the same key reach a handler one at a time, in order. Default: none. */
  key?: string | number;
}

/** Options of a call made from a context of type `C`. */
export interface CallOptionsFor<C> extends Omit<
  EventOptionsFor<C>,
  "groups" | "durable" | "id" | "key"
> {
  /** Milliseconds for each attempt; 0 or null turns it off. Default: the action's, then the broker's. */
  timeout?: number | null;
  /** Further attempts after a retryable failure. Works even where the retry policy is off. */
  retries?: number;
  /** Older spelling of `retries`. */
  retryCount?: number;
  /** Older spelling of `retries`. */
  retry?: number;
  /** The answer if the call fails: a value, or a function that computes one. */
  fallbackResponse?: FallbackFunction<C> | object | string | number | boolean | null;
  /** Calls this node and no other. */
  nodeID?: string;
  /** Bytes or objects that the handler reads from `ctx.stream`. Such a call is never retried. */
  stream?: Readable;
  /** Cancels the call, its handler's `ctx.signal` and everything that the handler called. */
  signal?: AbortSignal;
  /** Receives the response headers, on success and on failure, before the call settles. */
  onHeaders?: (responseHeaders: Values) => void;
}

import type { CallOptions, Context } from "../../core/context";
import { MILLISECONDS } from "../../core/settings";
import { isStreamable, muteErrors, toStream } from "../../core/streams";
import { retriesOf } from "../compat/older-calls";
import { inherit, wrongOption } from "../inherit";

const isSet = (value: unknown): boolean => value !== undefined && value !== null;

function checkPolicyOptions({ timeout, signal, nodeID }: CallOptions, retries: unknown): void {
  if (isSet(timeout) && !MILLISECONDS.accepts(timeout)) {
    throw wrongOption("timeout", MILLISECONDS.expected, timeout);
  }
  if (isSet(retries) && !(Number.isInteger(retries) && (retries as number) >= 0)) {
    throw wrongOption("retries", "a whole number of at least 0", retries);
  }
  if (isSet(signal) && typeof signal!.addEventListener !== "function") {
    throw wrongOption("signal", "an AbortSignal", signal);
  }
  if (isSet(nodeID) && typeof nodeID !== "string") throw wrongOption("nodeID", "a string", nodeID);
}

/**
 * Applies a call's options to its context. Returns whether they may turn on a step that the short
 * chain leaves out. Throws for an option of the wrong kind.
 */
export function readCallOptions(ctx: Context, options: CallOptions): boolean {
  ctx.options = options;
  inherit(ctx, options);
  // A context that has let go of its parent must not hold it through its options.
  if (ctx.level > 1 && ctx.parent === undefined) ctx.options = { ...options, parentCtx: undefined };
  const { stream } = options;
  if (isSet(stream)) {
    if (!isStreamable(stream)) throw wrongOption("stream", "a readable stream", stream);
    ctx.stream = muteErrors(toStream(stream));
  }
  ctx.lifetime = options.parentCtx?.lifetime;
  const retries = retriesOf(options);
  if (
    retries === undefined &&
    options.timeout === undefined &&
    options.signal === undefined &&
    options.nodeID === undefined &&
    options.fallbackResponse === undefined
  ) {
    return ctx.lifetime !== undefined || ctx.rawHeaders?.$timeout !== undefined;
  }
  checkPolicyOptions(options, retries);
  if (retries !== options.retries) ctx.options = { ...ctx.options, retries };
  return true;
}

import type { CallOptions, Context } from "../../core/context";
import { isStream, muteErrors } from "../../core/streams";

/** Gives a call's context its params. Protocol 4 spells the `stream` option as a stream in their place. */
export function readParams(ctx: Context, params: unknown): void {
  if (isStream(params)) {
    ctx.stream = muteErrors(params);
    ctx.params = {};
  } else ctx.params = params === undefined ? {} : params;
}

/** The call option `retries`, under whichever of its spellings. */
export function retriesOf(options: CallOptions): number | undefined {
  return options.retries ?? options.retryCount ?? options.retry;
}

import { isDeepStrictEqual } from "node:util";
import type { CallOptions, Context } from "../../core/context";
import { mergeInto, type Values } from "../../core/records";

/**
 * Merges a nested call's meta into its parent's. A value that comes back as it was `sent` does not
 * undo what the parent, or another of its calls, has done to that key meanwhile.
 */
function mergeChanges(target: Values, returned: Values, sent: Values): void {
  for (const key in sent) {
    if (target[key] === sent[key] || !isDeepStrictEqual(returned[key], sent[key])) continue;
    returned = { ...returned };
    delete returned[key];
  }
  mergeInto(target, returned);
}

function report(ctx: Context, options: CallOptions, sent: Values | undefined): void {
  const { parentCtx, meta, onHeaders } = options;
  if (ctx.rawMeta !== undefined) {
    const target = parentCtx?.meta ?? meta;
    if (sent !== undefined) mergeChanges(target!, ctx.rawMeta, sent);
    else if (target) mergeInto(target, ctx.rawMeta);
  }
  onHeaders?.(ctx.responseHeaders);
}

/** Hands a call's meta and response headers to whoever made it, just before it settles. */
export function reported(
  outcome: Promise<unknown>,
  ctx: Context,
  options: CallOptions,
): Promise<unknown> {
  const inherited = options.parentCtx?.rawMeta;
  const sent = inherited && { ...inherited };
  return outcome.then(
    (result) => {
      report(ctx, options, sent);
      return result;
    },
    (error: unknown) => {
      report(ctx, options, sent);
      throw error;
    },
  );
}

import { isDeepStrictEqual } from "node:util";
import type { CallOptions, Context } from "../../core/context";
import { mergeInto, type Values } from "../../core/records";
import type { Reply } from "../../core/reply";

/**
 * Merges a nested call's meta into its parent's. A value that comes back as it was `sent` does not
 * undo what the parent, or another of its calls, has done to that key meanwhile.
 */
function mergeChanges(target: Values, returned: Values, sent: Values): void {
  for (const key of Object.keys(sent)) {
    if (target[key] === sent[key] || !isDeepStrictEqual(returned[key], sent[key])) continue;
    returned = { ...returned };
    delete returned[key];
  }
  mergeInto(target, returned);
}

/** Hands a call's meta and response headers to whoever made it, and then settles its promise. */
export class Report implements Reply {
  private readonly sent: Values | undefined;

  constructor(
    private readonly ctx: Context,
    private readonly options: CallOptions,
    private readonly onResult: (result: unknown) => void,
    private readonly onError: (error: unknown) => void,
  ) {
    const inherited = options.parentCtx?.rawMeta;
    this.sent = inherited && { ...inherited };
  }

  resolve(result: unknown): void {
    if (this.report()) this.onResult(result);
  }

  reject(error: unknown): void {
    if (this.report()) this.onError(error);
  }

  /** False if the user's code threw, and the call has failed with that. */
  private report(): boolean {
    const { ctx, sent } = this;
    const { parentCtx, meta, onHeaders } = this.options;
    try {
      if (ctx.rawMeta !== undefined) {
        const target = parentCtx?.meta ?? meta;
        if (sent !== undefined) mergeChanges(target!, ctx.rawMeta, sent);
        else if (target) mergeInto(target, ctx.rawMeta);
      }
      onHeaders?.(ctx.responseHeaders);
      return true;
    } catch (error) {
      this.onError(error);
      return false;
    }
  }
}

import type { Context, EventOptions } from "../core/context";
import { MoleculerClientError } from "../core/errors";
import { show } from "../core/names";
import { combined, isRecord, type Values } from "../core/records";

/** Level past which a context lets go of its parent, so that an endless relay holds no history. */
const MAX_LINKED_LEVEL = 32;

/** The error for a call option or event option of the wrong kind. */
export function wrongOption(name: string, expected: string, value: unknown): Error {
  const message = `The option '${name}' must be ${expected}, but is ${show(value)}.`;
  return new MoleculerClientError(message, 400, "INVALID_OPTION", { option: name });
}

function checked(name: string, values: unknown): Values {
  if (isRecord(values)) return values;
  throw wrongOption(name, "an object", values);
}

/** Gives the context of a call or event its meta, its headers and its place beneath its parent. */
export function inherit(ctx: Context, options: Omit<EventOptions, "groups">): void {
  const { parentCtx: parent, meta, headers } = options;
  if (headers !== undefined && headers !== null)
    ctx.rawHeaders = { ...checked("headers", headers) };
  if (parent !== undefined && parent !== null) {
    ctx.level = parent.level + 1;
    ctx.caller = parent.service?.fullName ?? null;
    ctx.span = parent.span;
    if (parent.rawMeta !== undefined)
      ctx.rawMeta = parent.metaFor?.(ctx) ?? combined(parent.rawMeta);
    if (ctx.level <= MAX_LINKED_LEVEL) ctx.parent = parent;
    else {
      ctx.parentID = parent.id;
      ctx.requestID = options.requestID ?? parent.requestID;
    }
  }
  if (meta === undefined || meta === null) return;
  ctx.rawMeta = combined(ctx.rawMeta, checked("meta", meta));
}

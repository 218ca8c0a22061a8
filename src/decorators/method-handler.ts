import type { Context } from "../core/context";
import { pathReader } from "../core/records";
import type { Handler, ParameterBinding } from "../core/schema";

type Reader = (ctx: Context) => unknown;

/** A key is read from the raw field, so that no object is made only to find nothing in it. */
const RAW_FIELDS = { params: "params", headers: "rawHeaders", meta: "rawMeta" } as const;

function readerOf({ source, key }: ParameterBinding): Reader {
  if (source === "context") return (ctx) => ctx;
  if (key === undefined) return (ctx) => ctx[source];
  const read = pathReader(key);
  const field = RAW_FIELDS[source];
  return (ctx) => read(ctx[field]);
}

/** The same as `readerOf`, as code. A user's key enters it only as a string literal. */
function codeOf({ source, key }: ParameterBinding, index: number): string {
  if (source === "context") return "ctx";
  if (key === undefined) return `ctx.${source}`;
  if (key.includes(".") || key in Object.prototype) return `readers[${index}](ctx)`;
  const holder = `ctx.${RAW_FIELDS[source]}`;
  return `typeof ${holder} === "object" ? ${holder}?.[${JSON.stringify(key)}] : undefined`;
}

/**
 * The handler that calls `this[method]` with its parameters. Each method gets code of its own:
 * closures would share V8's inline caches, which costs a quarter of a local call.
 */
export function handlerOf(method: string, bindings: readonly ParameterBinding[]): Handler {
  const readers = bindings.map(readerOf);
  const call = `this[${JSON.stringify(method)}](${bindings.map(codeOf).join(", ")})`;
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    const make = new Function("readers", `"use strict"; return function (ctx) { return ${call}; }`);
    return (make as (readers: Reader[]) => Handler)(readers);
  } catch (error) {
    // The process forbids code generation.
    if ((error as Error).name !== "EvalError") throw error;
    return function (ctx) {
      const methods = this as unknown as Record<string, (...args: unknown[]) => unknown>;
      return methods[method]!(...readers.map((read) => read(ctx)));
    };
  }
}

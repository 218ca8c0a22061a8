import type { Context } from "./context";
import { pathReader } from "./records";

/** Compiles a reader for `name` from params, `#name` from meta or `@name` from headers. */
export function contextReader(key: string): (ctx: Context) => unknown {
  const read = pathReader(key.replace(/^[#@]/, ""));
  if (key.startsWith("#")) return (ctx) => read(ctx.rawMeta);
  if (key.startsWith("@")) return (ctx) => read(ctx.rawHeaders);
  return (ctx) => read(ctx.params);
}

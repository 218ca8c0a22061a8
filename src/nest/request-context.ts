import type { Context } from "../index";

const patternOf = (ctx: Context): string => ctx.eventName ?? ctx.action!.name;

const method = (read: (ctx: Context) => unknown): PropertyDescriptor => ({
  configurable: true,
  writable: true,
  value(this: Context) {
    return read(this);
  },
});

const property = (name: string, read: (ctx: Context) => unknown): PropertyDescriptor => ({
  configurable: true,
  get(this: Context) {
    return read(this);
  },
  set(this: Context, value: unknown) {
    Object.defineProperty(this, name, { value, writable: true, configurable: true });
  },
});

const MEMBERS = Object.entries({
  data: property("data", (ctx) => ctx.params),
  pattern: property("pattern", patternOf),
  context: property("context", (ctx) => ctx),
  getData: method((ctx) => ctx.params),
  getPattern: method(patternOf),
  getContext: method((ctx) => ctx),
});

/** Gives a context the members of the `RequestContext` that is `REQUEST` in a Nest microservice. */
export function addRequestContext(ctx: Context): void {
  for (const [name, member] of MEMBERS)
    if (!(name in ctx)) Object.defineProperty(ctx, name, member);
}

/** The context with the fields of `payload`, none of which may overwrite one that the broker needs. */
export function withPayload(ctx: Context, payload: unknown): object {
  const fields = Object(payload) as Record<PropertyKey, unknown>;
  const isTaken = (key: string): boolean => key in ctx && Reflect.get(ctx, key) !== fields[key];
  if (!Object.keys(fields).some(isTaken)) {
    for (const key of Object.keys(fields)) if (!(key in ctx)) Reflect.set(ctx, key, fields[key]);
    return ctx;
  }
  return new Proxy(ctx, {
    get(target, key): unknown {
      if (Object.hasOwn(fields, key)) return fields[key];
      const value: unknown = Reflect.get(target, key);
      return typeof value === "function" && key !== "constructor" ? value.bind(target) : value;
    },
    set: (target, key, value) => Reflect.set(target, key, value),
  });
}

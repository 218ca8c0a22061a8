import { type ActionSchema, type Context, ServiceSchemaError } from "../index";

type Values = Record<string, unknown>;
type Callback = (this: unknown, ...args: unknown[]) => unknown;

/**
 * The fields of an action whose callbacks have the service as `this`, remade for a request-scoped
 * service: each gets the instance of the call that it runs for.
 */
export function scopedCallbacks(
  { name, fallback, cache, hooks }: ActionSchema,
  prototype: object,
  instanceOf: (ctx: Context) => object,
): Values {
  const rebind = (callback: unknown, contextAt = 0): unknown => {
    if (Array.isArray(callback)) return callback.map((each) => rebind(each));
    if (typeof callback !== "function" && typeof callback !== "string") return callback;
    if (typeof callback === "string" && typeof (prototype as Values)[callback] !== "function") {
      throw new ServiceSchemaError(
        `The action '${name}' names the method '${callback}', which the request-scoped ${prototype.constructor.name} does not have.`,
      );
    }
    return (...args: unknown[]): unknown => {
      const instance = instanceOf(args[contextAt] as Context) as Values;
      const method = typeof callback === "string" ? instance[callback] : callback;
      return (method as Callback).apply(instance, args);
    };
  };

  const fields: Values = {};
  if (fallback) fields.fallback = rebind(fallback);
  if (hooks) {
    fields.hooks = Object.fromEntries(Object.entries(hooks).map(([k, hook]) => [k, rebind(hook)]));
  }
  if (typeof cache === "object" && cache !== null) {
    const policy = cache as Values;
    fields.cache = { ...policy, enabled: rebind(policy.enabled), keygen: rebind(policy.keygen, 2) };
  }
  return fields;
}

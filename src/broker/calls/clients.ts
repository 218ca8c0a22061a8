import type { Broker } from "../../core/broker";
import type { CallOptions } from "../../core/context";
import { type Class, combined, mergeInto } from "../../core/records";
import { compileService, serviceNameOf } from "../../decorators";
import type { Contexts } from "../contexts";
import { actionNameOf } from "../naming";

/** Members that the language, Nest and test runners probe for. On a client they are no actions. */
const PROBED = new Set([
  ...["then", "toJSON", "asymmetricMatch", "$$typeof", "nodeType"],
  ...["onModuleInit", "onApplicationBootstrap", "onModuleDestroy"],
  ...["beforeApplicationShutdown", "onApplicationShutdown"],
]);

type Complete = (options: CallOptions | undefined) => CallOptions | undefined;

const namesByClass = new WeakMap<Class, Map<string, string>>();

/** The full name of the action behind each method of a service class. */
function actionNamesOf(service: Class): Map<string, string> {
  let names = namesByClass.get(service);
  if (names === undefined) {
    const schema = compileService(service as Class<object>);
    names = new Map();
    for (const [key, action] of Object.entries(schema.actions ?? {})) {
      if (typeof action !== "object") continue;
      names.set(action.method ?? key, actionNameOf(schema, action.name ?? key));
    }
    namesByClass.set(service, names);
  }
  return names;
}

/** Meta comes back into the call's own `meta`, never into the defaults, which later calls share. */
function withDefaults(defaults: CallOptions, options: CallOptions | undefined): CallOptions {
  if (!options && !defaults.meta) return defaults;
  const merged = combined(defaults, options);
  if (defaults.headers && options?.headers)
    merged.headers = combined(defaults.headers, options.headers);
  if (!defaults.meta) return merged;
  const own = options?.meta;
  const meta = (merged.meta = combined(defaults.meta, own));
  if (!own) return merged;
  const { onHeaders } = merged;
  merged.onHeaders = (headers): void => {
    mergeInto(own, meta);
    onHeaders?.(headers);
  };
  return merged;
}

/** Builds typed clients: objects whose every method calls the action behind it. */
export class Clients {
  /** `aliases` gives the action behind `<service>.<method>`, where that has another name. */
  constructor(
    private readonly broker: Broker,
    private readonly aliases: ReadonlyMap<string, string>,
    private readonly contexts: Contexts,
  ) {}

  /** A client whose calls have the options `defaults`, unless they give their own. */
  create(service: Class | string, defaults: CallOptions | undefined): object {
    return this.build(service, (options) => (defaults ? withDefaults(defaults, options) : options));
  }

  /** A client that continues the context of whichever handler is running. */
  createAmbient(service: Class | string): object {
    const ambient = this.contexts.track();
    return this.build(service, (options) => {
      const parentCtx = ambient.getStore();
      return parentCtx === undefined ? options : { parentCtx, ...options };
    });
  }

  private build(service: Class | string, complete: Complete): object {
    const { broker, aliases } = this;
    const prefix = typeof service === "string" ? service : serviceNameOf(service);
    const declared = typeof service === "string" ? undefined : actionNamesOf(service);
    // The proxy is the prototype, so each method is made once and is then an ordinary property.
    const methods = new Proxy(
      {},
      {
        get: (target, key, client: object): unknown => {
          if (typeof key === "symbol" || key in target || PROBED.has(key)) {
            return Reflect.get(target, key);
          }
          const known = declared?.get(key);
          const name = `${prefix}.${key}`;
          const value = (params?: unknown, options?: CallOptions): Promise<unknown> =>
            broker.call(known ?? aliases.get(name) ?? name, params, complete(options));
          Reflect.defineProperty(client, key, { value, writable: true, configurable: true });
          return value;
        },
      },
    );
    return Object.create(methods) as object;
  }
}

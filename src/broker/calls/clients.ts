import type { Broker } from "../../core/broker";
import { signatureOf } from "../../core/client-signature";
import type { CallOptions } from "../../core/context";
import type { Mistakes } from "../../core/mistakes";
import { type Class, combined, mergeInto, type Values } from "../../core/records";
import { compileService, serviceNameOf } from "../../decorators";
import type { Registry } from "../../registry/registry";
import type { Contexts } from "../contexts";
import { actionNameOf } from "../naming";
import { paramsFor } from "./client-params";

/** Members that the language, Nest and test runners probe for. On a client they are no actions. */
const PROBED = new Set([
  ...["then", "toJSON", "asymmetricMatch", "$$typeof", "nodeType"],
  ...["onModuleInit", "onApplicationBootstrap", "onModuleDestroy"],
  ...["beforeApplicationShutdown", "onApplicationShutdown"],
]);

type Method = (params?: unknown, options?: CallOptions) => Promise<unknown>;
type Complete = (options: CallOptions | undefined) => CallOptions | undefined;

/** What a client needs to know of an action: its full name, and its signature. */
interface Target {
  readonly name: string;
  readonly signature: unknown;
}

const targetsByClass = new WeakMap<Class, Map<string, Target>>();

/** The action behind each method of a service class. */
function targetsOf(service: Class): Map<string, Target> {
  let targets = targetsByClass.get(service);
  if (targets === undefined) {
    const schema = compileService(service as Class<object>);
    targets = new Map();
    for (const [key, action] of Object.entries(schema.actions ?? {})) {
      if (typeof action !== "object") continue;
      const name = actionNameOf(schema, action.name ?? key);
      targets.set(action.method ?? key, { name, signature: signatureOf(action.bindings) });
    }
    targetsByClass.set(service, targets);
  }
  return targets;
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
  constructor(
    private readonly broker: Broker,
    private readonly registry: Pick<Registry, "aliases" | "routes">,
    private readonly contexts: Contexts,
    private readonly mistakes: Mistakes,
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
      if (parentCtx === undefined) return options;
      return options === undefined ? { parentCtx } : { parentCtx, ...options };
    });
  }

  private build(service: Class | string, complete: Complete): object {
    const prefix = typeof service === "string" ? service : serviceNameOf(service);
    // Compiled now, so that a mistake in the class is thrown here and not at the first call.
    if (typeof service !== "string") targetsOf(service);
    // The proxy is the prototype, so each method is made once and is then an ordinary property.
    const methods = new Proxy(
      {},
      {
        get: (target, key, client: object): unknown => {
          if (typeof key === "symbol" || key in target || PROBED.has(key)) {
            return Reflect.get(target, key);
          }
          const value = this.method(service, `${prefix}.${key}`, key, complete);
          Reflect.defineProperty(client, key, { value, writable: true, configurable: true });
          return value;
        },
      },
    );
    return Object.create(methods) as object;
  }

  /** The function for one method of a client. `name` is `<service>.<method>`. */
  private method(service: Class | string, name: string, key: string, complete: Complete): Method {
    const { broker, mistakes } = this;
    const { aliases, routes } = this.registry;
    const isClass = typeof service !== "string";
    const known = isClass ? targetsOf(service).get(key) : undefined;
    if (known !== undefined && known.signature === undefined) {
      return (params, options) => broker.call(known.name, params, complete(options));
    }
    const place = isClass ? `${service.name}.${key}` : name;
    const isPlainMethod = isClass && !known && key in (service.prototype as Values);
    const rival = isPlainMethod && [...targetsOf(service)].find(([, each]) => each.name === name);
    let definition: object | undefined;
    let signature = known?.signature;
    return (params, options) => {
      const action = known?.name ?? aliases.get(name) ?? name;
      const route = known ? undefined : routes.get(action);
      if (route !== undefined && route.definition !== definition) {
        const { bindings, clientSignature } = (definition = route.definition);
        signature = route.local ? signatureOf(bindings) : clientSignature;
      }
      let sent = params;
      try {
        if (rival) {
          mistakes.report(
            `${place} is no action, so a typed client has its types but calls the method '${rival[0]}', whose action is '${name}'. Call '${rival[0]}', and make '${key}' private.`,
          );
        }
        if (signature !== undefined) sent = paramsFor(signature, params, place, mistakes);
      } catch (error) {
        return Promise.reject(error as Error);
      }
      return broker.call(action, sent, complete(options));
    };
  }
}

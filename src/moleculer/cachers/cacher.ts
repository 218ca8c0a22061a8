import defaultsDeep from "lodash/defaultsDeep";
import get from "lodash/get";
import { lacks } from "../common/absent";
import type { AnyContext, Broker } from "../common/forward";
import { isFunction, isObject } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { Definition, Handler, Middleware } from "../common/schema";
import { shortened, valueText } from "./cache-key";

/** Gives a lock back. */
export type Unlock = () => Promise<unknown>;

/** Options that every cacher takes. */
export interface CacherOptions {
  /** Seconds to keep an entry. Default: until it is deleted. */
  ttl?: number | null;
  keygen?: ((action: Loose, options: Loose, ctx: AnyContext) => string) | null;
  /** Characters after which a key's values are cut and hashed; at least 44. Default: no limit. */
  maxParamsLength?: number | null;
  /** What `get` gives for a key that is not there. Default undefined. */
  missingResponse?: Loose;
  [option: string]: Loose;
}

const OPERATIONS = ["get", "set", "del", "clean"] as const;

/** `true` or an object of options, as an object. */
const switchOf = (option: unknown): Fields =>
  isObject(option) ? { ...option } : { enabled: Boolean(option) };

/** Stores action results. Extend it for another store. */
export class Cacher<Options extends CacherOptions = CacherOptions> {
  opts: Options;
  /** While false, actions run uncached. */
  connected: boolean | null = null;
  broker!: Broker;
  metrics!: Broker["metrics"];
  logger!: Broker["logger"];
  /** For a shared store: what goes before every key. */
  prefix!: string;

  constructor(opts?: Options) {
    this.opts = defaultsDeep(opts, { ttl: null, keygen: null, maxParamsLength: null });
  }

  init(broker: Broker): void {
    const { namespace } = broker;
    this.broker = broker;
    this.metrics = broker.metrics;
    this.logger = broker.getLogger("cacher");
    this.prefix = `${this.opts.prefix || (namespace ? `MOL-${namespace}` : "MOL")}-`;
    this.registerMoleculerMetrics();
  }

  registerMoleculerMetrics(): void {
    const { metrics } = this;
    for (const kind of [...OPERATIONS, "found", "expired"]) {
      metrics.register({ name: `moleculer.cacher.${kind}.total`, type: "counter", rate: true });
    }
    for (const kind of OPERATIONS) {
      const name = `moleculer.cacher.${kind}.time`;
      metrics.register({ name, type: "histogram", quantiles: true, unit: "millisecond" });
    }
  }

  close(): Promise<Loose> {
    return Promise.resolve();
  }

  get(_key: string): Promise<Loose> {
    throw lacking(this, "get");
  }

  /** A value with the seconds that it has left. */
  getWithTTL(_key: string): Promise<{ data: Loose; ttl: number | null }> {
    throw lacking(this, "getWithTTL");
  }

  /** `ttl` is in seconds. */
  set(_key: string, _value: Loose, _ttl?: number | null): Promise<Loose> {
    throw lacking(this, "set");
  }

  del(_keys: string | string[]): Promise<Loose> {
    throw lacking(this, "del");
  }

  clean(_patterns?: string | string[]): Promise<Loose> {
    throw lacking(this, "clean");
  }

  /** Waits for a lock. `ttl` is in milliseconds. */
  lock(_key: string, _ttl?: number): Promise<Unlock> {
    throw lacking(this, "lock");
  }

  /** Takes a lock, or rejects if it is taken. */
  tryLock(_key: string, _ttl?: number): Promise<Unlock> {
    throw lacking(this, "tryLock");
  }

  /** The keys in the store; null if it cannot tell. */
  getCacheKeys(): Promise<Loose[] | null> {
    return Promise.resolve(null);
  }

  /** The key of a call: from the action's `keygen`, the cacher's, or else `defaultKeygen`. */
  getCacheKey(action: Loose, options?: Loose, ctx?: Loose): string {
    const keygen: unknown = [options?.keygen, this.opts.keygen].find(isFunction);
    if (isFunction(keygen)) return keygen.call(this, action, options, ctx);
    return this.defaultKeygen(action, options, ctx);
  }

  /** The action's name with the values of its `keys`, or else with all params. */
  defaultKeygen(action: Loose, options?: Loose, ctx?: Loose): string {
    if (!action) return undefined!;
    const keys: string[] | undefined = options?.keys;
    const limit = this.opts.maxParamsLength;
    if (!(ctx?.params || ctx?.meta || ctx?.headers) || keys?.length === 0) return action.name;
    if (!keys) return `${action.name}:${shortened(valueText(ctx.params, false), limit)}`;
    const texts = keys.map((key, at) => {
      const holder = key.startsWith("#") ? "meta" : key.startsWith("@") ? "headers" : undefined;
      const value: unknown = holder ? get(ctx[holder], key.slice(1)) : get(ctx.params, key);
      const text = valueText(value, at < keys.length - 1);
      return keys.length > 1 && isObject(value) ? shortened(text, limit) : text;
    });
    return `${action.name}:${shortened(texts.join("|"), limit)}`;
  }

  /** The middleware that answers actions with `cache` from the store. */
  middleware(): Loose {
    const localAction = (next: Handler, action: Definition): Handler => {
      const policy = switchOf(action.cache);
      policy.lock = switchOf(policy.lock);
      if (policy.enabled === false) return next;
      return (ctx) => {
        const isOff = isFunction(policy.enabled) && !policy.enabled.call(ctx.service, ctx);
        if (isOff || ctx.meta.$cache === false || this.connected === false) return next(ctx);
        const key = this.getCacheKey(action, policy, ctx);
        return policy.lock.enabled === false
          ? this.middlewareWithoutLock(ctx, key, next, policy)
          : this.middlewareWithLock(ctx, key, next, policy);
      };
    };
    return { name: "Cacher", localAction } satisfies Middleware;
  }

  middlewareWithoutLock(
    ctx: AnyContext,
    key: string,
    next: Handler,
    policy: Fields,
  ): Promise<Loose> {
    return this.get(key).then((stored: unknown) => {
      if (isHit(this, ctx, stored)) return stored;
      return next(ctx).then((result: unknown) => {
        void store(this, key, result, policy);
        return result;
      });
    });
  }

  /** Lets one caller compute a missing value, and renews one with less than `staleTime` left. */
  async middlewareWithLock(
    ctx: AnyContext,
    key: string,
    next: Handler,
    policy: Fields,
  ): Promise<Loose> {
    const { staleTime, ttl: lockTime } = policy.lock;
    const { data, ttl } = staleTime
      ? await this.getWithTTL(key)
      : { data: await this.get(key), ttl: null };
    if (isHit(this, ctx, data)) {
      if (ttl && ttl > 0 && ttl < staleTime) renew(this, ctx, key, next, policy).catch(() => {});
      return data;
    }
    const unlock = await this.lock(key, lockTime);
    let stored: Promise<void> = Promise.resolve();
    try {
      const found: unknown = await this.get(key);
      if (isHit(this, ctx, found)) return found;
      const result: unknown = await next(ctx);
      stored = store(this, key, result, policy);
      return result;
    } finally {
      stored.then(unlock).catch((error: unknown) => this.logger.warn("Cannot unlock.", error));
    }
  }
}

function lacking(cacher: object, method: string): Error {
  return new Error(`The cacher ${cacher.constructor.name} lacks ${method}().`);
}

function isHit(cacher: Cacher, ctx: AnyContext, stored: unknown): boolean {
  return stored !== cacher.opts.missingResponse && (ctx.cachedResult = true);
}

/** It never rejects: a result that cannot be stored is still its caller's. */
async function store(cacher: Cacher, key: string, result: unknown, policy: Fields): Promise<void> {
  try {
    await cacher.set(key, result, policy.ttl);
  } catch (error) {
    cacher.logger.warn("Could not store a result in the cache.", error);
  }
}

/** Computes a stale value anew, unless somebody else does. If that fails, the value is dropped. */
async function renew(
  cacher: Cacher,
  ctx: AnyContext,
  key: string,
  next: Handler,
  policy: Fields,
): Promise<void> {
  const unlock = await cacher.tryLock(key, policy.lock.ttl);
  await next(ctx)
    .then(
      (result: unknown) => store(cacher, key, result, policy),
      () => cacher.del(key),
    )
    .finally(() => unlock());
}

/** Counts an operation on a store, and returns the function that ends its timing. */
export function measured(cacher: Cacher, operation: (typeof OPERATIONS)[number]): () => unknown {
  if (!cacher.broker.isMetricsEnabled()) return Boolean;
  cacher.metrics.increment(`moleculer.cacher.${operation}.total`);
  return cacher.metrics.timer(`moleculer.cacher.${operation}.time`);
}

lacks(Cacher, "cacher", {
  methods: "_generateKeyFromObject _getParamMetaValue _hashedKey",
  instead: "Set the option 'keygen', or override 'defaultKeygen'.",
});

import { BrokerOptionsError } from "../core/errors";
import { readPartType } from "../core/names";
import { isRecord, type Values } from "../core/records";
import { Cacher } from "./cacher";
import { MemoryCacher } from "./memory-cacher";
import { RedisCacher } from "./redis-cacher";

export {
  type CacheEntry,
  Cacher,
  type CacherHost,
  type CacherOptions,
  type EntryNotes,
} from "./cacher";
export type { MemoryCacherOptions } from "./memory-cacher";
export type { RedisCacherOptions } from "./redis-cacher-options";

/** The built-in cachers. `MemoryLRU` is Moleculer's name for the bounded memory cacher. */
export const Cachers = Object.freeze({
  Memory: MemoryCacher,
  MemoryLRU: MemoryCacher,
  Redis: RedisCacher,
});

const CHOICES = `Use "memory", a redis:// URL, { type, options }, or an instance of a class that extends Cacher.`;

function build(type: string, options: Values | string | undefined): Cacher {
  const { name, isUrl } = readPartType(type);
  if (/^rediss?$/i.test(name) && isUrl) {
    return new RedisCacher({ ...(isRecord(options) ? options : {}), url: type });
  }
  if (/^redis$/i.test(name)) return new RedisCacher(options);
  if (/^memory(lru)?$/i.test(name) && !isUrl) {
    if (typeof options !== "string") return new MemoryCacher(options);
    throw new BrokerOptionsError("The memory cacher's options must be an object, not a string.");
  }
  throw new BrokerOptionsError(`The cacher ${name && `'${name}' `}is not supported. ${CHOICES}`);
}

/** The cacher that the broker option `cacher` describes, if any. */
export function createCacher(option: unknown): Cacher | undefined {
  if (!option) return undefined;
  if (option === true) return new MemoryCacher();
  if (option instanceof Cacher) return option;
  if (typeof option === "string") return build(option, undefined);
  if (isRecord(option)) {
    if (typeof option.get === "function") {
      throw new BrokerOptionsError(
        `The cacher does not extend Cacher; one written for Moleculer does not work here. ${CHOICES}`,
      );
    }
    // As in Moleculer, options without a type are for the memory cacher.
    const { type = "memory", options, ...stray } = option;
    const hasOptions = typeof options === "string" || isRecord(options);
    if (typeof type === "string" && (hasOptions || !options) && Object.keys(stray).length === 0) {
      return build(type, hasOptions ? options : undefined);
    }
  }
  throw new BrokerOptionsError(`The option 'cacher' is not understood. ${CHOICES}`);
}

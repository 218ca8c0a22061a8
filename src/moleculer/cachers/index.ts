import { isFunction } from "../common/helpers";
import { classNamed, partTable } from "../common/part-table";
import { Cacher, type CacherOptions as Options } from "./cacher";
import {
  MemoryCacher,
  type MemoryCacherOptions as MemoryOptions,
  MemoryLRUCacher,
} from "./memory-cachers";
import { RedisCacher, type RedisCacherOptions as RedisOptions } from "./redis-cacher";

/** The cacher classes. */
export const Cachers = partTable(
  { Base: Cacher, Memory: MemoryCacher, MemoryLRU: MemoryLRUCacher, Redis: RedisCacher },
  (option): Cacher | null => {
    if (!option) return null;
    if (isFunction(option.init)) return option;
    if (typeof option === "string" && /^rediss?:\/\//.test(option)) return new RedisCacher(option);
    const type: unknown = typeof option === "string" ? option : option.type || "Memory";
    return new (classNamed(Cachers, "cacher", type))(option.options);
  },
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets the classes be named as types
export declare namespace Cachers {
  type Base<O extends Options = Options> = Cacher<O>;
  type Memory = MemoryCacher;
  type MemoryLRU = MemoryLRUCacher;
  type Redis<Client = RedisCacher["client"]> = RedisCacher<Client>;
  type CacherOptions = Options;
  type MemoryCacherOptions = MemoryOptions;
  type MemoryLRUCacherOptions = MemoryOptions;
  type RedisCacherOptions = RedisOptions;
}

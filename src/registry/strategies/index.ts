import { BrokerOptionsError } from "../../core/errors";
import { show } from "../../core/names";
import type { Values } from "../../core/records";
import type { Strategy, StrategyClass } from "../../core/strategy";
import { CpuUsageStrategy } from "./cpu-usage";
import { LeastInFlightStrategy } from "./least-in-flight";
import { RandomStrategy } from "./random";
import { RoundRobinStrategy } from "./round-robin";
import { ShardStrategy } from "./shard";

const BUILT_IN = {
  RoundRobin: RoundRobinStrategy,
  Random: RandomStrategy,
  LeastInFlight: LeastInFlightStrategy,
  CpuUsage: CpuUsageStrategy,
  Shard: ShardStrategy,
} satisfies Record<string, StrategyClass>;

/** The built-in balancing strategies; the two long names are older spellings. */
export const Strategies = Object.freeze({ ...BUILT_IN, RoundRobinStrategy, RandomStrategy });

/** Builds a strategy from its class or its name, in any letter case. Throws on a wrong name or option. */
export function createStrategy(strategy: unknown, options: unknown): Strategy {
  const wanted = typeof strategy === "string" && strategy.toLowerCase().replace(/strategy$/, "");
  const Class: unknown =
    Object.entries(BUILT_IN).find(([name]) => name.toLowerCase() === wanted)?.[1] ?? strategy;
  const instance =
    typeof Class === "function" && new (Class as StrategyClass)((options ?? {}) as Values);
  if (instance && typeof instance.select === "function") return instance;
  throw new BrokerOptionsError(
    `'strategy' must be one of ${Object.keys(BUILT_IN).join(", ")}, or a class with a select() method, but is ${show(strategy)}.`,
  );
}

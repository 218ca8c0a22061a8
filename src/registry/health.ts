import type { Strategy } from "../core/strategy";
import type { NodeCandidate } from "./endpoint";
import { ShardStrategy } from "./strategies/shard";

/** The candidates that pass `test`, or all of them if none does. */
export function preferring<T>(candidates: readonly T[], test: (each: T) => boolean): readonly T[] {
  const passing = candidates.filter(test);
  return passing.length > 0 ? passing : candidates;
}

/** Whether a strategy's choice matters more than speed: a key stays on its node until that is gone. */
export function isSticky(strategy: Strategy): boolean {
  return strategy instanceof ShardStrategy;
}

/** Leaves out the nodes that are frozen or cut off, as long as another can take the work. */
export function healthiest<T extends NodeCandidate>(
  candidates: readonly T[],
  strategy: Strategy,
): readonly T[] {
  if (!candidates.some(({ node }) => node.isAvoided)) return candidates;
  const available = preferring(candidates, ({ node }) => node.available);
  return isSticky(strategy) ? available : preferring(available, ({ node }) => !node.isAvoided);
}

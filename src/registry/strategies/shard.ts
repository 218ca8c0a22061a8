import type { Context } from "../../core/context";
import { contextReader } from "../../core/context-reader";
import { BrokerOptionsError } from "../../core/errors";
import type { Candidate, Strategy } from "../../core/strategy";
import { RandomStrategy } from "./random";

/** Options of the shard strategy. */
export interface ShardOptions {
  /** `name` from params, `#name` from meta, `@name` from headers, or a function. Required. */
  shardKey?: string | ((ctx: Context) => unknown);
}

const FNV_OFFSET = 0x811c9dc5;

function fnv1a(text: string, hash: number): number {
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

// FNV alone leaves IDs that differ in their last character with correlated scores.
function avalanche(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

/**
 * Sends equal keys to the same node, from every caller. It uses rendezvous hashing, so a node that
 * joins or leaves moves only its own share. A call without the key goes to any node.
 */
export class ShardStrategy implements Strategy {
  private readonly read: (ctx: Context) => unknown;
  private readonly keyless = new RandomStrategy();

  constructor({ shardKey }: ShardOptions = {}) {
    if (typeof shardKey === "function") this.read = shardKey;
    else if (typeof shardKey === "string" && shardKey !== "") this.read = contextReader(shardKey);
    else {
      throw new BrokerOptionsError(
        `The Shard strategy needs 'strategyOptions.shardKey', such as "id", "#tenant" or "@region".`,
      );
    }
  }

  select<T extends Candidate>(candidates: readonly T[], ctx: Context): T {
    const key = this.read(ctx);
    if (key === undefined || key === null) return this.keyless.select(candidates);
    const text =
      typeof key === "object" ? JSON.stringify(key) : (key as string | number).toString();
    const seed = fnv1a(text, FNV_OFFSET);
    let best = candidates[0]!;
    let highest = -1;
    for (const candidate of candidates) {
      const score = avalanche(fnv1a(candidate.nodeID, seed));
      if (score > highest) [best, highest] = [candidate, score];
    }
    return best;
  }
}

import type { Candidate, Strategy } from "../../core/strategy";

/** Picks any node, each as likely as the others. */
export class RandomStrategy implements Strategy {
  select<T extends Candidate>(candidates: readonly T[]): T {
    return candidates[Math.floor(Math.random() * candidates.length)]!;
  }
}

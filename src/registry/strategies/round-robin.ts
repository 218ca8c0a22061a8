import type { Candidate, Strategy } from "../../core/strategy";

/** Takes the nodes in turn. */
export class RoundRobinStrategy implements Strategy {
  private next = 0;

  select<T extends Candidate>(candidates: readonly T[]): T {
    if (this.next >= candidates.length) this.next = 0;
    return candidates[this.next++]!;
  }
}

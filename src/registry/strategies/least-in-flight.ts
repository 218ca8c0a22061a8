import type { Candidate, Strategy } from "../../core/strategy";

/**
 * Of two random nodes, picks the one that owes fewer answers. Comparing all of them would send
 * every caller to the same node at once.
 */
export class LeastInFlightStrategy implements Strategy {
  select<T extends Candidate>(candidates: readonly T[]): T {
    const { length } = candidates;
    const index = Math.floor(Math.random() * length);
    const first = candidates[index]!;
    const second = candidates[(index + 1 + Math.floor(Math.random() * (length - 1))) % length]!;
    return second.inFlight < first.inFlight ? second : first;
  }
}

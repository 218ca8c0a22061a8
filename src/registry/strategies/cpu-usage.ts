import { BrokerOptionsError } from "../../core/errors";
import { findProblem, integerRule, numberRule } from "../../core/settings";
import type { Candidate, Strategy } from "../../core/strategy";

/** Options of the CPU usage strategy. */
export interface CpuUsageOptions {
  /** Nodes compared for each pick. Default 3. */
  sampleCount?: number;
  /** Percent below which a node is taken without comparing further. Default 10. */
  lowCpuUsage?: number;
}

/** Of a few nodes, picks the one whose last heartbeat reported the least CPU usage. */
export class CpuUsageStrategy implements Strategy {
  private readonly sampleCount: number;
  private readonly lowCpuUsage: number;

  constructor({ sampleCount = 3, lowCpuUsage = 10 }: CpuUsageOptions = {}) {
    const problem =
      findProblem("strategyOptions.sampleCount", sampleCount, integerRule(1)) ??
      findProblem("strategyOptions.lowCpuUsage", lowCpuUsage, numberRule(0, 100));
    if (problem !== undefined) throw new BrokerOptionsError(problem);
    this.sampleCount = sampleCount;
    this.lowCpuUsage = lowCpuUsage;
  }

  select<T extends Candidate>(candidates: readonly T[]): T {
    const start = Math.floor(Math.random() * candidates.length);
    let best = candidates[start]!;
    for (let step = 1; step < Math.min(this.sampleCount, candidates.length); step++) {
      // A node that has sent no heartbeat yet has just started, and counts as idle.
      if ((best.cpu ?? 0) < this.lowCpuUsage) break;
      const other = candidates[(start + step) % candidates.length]!;
      if ((other.cpu ?? 0) < best.cpu!) best = other;
    }
    return best;
  }
}

import type { RetryBudget } from "../core/policies";
import { SlidingCount } from "./sliding-count";

const WINDOW = 10_000;

/** Keeps the books of a `RetryBudget`. */
export class RetryAllowance {
  private readonly calls = new SlidingCount(WINDOW);
  private readonly shareSpent = new SlidingCount(WINDOW);
  private readonly floorSpent = new SlidingCount(1000);
  private readonly ratio: number;
  private readonly minPerSecond: number;

  constructor(budget: RetryBudget) {
    this.ratio = budget.ratio ?? 0.2;
    this.minPerSecond = budget.minPerSecond ?? 10;
  }

  recordCall(): void {
    this.calls.add(performance.now());
  }

  /** Takes one retry from the budget; false if none is left. */
  spend(): boolean {
    const now = performance.now();
    if (this.floorSpent.total(now) < this.minPerSecond) this.floorSpent.add(now);
    else if (this.shareSpent.total(now) + 1 <= this.ratio * this.calls.total(now)) {
      this.shareSpent.add(now);
    } else return false;
    return true;
  }
}

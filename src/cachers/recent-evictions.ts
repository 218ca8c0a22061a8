import { type Evictions, MissedEvictions } from "./missed-evictions";

/** Milliseconds for which an eviction is remembered at least; at most, twice as long. */
const WINDOW = 30_000;

/**
 * The evictions that a primary has accepted but its replicas may lack. Redis replicates after it has
 * answered, and a primary goes on accepting writes for a while after its replica was promoted.
 */
export class RecentEvictions {
  private older = new MissedEvictions();
  private newer = new MissedEvictions();
  private newerSince = -Infinity;
  private isHeld = false;

  add(evictions: Evictions): void {
    this.age();
    this.newer.add(evictions);
  }

  /** Call it when a primary is lost. Nothing is forgotten until `release`: an outage does not count. */
  hold(): void {
    this.age();
    this.isHeld = true;
  }

  release(): void {
    this.isHeld = false;
  }

  /** Hands them over to `target`, and forgets them. */
  moveTo(target: MissedEvictions): void {
    target.add(this.older.take());
    target.add(this.newer.take());
  }

  private age(): void {
    const now = performance.now();
    if (this.isHeld || now - this.newerSince < WINDOW) return;
    this.older = now - this.newerSince < 2 * WINDOW ? this.newer : new MissedEvictions();
    this.newer = new MissedEvictions();
    this.newerSince = now;
  }
}

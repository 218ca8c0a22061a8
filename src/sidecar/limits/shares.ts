/**
 * Divides an amount among services. Each may hold no more than it leaves free: one alone gets half,
 * and there is always something left for the next.
 */
export class Shares {
  private readonly held = new Map<string, number>();
  private free: number;

  constructor(private readonly total: number) {
    this.free = total;
  }

  /** Whether nobody holds anything. */
  get isIdle(): boolean {
    return this.free === this.total;
  }

  /** What `key` holds. */
  heldBy(key: string): number {
    return this.held.get(key) ?? 0;
  }

  /** Whether `key` may take `amount` more. What is too large for any share may be taken alone. */
  allows(key: string, amount: number): boolean {
    const held = this.heldBy(key);
    return held + amount <= this.free || (held === 0 && this.free > this.total / 2);
  }

  take(key: string, amount: number): void {
    this.held.set(key, this.heldBy(key) + amount);
    this.free -= amount;
  }

  release(key: string, amount: number): void {
    const left = this.heldBy(key) - amount;
    if (left > 0) this.held.set(key, left);
    else this.held.delete(key);
    this.free += amount;
  }
}

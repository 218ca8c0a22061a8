import { MoleculerRetryableError } from "../../index";

/** Milliseconds between looks. Stalls are counted in looks, so a busy event loop causes none. */
const TICK = 250;
/** Looks without progress after which a transfer gives way, if memory is short. */
const STALLED = 4;

/** A body that is on its way in or out, and is held in memory meanwhile. */
export interface Transfer {
  bytes: number;
  /** Looks since it last moved. Its owner sets this to 0. */
  stalls: number;
  /** Milliseconds without progress after which it is dropped even if memory is not short. */
  readonly patience: number;
  readonly drop: () => void;
}

/** The 503 for a body that there is no memory for. */
export function outOfMemory(what: string): Error {
  const message = `The sidecar has no memory left for ${what}. Try again, or raise SIDECAR_MAX_BUFFERED.`;
  return new MoleculerRetryableError(message, 503, "SIDECAR_OVERLOADED");
}

/**
 * Bounds the bytes of half-received and half-sent bodies. Over the budget, transfers that have
 * stalled are dropped, so those that move get their room. At twice the budget, none may grow.
 */
export class Transfers {
  private readonly all = new Set<Transfer>();
  private bytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly budget: number) {}

  /** Adds to what a transfer holds. False if there is no room. */
  grow(transfer: Transfer, bytes: number): boolean {
    const isAlone = this.bytes === transfer.bytes;
    if (this.bytes + bytes > 2 * this.budget && !isAlone) return false;
    this.all.add(transfer);
    this.bytes += bytes;
    transfer.bytes += bytes;
    transfer.stalls = 0;
    this.timer ??= setInterval(() => this.look(), TICK).unref();
    return true;
  }

  /** Frees what a transfer holds. It may be called more than once. */
  end(transfer: Transfer): void {
    if (!this.all.delete(transfer)) return;
    this.bytes -= transfer.bytes;
    transfer.bytes = 0;
    if (this.all.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private look(): void {
    for (const transfer of this.all) {
      const isInTheWay = ++transfer.stalls >= STALLED && this.bytes > this.budget;
      if (!isInTheWay && transfer.stalls * TICK <= transfer.patience) continue;
      this.end(transfer);
      transfer.drop();
    }
  }
}

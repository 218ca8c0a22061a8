import { atMost } from "../../core/at-most";
import type { Connection } from "../connection";
import type { CatalogReader } from "./catalog-reader";

/** Milliseconds without an answer after which the peers count as known, beside a near server. */
const DEFAULT_QUIET_PERIOD = 25;

/** Milliseconds of a round trip to the server that lengthen the quiet period at most. */
const MAX_ROUND_TRIP = 250;

/** Milliseconds after which `settled` stops waiting, however many answers still come. */
const MAX_WAIT = 2000;

/** Milliseconds from the start of a fetch in which a call waits for an unknown action. */
const FETCH_WAIT = 1000;

/** Quiet periods after connecting, and after reconnecting, in which a call waits for an unknown action. */
const UNKNOWN_ACTION_WAIT = { join: 20, rejoin: 60 };

/** Asks who else is there, and judges when they have all answered. */
export class Discovery {
  private end = 0;
  private readonly quietPeriod: number;
  private lastAnswer = -Infinity;

  constructor(
    private readonly connection: Connection,
    private readonly catalogs: CatalogReader,
  ) {
    this.quietPeriod = connection.transporter.discoveryTime ?? DEFAULT_QUIET_PERIOD;
  }

  /** Until when, on the `performance.now()` clock, peers may still be introducing themselves. */
  get until(): number {
    const { catalogs, end } = this;
    return catalogs.awaits() ? Math.max(end, catalogs.waitingSince + FETCH_WAIT) : end;
  }

  stop(): void {
    this.end = 0;
  }

  ask(occasion: keyof typeof UNKNOWN_ACTION_WAIT): void {
    this.end = performance.now() + UNKNOWN_ACTION_WAIT[occasion] * this.quietPeriod;
    this.connection.announce("DISCOVER", this.connection.introduction());
  }

  /** Notes a description addressed to this node. Broadcast ones would let newcomers hold each other up. */
  answered(): void {
    this.lastAnswer = performance.now();
  }

  /** Resolves once no answer has come for a while, and the services that the answers name are known. */
  async settled(): Promise<void> {
    const start = performance.now();
    await this.connection.transporter.flush().catch(() => {});
    if (this.quietPeriod > 0) await this.quiet(start);
    if (this.catalogs.awaits()) await atMost(MAX_WAIT, this.catalogs.settled());
  }

  private async quiet(start: number): Promise<void> {
    // A distant server means distant peers.
    const quiet = this.quietPeriod + 2 * Math.min(performance.now() - start, MAX_ROUND_TRIP);
    for (let left = quiet; left >= 1;) {
      // After a stall the timer runs first, with the answers still unread.
      await new Promise((resolve) => setTimeout(() => setImmediate(resolve), left));
      left = Math.min(this.lastAnswer + quiet, start + MAX_WAIT) - performance.now();
    }
    this.end = Math.max(this.end, performance.now() + quiet);
  }
}

import { MoleculerRetryableError } from "../core/errors";
import { MB } from "../transporters/limits";
import type { Entry, EventStore } from "./store";
import { isUnavailable } from "./store-errors";

/** Events, and their bytes, that may await the store's answer before more are refused. */
const MAX_UNANSWERED = 200_000;
const MAX_UNANSWERED_BYTES = 256 * MB;

/** Milliseconds for which an event with an ID is sent again after a failure. */
const RESEND_TIME = 5000;
const RESEND_DELAY = 100;

/** Stores a node's events in the order given, with a bound on those that are under way. */
export class Appender {
  private count = 0;
  private bytes = 0;
  /** Events that wait for the store to be prepared, which only the first use has to. */
  private waiting: ((failure?: Error) => void)[] | undefined;
  private isPrepared = false;
  private isStopped = false;

  constructor(
    private readonly store: EventStore,
    private readonly prepare: () => Promise<void>,
  ) {}

  /** Resolves false if an event with this `id` was stored before. */
  async append(entry: Entry, id: string | undefined): Promise<boolean> {
    const size = entry.body.length;
    if (this.count >= MAX_UNANSWERED || this.bytes + size > MAX_UNANSWERED_BYTES) {
      const message = `${this.count} durable events of ${this.bytes} bytes await the store already. Await each emit, or send fewer at once.`;
      throw new MoleculerRetryableError(message, 429, "QUEUE_FULL");
    }
    this.count++;
    this.bytes += size;
    try {
      return await (this.isPrepared ? this.send(entry, id) : this.sendLater(entry, id));
    } finally {
      this.count--;
      this.bytes -= size;
    }
  }

  /** Sends nothing again from now on. */
  stop(): void {
    this.isStopped = true;
  }

  private sendLater(entry: Entry, id: string | undefined): Promise<boolean> {
    if (this.waiting === undefined) {
      const waiting = (this.waiting = [] as ((failure?: Error) => void)[]);
      const proceed = (failure?: Error): void => {
        this.waiting = undefined;
        this.isPrepared = failure === undefined;
        for (const each of waiting) each(failure);
      };
      this.prepare().then(() => proceed(), proceed);
    }
    return new Promise((resolve, reject) => {
      this.waiting!.push((failure) => (failure ? reject(failure) : resolve(this.send(entry, id))));
    });
  }

  private send(entry: Entry, id: string | undefined): Promise<boolean> {
    const sent = this.store.append(entry, id);
    if (id === undefined) return sent;
    const deadline = performance.now() + RESEND_TIME;
    return sent.catch((error: unknown) => this.resend(entry, id, deadline, error));
  }

  /** Whether a failed attempt was stored is not known, so only an event with an ID can go again. */
  private async resend(entry: Entry, id: string, until: number, error: unknown): Promise<boolean> {
    while (isUnavailable(error) && !this.isStopped && performance.now() < until) {
      await new Promise((resolve) => setTimeout(resolve, RESEND_DELAY));
      try {
        // If it counts as a duplicate now, it is the duplicate of this very emit.
        await this.store.append(entry, id);
        return true;
      } catch (failure) {
        error = failure;
      }
    }
    throw error;
  }
}

import { atMost } from "../core/at-most";
import { messageOf } from "../core/errors";
import type { Logger } from "../core/logger";
import type { ServerTransporter } from "../transporters/server/server-transporter";
import { unavailable } from "./store-errors";

/** Milliseconds that a command waits for a connection. */
const WAIT_TIME = 5000;

/** Milliseconds that a feed which is ending waits for the server. */
export const ENDING_TIME = 1500;

interface Waiter<C> {
  proceed(connection: C): void;
  fail(error: Error): void;
}

/**
 * A store's connection to its server. A transporter of its own makes and keeps it, so URLs, logins,
 * TLS, pings and reconnecting are those of the transporter. `C` is the library's client.
 */
export class Link<C> {
  /** Hears of a message that the server would not take. */
  onRefused: ((topic: string, error: Error) => void) | undefined;
  private readonly waiters = new Set<Waiter<C>>();
  private readonly watchers = new Set<(isUp: boolean) => void>();
  private opened: Promise<void> | undefined;
  private isUp = false;
  private isClosed = false;

  constructor(
    readonly transporter: ServerTransporter,
    private readonly logger: Logger,
  ) {}

  /** The connection, while there is one. */
  get current(): C | undefined {
    return this.isUp ? (this.transporter.native as C | undefined) : undefined;
  }

  /** Resolves once connected for the first time. */
  open(): Promise<void> {
    if (this.isClosed) return Promise.reject(unavailable("the broker has stopped"));
    return (this.opened ??= this.transporter
      .connect({
        logger: this.logger,
        disconnected: () => this.changed(false),
        reconnected: () => this.changed(true),
        undelivered() {},
        refused: (topic, error) => this.onRefused?.(topic, error),
      })
      .then(
        () => this.changed(true),
        (error: Error) => {
          this.opened = undefined;
          error.message = `The event store cannot connect. ${messageOf(error)}`;
          this.failWaiters(error);
          throw error;
        },
      ));
  }

  /** Calls `watcher` whenever the connection comes or goes. Returns the function that ends this. */
  watch(watcher: (isUp: boolean) => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Runs `work` as soon as there is a connection. Those that have to wait keep their order. */
  use<T>(work: (connection: C) => Promise<T>): Promise<T> {
    const { current } = this;
    if (current !== undefined) return work(current);
    if (this.isClosed) return Promise.reject(unavailable("the broker has stopped"));
    this.open().catch(() => {});
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        clearTimeout(timer);
        this.waiters.delete(waiter);
      };
      const waiter: Waiter<C> = {
        proceed(connection) {
          leave();
          resolve(work(connection));
        },
        fail(error) {
          leave();
          reject(error);
        },
      };
      const timer = setTimeout(
        () => waiter.fail(unavailable(`there was no connection within ${WAIT_TIME} ms`)),
        WAIT_TIME,
      );
      this.waiters.add(waiter);
    });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.failWaiters(unavailable("the broker has stopped"));
    this.isUp = false;
    await this.transporter.disconnect();
    this.changed(false);
    if (this.opened) await atMost(ENDING_TIME, this.opened);
  }

  private changed(isUp: boolean): void {
    this.isUp = isUp && !this.isClosed;
    const { current } = this;
    if (current !== undefined) for (const waiter of this.waiters) waiter.proceed(current);
    for (const watcher of this.watchers) watcher(this.isUp);
  }

  private failWaiters(error: Error): void {
    for (const waiter of this.waiters) waiter.fail(error);
  }
}

import { setTimeout as sleep } from "node:timers/promises";
import { atMost } from "../../core/at-most";
import type { Discoverer, Entry } from "../../core/discoverer";
import { BrokerOptionsError, messageOf } from "../../core/errors";
import type { Lifetime } from "../../core/lifetime";
import type { Connection } from "../connection";
import type { StoreReader } from "./store-reader";

/** Milliseconds between attempts to reach a store that has failed. */
const RETRY_INTERVAL = 250;

/** Milliseconds for which starting and stopping wait for the store, or for the nodes that it lists. */
const PATIENCE = 1000;

/** Keeps this node's entry in a discoverer's store, and has the others' read, once every heartbeat. */
export class StorePresence {
  /** Hears of each round that fails once the node has joined. */
  onFailure: ((error: unknown) => void) | undefined = undefined;
  /** Whether the last round succeeded. */
  private isHealthy = false;
  private isRunning = false;
  private timer: NodeJS.Timeout | undefined = undefined;
  private running: Promise<unknown> = Promise.resolve();
  /** When a round last succeeded, on the `performance.now()` clock. */
  private succeededAt = -Infinity;
  private queued: Promise<void> | undefined = undefined;

  /** `interval` is in milliseconds. */
  constructor(
    private readonly connection: Connection,
    private readonly discoverer: Discoverer,
    private readonly reader: StoreReader,
    private readonly entry: () => Entry,
    private readonly interval: number,
  ) {}

  /** Resolves once the store has been written and read. It waits while the store is unreachable. */
  async start(lifetime: Lifetime): Promise<void> {
    const { discoverer, connection } = this;
    const cancel = (): void => discoverer.close();
    lifetime.onAbort(cancel);
    try {
      for (; !this.isHealthy; await sleep(this.isHealthy ? 0 : RETRY_INTERVAL)) {
        if (lifetime.reason !== undefined) throw lifetime.reason;
        try {
          await atMost(PATIENCE, (await this.exchange()).answered);
          this.isHealthy = true;
        } catch (error) {
          const message = `The discoverer cannot use ${discoverer.address}: ${messageOf(error)}`;
          if (discoverer.isMistake(error)) throw new BrokerOptionsError(message);
          if (lifetime.reason === undefined) connection.warn("discoverer", message);
        }
      }
    } finally {
      lifetime.offAbort(cancel);
    }
    this.isRunning = true;
    this.schedule();
  }

  /**
   * Returns whether the store has carried the last heartbeat. If it is away or slow, the nodes are
   * asked directly, so that its trouble never looks like theirs.
   */
  carriesHeartbeat(): boolean {
    if (this.isHealthy && performance.now() - this.succeededAt < 1.5 * this.interval) return true;
    this.reader.probe();
    return false;
  }

  /** Runs a round now, or after the one that is under way. Resolves when it ends, or takes too long. */
  refresh(): Promise<void> {
    if (!this.isRunning) return Promise.resolve();
    return (this.queued ??= atMost(
      PATIENCE,
      (this.running = this.running.then(() => this.round())),
    ));
  }

  /** Deletes this node's entry, if the store answers in time. Else its lease runs out. */
  async stop(): Promise<void> {
    const { discoverer, connection } = this;
    const mayAnswer = this.isHealthy;
    this.isRunning = this.isHealthy = false;
    clearTimeout(this.timer);
    let isLate = false;
    const remove = (): unknown => isLate || discoverer.remove(connection.localNode());
    if (mayAnswer) await atMost(PATIENCE, this.running.then(remove));
    isLate = true;
    discoverer.close();
    await this.running;
    this.reader.reset();
  }

  private async exchange(): Promise<{ answered: Promise<unknown> }> {
    const node = this.connection.localNode();
    const tooLarge = (reason: string): void => {
      const message = `Moleculer nodes cannot find this node in ${this.discoverer.address}: ${reason}`;
      this.connection.warn("stored too large", message);
    };
    // The first description has no services yet. If even that is too large, the start fails.
    await this.discoverer.write(node, { ...this.entry(), ...(this.isRunning && { tooLarge }) });
    const start = performance.now();
    const reading = await this.reader.read(node);
    this.succeededAt = performance.now();
    this.connection.watcher?.collected?.(this.succeededAt - start);
    return reading;
  }

  private async round(): Promise<void> {
    const { connection, discoverer } = this;
    this.queued = undefined;
    clearTimeout(this.timer);
    if (!this.isRunning) return;
    try {
      (await this.exchange()).answered.catch((error: unknown) => {
        connection.warn("stored", `Could not list a node: ${messageOf(error)}`);
      });
      if (!this.isRunning) return;
      if (!this.isHealthy) connection.logger.info(`The discoverer has ${discoverer.address} back.`);
      this.isHealthy = true;
    } catch (error) {
      if (!this.isRunning) return;
      this.isHealthy = false;
      const message = `The discoverer cannot use ${discoverer.address}, so the nodes ask each other instead: ${messageOf(error)}`;
      connection.warn("discoverer", message);
      this.onFailure?.(error);
    }
    this.schedule();
  }

  private schedule(): void {
    const delay = this.isHealthy ? this.interval : Math.min(this.interval, 4 * RETRY_INTERVAL);
    this.timer = setTimeout(() => void this.refresh(), delay);
  }
}

import { BrokerDisconnectedError } from "../../core/errors";
import type { TransporterEvents } from "../../core/transporter";
import type { BaseTransporter, Queue } from "./transporter";

/** Milliseconds between attempts to connect. */
const RETRY_DELAY = 5000;

/** Drives the connection of a user's own transporter: it connects, subscribes, and does so again. */
export class OwnConnection {
  /** Those of the server's queues that this node is to be in. */
  readonly queues = new Set<Queue>();
  private readonly topics: { cmd: string; nodeID?: string }[] = [];
  private subscribed = 0;
  private subscribing: Promise<unknown> = Promise.resolve();
  private balancing: Promise<void> = Promise.resolve();
  private isRebalanceDue = false;
  private events: TransporterEvents | undefined;
  private first: { resolve(): void; reject(error: Error): void } | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly tx: BaseTransporter) {}

  /** Resolves once the transporter has called `onConnected`. */
  connect(events: TransporterEvents): Promise<void> {
    this.events = events;
    return new Promise((resolve, reject) => {
      this.first = { resolve, reject };
      void this.attempt();
    });
  }

  /** With `wasReconnect`, the transporter's client has renewed the subscriptions itself. */
  async onConnected(wasReconnect?: boolean): Promise<void> {
    const { first, events } = this;
    this.first = undefined;
    if (first !== undefined) return first.resolve();
    if (!wasReconnect) this.subscribed = 0;
    if (!wasReconnect && this.queues.size > 0) void this.rebalance();
    events?.disconnected();
    await this.flush();
    events?.reconnected();
  }

  subscribe(cmd: string, nodeID: string | undefined): void {
    this.topics.push(nodeID === undefined ? { cmd } : { cmd, nodeID });
  }

  /** Joins one of the server's queues, and returns what leaves it. */
  join(queue: Queue): () => Promise<void> {
    this.queues.add(queue);
    void this.rebalance();
    return () => (this.queues.delete(queue), this.rebalance());
  }

  /** Resolves once every subscription is in force. */
  async flush(): Promise<void> {
    const added = this.topics.slice(this.subscribed);
    this.subscribed = this.topics.length;
    if (added.length > 0) this.subscribing = this.tx.makeSubscriptions(added);
    await Promise.all([this.subscribing, this.balancing]);
  }

  async disconnect(): Promise<void> {
    if (this.events === undefined) return;
    clearTimeout(this.timer);
    this.first?.reject(new BrokerDisconnectedError());
    this.events = this.first = this.timer = undefined;
    this.queues.clear();
    this.topics.length = this.subscribed = 0;
    await this.tx.disconnect();
  }

  /** Has the transporter renew its queues, once for all changes of a turn. It never rejects. */
  private rebalance(): Promise<void> {
    if (this.isRebalanceDue) return this.balancing;
    this.isRebalanceDue = true;
    return (this.balancing = this.balancing.then(async () => {
      this.isRebalanceDue = false;
      try {
        if (this.events !== undefined) await this.tx.makeBalancedSubscriptions();
      } catch (error) {
        this.events?.logger.error("The transporter could not join its queues.", error);
      }
    }));
  }

  private async attempt(): Promise<void> {
    const retry = (error: unknown): void => {
      if (this.events === undefined || this.timer !== undefined) return;
      this.events.logger.warn("The transporter cannot connect, and will try again.", error);
      this.timer = setTimeout(() => void this.attempt(), RETRY_DELAY);
    };
    this.timer = undefined;
    try {
      await this.tx.connect(retry);
    } catch (error) {
      retry(error);
    }
  }
}

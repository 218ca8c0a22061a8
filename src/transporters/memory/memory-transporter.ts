import { AsyncResource } from "node:async_hooks";
import { BrokerDisconnectedError, BrokerOptionsError } from "../../core/errors";
import { findProblem, objectRule } from "../../core/settings";
import type {
  MessageListener,
  Transporter,
  TransporterEvents,
  Unsubscribe,
} from "../../core/transporter";
import { checkRoom, MAX_PAYLOAD_RULE, MB } from "../limits";
import { type MemoryNetwork, networkOf, type Tap } from "./memory-network";

/** Options of the memory transporter. */
export interface MemoryTransporterOptions {
  /** Only transporters given the same name or object hear each other. Default: one for the process. */
  network?: object | string;
  /** Largest message in bytes. Default 1 MB, as on a NATS server. */
  maxPayload?: number;
}

const OPTIONS = objectRule({
  network: {
    accepts: (value) => typeof value === "string" || Object(value) === value,
    expected: "a name or an object",
  },
  maxPayload: MAX_PAYLOAD_RULE,
});

/** The time from connecting to losing the connection; what was sent to an earlier one is lost. */
interface Connection {
  readonly taps: Map<Tap, Tap>;
}

/** Carries real packets between the brokers of one process, with no server. */
export class MemoryTransporter implements Transporter {
  readonly maxPayload: number;
  readonly hasQueueGroups = true;
  readonly discoveryTime = 0;
  readonly eventStore: NonNullable<Transporter["eventStore"]>;
  private readonly network: MemoryNetwork;
  private readonly subscriptions = new Set<Tap>();
  // Listeners must not run in the asynchronous context of whoever happened to publish.
  private readonly scope = new AsyncResource("IsomerMemoryTransporter");
  private events: TransporterEvents | undefined;
  private connection: Connection | undefined;
  private connecting: { resolve(): void; reject(error: Error): void } | undefined;
  private isCut = false;

  constructor(options: MemoryTransporterOptions = {}) {
    const problem = findProblem("transporter.options", options, OPTIONS);
    if (problem) throw new BrokerOptionsError(problem);
    this.network = networkOf(options.network ?? "");
    this.maxPayload = options.maxPayload ?? MB;
    this.eventStore = () => ({
      type: "memory",
      options: { ...options, network: options.network ?? "" },
    });
  }

  async connect(events: TransporterEvents): Promise<void> {
    if (this.events)
      throw new BrokerOptionsError("This transporter is in use. Give each broker its own.");
    this.events = events;
    if (!this.isCut) return this.open();
    await new Promise<void>((resolve, reject) => (this.connecting = { resolve, reject }));
  }

  disconnect(): Promise<void> {
    this.connecting?.reject(
      new BrokerDisconnectedError("The transporter was stopped before it had connected."),
    );
    this.connecting = this.events = undefined;
    this.close();
    this.subscriptions.clear();
    return new Promise((resolve) => this.network.later(resolve));
  }

  subscribe(topic: string, listener: MessageListener, queue?: string): Unsubscribe {
    const subscription = { topic, queue, receive: listener };
    this.subscriptions.add(subscription);
    if (this.connection) this.attach(subscription, this.connection);
    return () => {
      this.subscriptions.delete(subscription);
      const tap = this.connection?.taps.get(subscription);
      this.connection?.taps.delete(subscription);
      if (tap) this.network.remove(tap);
      return new Promise((resolve) => this.network.later(resolve));
    };
  }

  publish(topic: string, data: Buffer | string, receipt?: string): void {
    const { connection, network } = this;
    if (!connection) throw new BrokerDisconnectedError();
    const bytes = typeof data === "string" ? Buffer.from(data) : data;
    checkRoom(bytes.length, this.maxPayload, network.unsent);
    if (network.send(topic, bytes) || receipt === undefined) return;
    network.later(() => {
      if (this.connection !== connection) return;
      this.scope.runInAsyncScope(() => this.events?.undelivered(receipt));
    });
  }

  /** Also waits for the answers that the messages set off, for up to 50 turns of the event loop. */
  async flush(): Promise<void> {
    const { connection } = this;
    if (connection) await this.network.settled();
    if (!connection || this.connection !== connection) throw new BrokerDisconnectedError();
  }

  /** Simulates a lost connection until `restore`. Messages on their way to this node are lost. */
  cut(): void {
    this.isCut = true;
    if (!this.connection) return;
    this.close();
    this.events?.disconnected();
  }

  /** Ends the outage that `cut` began. */
  restore(): void {
    this.isCut = false;
    const { events, connecting } = this;
    if (!events || this.connection) return;
    this.connecting = undefined;
    this.open();
    if (connecting) connecting.resolve();
    else events.reconnected();
  }

  private open(): void {
    this.connection = { taps: new Map() };
    for (const subscription of this.subscriptions) this.attach(subscription, this.connection);
  }

  private close(): void {
    for (const tap of this.connection?.taps.values() ?? []) this.network.remove(tap);
    this.connection = undefined;
  }

  private attach(subscription: Tap, connection: Connection): void {
    const tap: Tap = {
      ...subscription,
      receive: (data) => {
        if (this.connection !== connection) return;
        this.scope.runInAsyncScope(() => subscription.receive(data));
      },
    };
    connection.taps.set(subscription, tap);
    this.network.add(tap);
  }
}

import type { Broker } from "../../core/broker";
import type { Mistakes } from "../../core/mistakes";
import { BrokerOptionsError, MoleculerError } from "../../core/errors";
import type { Transporter } from "../../core/transporter";
import { EventCodec } from "../../durable/format";
import { addGauges, type DurableGroup } from "../../durable/gauges";
import { KeyWatch } from "../../durable/key-watch";
import { Runtime } from "../../durable/runtime";
import { chooseStore, type StoreChoice } from "../../durable/stores";
import { createSerializer } from "../../serializers";

/** The durable handlers and schedules of one running service. */
export interface Worker {
  begin(): void;
  /** Takes on nothing new. Resolves once what was on its way has arrived. */
  pause(): Promise<void>;
  /** The IDs of its subscriptions. */
  readonly subscriptions: readonly string[];
}

/** One broker's part in durable events and schedules. It opens the store when that is first needed. */
export class DurableNode {
  readonly keys: KeyWatch;
  private readonly choice: StoreChoice | undefined;
  private readonly workers = new Set<Worker>();
  private runtime: Runtime | undefined;
  private hasGauges = false;
  private isWorking = false;

  /** Throws `BrokerOptionsError` if the option `eventStore` is wrong. */
  constructor(
    private readonly broker: Pick<Broker, "options" | "state" | "getLogger" | "metrics"> & {
      readonly mistakes: Mistakes;
    },
    transporter: Transporter | undefined,
  ) {
    const { eventStore, namespace } = broker.options;
    this.keys = new KeyWatch(broker.mistakes);
    this.choice = chooseStore(eventStore, transporter, {
      namespace,
      logger: broker.getLogger("store"),
    });
  }

  /** Whether there is a store to use. */
  get hasStore(): boolean {
    return this.choice !== undefined;
  }

  /** The subscriptions that this node serves. */
  get subscriptions(): string[] {
    return [...this.workers].flatMap(({ subscriptions }) => subscriptions);
  }

  /** Throws if there is no store, or the broker is not running. */
  use(): Runtime {
    return (this.runtime ??= this.open());
  }

  /** Every group that the store knows, by group and event. */
  async groups(): Promise<DurableGroup[]> {
    const { store, retention } = this.use();
    const groups = (await store.backlogs()).map(async ({ subscription, lag, deadLetters }) => {
      const { group, pattern: event } = subscription;
      return { group, event, lag, deadLetters, dropped: await retention.droppedOf(subscription) };
    });
    const label = ({ group, event }: DurableGroup): string => `${group} ${event}`;
    return (await Promise.all(groups)).sort((a, b) => (label(a) < label(b) ? -1 : 1));
  }

  /** While the broker starts, work waits: a backlog must not meet services that are not there yet. */
  add(worker: Worker): void {
    this.workers.add(worker);
    if (this.isWorking) worker.begin();
  }

  remove(worker: Worker): void {
    this.workers.delete(worker);
  }

  /** Every service has started. */
  begin(): void {
    this.isWorking = true;
    for (const worker of this.workers) worker.begin();
  }

  /** The broker is stopping. Resolves once the events that were on their way are running. */
  async pause(): Promise<void> {
    this.isWorking = false;
    await Promise.all(Array.from(this.workers, (worker) => worker.pause()));
  }

  /** Every service has stopped. */
  async close(): Promise<void> {
    const { runtime } = this;
    this.runtime = undefined;
    await runtime?.close();
  }

  private open(): Runtime {
    const { choice, broker } = this;
    const { options, state, mistakes, metrics } = broker;
    if (choice === undefined) {
      throw new BrokerOptionsError(
        "Durable events and schedules need a store, and this transporter has none. Set the option 'eventStore' to a nats:// or redis:// URL.",
      );
    }
    if (state === "created" || state === "stopped") {
      const message = `The event store is closed, because the broker ${state === "created" ? "has not started. Await start() first" : "has stopped"}.`;
      throw new MoleculerError(message, 503, "BROKER_STOPPED");
    }
    if (choice.isIsolated) {
      mistakes.report(
        "The event store is in this node's memory, so other nodes miss its durable events and run its schedules too. Set the option 'eventStore' to a nats:// or redis:// URL.",
      );
    }
    const codec = new EventCodec(createSerializer(options.serializer), mistakes);
    const runtime = new Runtime(choice, codec);
    if (metrics !== undefined && !this.hasGauges) addGauges(metrics.registry, () => this.groups());
    this.hasGauges = true;
    return runtime;
  }
}

import type { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { type Cacher, createCacher } from "../cachers";
import { Activity } from "../core/activity";
import { Alarms } from "../core/alarms";
import type { Broker } from "../core/broker";
import { Context } from "../core/context";
import type { Logger } from "../core/logger";
import { CLIENT, ipAddresses } from "../core/node-facts";
import type { Values } from "../core/records";
import { createLoggerFactory } from "../logging/logger-factory";
import { Metrics } from "../observability/metrics";
import { Statistics } from "../observability/statistics";
import { createTracing } from "../observability/tracing";
import type { Cluster } from "../protocol/cluster";
import { Node, type NodeInfo } from "../registry/node";
import { Registry } from "../registry/registry";
import { RegistryWaits } from "../registry/registry-waits";
import { createStrategy } from "../registry/strategies";
import { ParamsValidator } from "../validation/params-validator";
import type { ResolvedOptions } from "./options";
import { plainData } from "./services/plain-data";

/** Where a broker is in its life. A stopped broker can start again. */
export type BrokerState = "created" | "starting" | "started" | "stopping" | "stopped";

/** The state and the parts that one broker's calls, events and services share. */
export class Parts {
  state: BrokerState = "created";
  /** Undefined without a transporter. */
  cluster: Cluster | undefined = undefined;
  /** Holds the running handler's context, once an injected client needs it. */
  ambient: AsyncLocalStorage<Context | undefined> | undefined = undefined;
  readonly nodeID: string;
  readonly getLogger: (module: string, bindings?: Values) => Logger;
  readonly logger: Logger;
  readonly activity = new Activity();
  readonly alarms = new Alarms();
  readonly registry: Registry;
  readonly waits: RegistryWaits;
  readonly cacher: Cacher | undefined;
  readonly validator: ParamsValidator | undefined;
  readonly tracing: ReturnType<typeof createTracing>;
  readonly metrics: Metrics | undefined;
  readonly statistics: Statistics | undefined;
  private readonly ContextClass: new (broker: Broker) => Context;

  constructor(
    readonly broker: Broker,
    readonly options: ResolvedOptions,
  ) {
    const { nodeID, namespace } = options;
    this.nodeID = nodeID;
    this.getLogger = createLoggerFactory(options, { nodeID, namespace });
    this.logger = this.getLogger("broker");
    this.ContextClass = options.ContextFactory ?? Context;

    const { strategy, strategyOptions } = options.registry;
    createStrategy(strategy, strategyOptions);
    const node = new Node(nodeID, true, this.describeNode());
    this.registry = new Registry(node, () => createStrategy(strategy, strategyOptions));
    this.waits = new RegistryWaits(this.registry);

    this.cacher = createCacher(options.cacher);
    this.cacher?.init({ namespace, logger: this.getLogger("cacher") });
    this.validator = options.validation ? new ParamsValidator(options.validator) : undefined;
    this.tracing = createTracing(options.tracing, nodeID);
    this.statistics = options.statistics ? new Statistics() : undefined;
    this.metrics = options.metrics.enabled
      ? new Metrics({ rate: options.metricsRate, nodeID, namespace, countNodes: this.countNodes })
      : undefined;
  }

  createContext(): Context {
    return new this.ContextClass(this.broker);
  }

  /**
   * Runs `work` with `ctx` as what injected clients continue. With none, hooks and the timers that
   * they start do not take on the meta and deadline of a handler that happened to cause them.
   */
  within<T>(ctx: Context | undefined, work: () => T): T {
    return this.ambient === undefined ? work() : this.ambient.run(ctx, work);
  }

  /** What this node says about itself, under a new instance ID. */
  describeNode(): NodeInfo {
    return {
      instanceID: randomUUID(),
      seq: 1,
      hostname: hostname(),
      ipList: ipAddresses(),
      client: CLIENT,
      metadata: plainData(this.options.metadata) as Values,
    };
  }

  /** Whether a handler of this node goes before those of other nodes. */
  prefersLocal(): boolean {
    const { cluster } = this;
    if (cluster?.connected !== true) return true;
    return this.options.registry.preferLocal && this.state !== "stopping";
  }

  private readonly countNodes = (): { available: number; unavailable: number } => {
    const nodes = [...this.registry.nodes.values()];
    const available = nodes.filter((node) => node.available).length;
    return { available, unavailable: nodes.length - available };
  };
}

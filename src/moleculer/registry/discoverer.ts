import defaultsDeep from "lodash/defaultsDeep";
import { lacks } from "../common/absent";
import type { Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import type { Node } from "./node";

/** Seconds between looks for nodes that have been offline too long. */
const SWEEP_INTERVAL = 60;

/** Options of every discoverer. Times are in seconds. */
export interface DiscovererOptions {
  /** Default: the broker's. */
  heartbeatInterval?: number | null;
  /** Default: the broker's. */
  heartbeatTimeout?: number | null;
  /** True keeps a silent node listed. Default false. */
  disableHeartbeatChecks?: boolean;
  /** True keeps offline nodes in the registry, up to 10,000. Default false. */
  disableOfflineNodeRemoving?: boolean;
  /** How long an offline node stays in the registry. Default 600. */
  cleanOfflineNodesTimeout?: number;
  [option: string]: Loose;
}

/**
 * Finds other nodes. Extend it, with `discoverNode`, `discoverAllNodes` and `sendLocalNodeInfo`, for
 * another store. The engine finds nodes through the transporter as well.
 */
export class BaseDiscoverer {
  opts: DiscovererOptions;
  Promise: PromiseConstructor = Promise;
  registry!: Broker["registry"];
  broker!: Broker;
  logger!: Broker["logger"];
  transit: Broker["transit"];
  localNode!: Node;
  heartbeatTimer: NodeJS.Timeout | null = null;
  /** Always null: the engine notices silence. */
  checkNodesTimer = null;
  offlineTimer: NodeJS.Timeout | null = null;

  constructor(opts?: DiscovererOptions | null) {
    this.opts = defaultsDeep({}, opts, {
      ...{ heartbeatInterval: null, heartbeatTimeout: null, disableHeartbeatChecks: false },
      ...{ disableOfflineNodeRemoving: false, cleanOfflineNodesTimeout: 600 },
    });
  }

  init(registry: Broker["registry"]): void {
    const { broker, nodes } = registry;
    const { transit, options, localBus } = broker;
    const logger = broker.getLogger("Discovery");
    Object.assign(this, { registry, broker, logger, transit, Promise: broker.Promise });
    this.localNode = nodes.localNode;
    this.opts.heartbeatInterval ??= options.heartbeatInterval;
    this.opts.heartbeatTimeout ??= options.heartbeatTimeout;
    if (transit) {
      localBus.on("$transporter.connected", () => this.startHeartbeatTimers());
      localBus.on("$transporter.disconnected", () => this.stopHeartbeatTimers());
    }
    this.registerMoleculerMetrics();
  }

  async stop(): Promise<void> {
    this.stopHeartbeatTimers();
  }

  registerMoleculerMetrics(): void {}

  startHeartbeatTimers(): void {
    this.stopHeartbeatTimers();
    const { heartbeatInterval: interval, cleanOfflineNodesTimeout: patience } = this.opts;
    const sweep = Math.min(patience || SWEEP_INTERVAL, SWEEP_INTERVAL);
    this.offlineTimer = setInterval(() => this.checkOfflineNodes(), sweep * 1000).unref();
    const base = BaseDiscoverer.prototype;
    // The engine sends the usual heartbeat.
    if (!(interval! > 0) || (this.beat === base.beat && this.sendHeartbeat === base.sendHeartbeat))
      return;
    const beat = async (): Promise<unknown> => this.beat();
    const warn = (error: unknown): void => this.logger.warn("Could not send a heartbeat.", error);
    this.heartbeatTimer = setInterval(() => void beat().catch(warn), interval! * 1000).unref();
  }

  stopHeartbeatTimers(): void {
    for (const timer of [this.heartbeatTimer, this.offlineTimer]) if (timer) clearInterval(timer);
    this.heartbeatTimer = this.offlineTimer = null;
  }

  beat(): Promise<Loose> {
    return this.sendHeartbeat();
  }

  async sendHeartbeat(): Promise<Loose> {
    await this.transit?.sendHeartbeat();
  }

  /** Drops the nodes that have been offline for `cleanOfflineNodesTimeout`. */
  checkOfflineNodes(): void {
    const { disableOfflineNodeRemoving, cleanOfflineNodesTimeout: patience } = this.opts;
    if (disableOfflineNodeRemoving || !patience) return;
    const { nodes } = this.registry;
    for (const { id, available, offlineSince } of nodes.toArray()) {
      if (!available && process.uptime() - offlineSince! > patience) nodes.delete(id);
    }
  }

  /** Call it with each heartbeat that the store has. It asks for a description that is news. */
  heartbeatReceived(nodeID: string, beat: Fields): void {
    const node = this.registry.nodes.get(nodeID);
    if (node?.local) return;
    const isCurrent =
      node?.available === true &&
      (beat.seq ?? node.seq) === node.seq &&
      String(node.instanceID).startsWith(beat.instanceID ?? "");
    if (isCurrent) return this.broker.engine.link?.takeIn("HEARTBEAT", nodeID, beat);
    Promise.resolve(this.discoverNode(nodeID)).catch((error: unknown) =>
      this.logger.warn(`Could not discover '${nodeID}'.`, error),
    );
  }

  /** Call it with a node's description from the store. */
  processRemoteNodeInfo(nodeID: string, info: Fields): Node | undefined {
    return this.registry.processNodeInfo({ ...info, sender: nodeID });
  }

  /** Call it when the store has lost a node. */
  remoteNodeDisconnected(nodeID: string, _isUnexpected?: boolean): void {
    this.registry.nodes.disconnected(nodeID);
  }

  discoverNode(_nodeID: string): Promise<Loose> {
    throw lacking(this, "discoverNode");
  }

  discoverAllNodes(): Promise<Loose> {
    throw lacking(this, "discoverAllNodes");
  }

  /** Publishes `broker.getLocalNodeInfo()`, which has changed. */
  sendLocalNodeInfo(_nodeID?: string): Promise<Loose> {
    throw lacking(this, "sendLocalNodeInfo");
  }

  /** This node is about to leave. The engine says goodbye through the transporter. */
  async localNodeDisconnected(): Promise<Loose> {}
}

lacks(
  BaseDiscoverer,
  "discoverer",
  { methods: "disableHeartbeat", instead: "Set 'heartbeatInterval' to 0." },
  { methods: "checkRemoteNodes", instead: "Set 'heartbeatTimeout' or 'disableHeartbeatChecks'." },
);

function lacking(discoverer: object, method: string): Error {
  return new Error(`The discoverer ${discoverer.constructor.name} lacks ${method}().`);
}

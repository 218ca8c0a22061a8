import type { Transporter } from "../../core/transporter";
import { isName, NAME_RULE } from "../../core/names";
import { lacks } from "../common/absent";
import { MoleculerClientError, RequestRejectedError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import { unsupported } from "../common/part-table";
import { toEngineContext } from "../engine/contexts";
import type { Engine } from "../engine/engine";
import { TransporterAdapter } from "./adapter";
import { type Packet, PACKET_EVENT, PACKET_REQUEST, PACKET_RESPONSE } from "./packets";
import { fromEngineError, type PendingRequest, Requests } from "./requests";
import type { BaseTransporter, Queue } from "./transporter";
import { BuiltInTransporter, isUnchanged, Transporters } from "./transporters";

const WIRE_HOOKS = [
  "transitPublish",
  "transitMessageHandler",
  "transporterSend",
  "transporterReceive",
];

/** Milliseconds that `sendPing` waits for an answer. */
const PING_TIMEOUT = 10_000;

const FAILURES: Record<string, string> = {
  [PACKET_REQUEST]: "failedSendRequestPacket",
  [PACKET_RESPONSE]: "failedSendResponsePacket",
  [PACKET_EVENT]: "failedSendEventPacket",
};

/** The answer to a ping. Times are in milliseconds. */
export interface PongResponse {
  nodeID: string;
  elapsedTime: number;
  timeDiff: number;
}

/** The broker's way to other nodes, as programs for Moleculer know it. The engine does the work. */
export class Transit {
  readonly nodeID: string;
  readonly logger: Broker["logger"];
  connected = false;
  /** True from the first connection until the broker stops. */
  isReady = false;
  /** @internal What the engine is to use. */
  readonly transporter: Transporter;
  private readonly adapter: TransporterAdapter | undefined;
  private engine!: Engine;
  private requests!: Requests;

  /** `opts` is the broker option `transit`. */
  constructor(
    readonly broker: Broker,
    readonly tx: BaseTransporter,
    readonly opts: Fields,
  ) {
    this.nodeID = broker.nodeID;
    this.logger = broker.getLogger("transit");
    tx.init(
      this,
      (type: string, packet: Packet) => this.messageHandler(type, packet),
      (wasReconnect?: boolean) => this.adapter?.onConnected(wasReconnect),
    );
    const hooked = broker.middlewares.list.filter((each) => WIRE_HOOKS.some((hook) => each[hook]));
    if (hooked.length === 0 && isUnchanged(tx)) {
      this.transporter = tx.carrier;
      return;
    }
    if (tx instanceof Transporters.TCP) {
      // Its gossip would go round the hooks, and it reads the packets that they change.
      const instead = "Use its own option 'tls', or a transporter with a server.";
      throw unsupported(
        "A transit hook, transporter hook or subclass of the TCP transporter",
        instead,
      );
    }
    const reasons = hooked
      .filter((each) => each.frames !== true)
      .map(({ name }) => name ?? "a middleware");
    if (!isUnchanged(tx)) reasons.push(tx.constructor.name);
    if (reasons.length > 0) {
      this.logger.warn(
        `Every packet must pass ${reasons.join(" and ")}, so this node uses neither frames nor links that resume.`,
      );
    }
    /* eslint-disable @typescript-eslint/unbound-method -- `wrapMethod` binds them */
    this.publish = broker.wrapMethod("transitPublish", this.publish, this);
    this.messageHandler = broker.wrapMethod("transitMessageHandler", this.messageHandler, this);
    tx.send = broker.wrapMethod("transporterSend", tx.send, tx);
    tx.receive = broker.wrapMethod("transporterReceive", tx.receive, tx, { reverse: true });
    /* eslint-enable */
    this.transporter = this.adapter = new TransporterAdapter(
      broker,
      this,
      tx,
      reasons.length === 0,
    );
  }

  get Promise(): Broker["Promise"] {
    return this.broker.Promise;
  }

  get metrics(): Broker["metrics"] {
    return this.broker.metrics;
  }

  get instanceID(): string {
    return this.broker.instanceID;
  }

  get discoverer(): Broker["registry"]["discoverer"] {
    return this.broker.registry.discoverer;
  }

  get errorRegenerator(): Broker["errorRegenerator"] {
    return this.broker.errorRegenerator;
  }

  /** True while a stopping broker still has its connection. */
  get disconnecting(): boolean {
    return this.broker.stopping && this.connected;
  }

  /** A snapshot of the calls that await an answer, by the ID of their context. */
  get pendingRequests(): Map<string, PendingRequest> {
    return new Map(Array.from(this.requests.pending.values(), (call) => [call.id, call]));
  }

  /** @internal The server's queues that a user's own transporter is to be in. */
  get queues(): Iterable<Queue> {
    return this.adapter?.own?.queues ?? [];
  }

  /** @internal How many calls await an answer. */
  get pendingCount(): number {
    return this.requests.pending.size;
  }

  /** @internal */
  attach(engine: Engine): void {
    this.engine = engine;
    this.requests = new Requests(this.broker, engine);
  }

  /** @internal The engine has gained or lost its connection. */
  setConnected(connected: boolean, isFinal: boolean): void {
    this.connected = connected;
    this.isReady = !isFinal;
    if (this.tx instanceof BuiltInTransporter) this.tx.connected = connected;
  }

  /** Sends a call to the node of `ctx`. */
  request(ctx: AnyContext): Promise<Loose> {
    return this.requests.send(ctx);
  }

  /** Gives up a call. Its node is told, if that is an Isomer node. */
  removePendingRequest(id: string, reason?: Error): void {
    const call = this.requests.pending.get(id);
    if (call === undefined) return;
    const site = { action: call.action!.name, nodeID: call.nodeID };
    call.lifetime.abort(reason ?? new RequestRejectedError(site));
  }

  /** Sends an event to the node of `ctx`, or with no endpoint to the queue of each of its groups. */
  async sendEvent(ctx: AnyContext): Promise<void> {
    const { events } = this.engine.link!;
    try {
      if (!isName(ctx.eventName)) {
        const message = `'${String(ctx.eventName)}' cannot go to other nodes: ${NAME_RULE}.`;
        throw new MoleculerClientError(message, 400, "INVALID_EVENT_NAME");
      }
      const own = toEngineContext(this.engine, ctx);
      if (ctx.endpoint) await events.send(own, ctx.nodeID!, ctx.eventGroups ?? undefined);
      else for (const group of ctx.eventGroups!) events.sendToQueue(own, group);
    } catch (thrown) {
      const error = fromEngineError(thrown as Error, ctx.nodeID);
      this.report(error, FAILURES[PACKET_EVENT]!);
      throw error;
    }
  }

  /** Asks a node to describe itself. */
  async discoverNode(nodeID: string): Promise<void> {
    if (isName(nodeID)) this.engine.link!.discover(nodeID);
  }

  /** Asks the nodes that are listed. The engine finds new ones by itself. */
  async discoverNodes(): Promise<void> {
    const others = this.broker.registry.nodes.toArray().filter(({ local }) => !local);
    await Promise.all(others.map(({ id }) => this.discoverNode(id)));
  }

  /** Tells the other nodes what has changed in this one's metadata and its services' settings. */
  async sendNodeInfo(_info?: Fields, _nodeID?: string): Promise<void> {
    if (this.broker.started) this.broker.offers.refresh();
  }

  /** Sends a heartbeat, beside the engine's regular ones. */
  async sendHeartbeat(_node?: object): Promise<void> {
    this.engine.link!.beat();
  }

  /** Pings one node, or all. Each answer raises `$node.pong`. */
  async sendPing(nodeID?: string): Promise<void> {
    for (const id of nodeID ? [nodeID] : this.engine.link!.peerIDs())
      void this.ping(id, PING_TIMEOUT);
  }

  /** @internal Null if the node is silent for `timeout` milliseconds. */
  async ping(nodeID: string, timeout: number): Promise<PongResponse | null> {
    const answer = isName(nodeID) ? await this.engine.link!.ping(nodeID, timeout) : null;
    const pong = answer && { ...answer, id: this.broker.generateUid() };
    if (pong) void this.broker.broadcastLocal("$node.pong", pong);
    return pong;
  }

  /** Sends a packet; the hook `transitPublish` wraps it. */
  publish(packet: Packet): Promise<Loose> {
    return this.tx.prepublish(packet);
  }

  /** Takes a packet; the hook `transitMessageHandler` wraps it. */
  messageHandler(type: string, packet: Packet): Promise<boolean> {
    if (this.adapter === undefined) {
      throw unsupported(
        "Calling transit.messageHandler()",
        "Use the hook 'transitMessageHandler'.",
      );
    }
    this.adapter.deliver(type, packet);
    return Promise.resolve(true);
  }

  /** @internal */
  unsent({ type, payload }: Packet, error: Error): void {
    this.report(error, FAILURES[type] ?? "failedProcessingPacket");
    if (type === PACKET_REQUEST) this.removePendingRequest(payload.id, error);
  }

  /** @internal Logs a failure, and raises `$transit.error`. */
  report(error: unknown, type: string): void {
    this.logger.error(`A packet was not passed on (${type}).`, error);
    void this.broker.broadcastLocal("$transit.error", { error, module: "transit", type });
  }
}

lacks(
  Transit,
  "transit",
  {
    methods: "connect afterConnect makeSubscriptions ready disconnect sendDisconnectPacket",
    instead: "Use 'broker.start()' and 'broker.stop()', and listen to '$transporter.*'.",
  },
  {
    methods: "requestHandler responseHandler eventHandler sendResponse sendPong processPong",
    instead: "Use the hooks 'transitMessageHandler' and 'transitPublish'.",
  },
  {
    methods: "_sendRequest removePendingRequestByNodeID",
    values: "pendingReqStreams pendingResStreams",
    instead: "Use the hook 'remoteAction', 'pendingRequests' or 'removePendingRequest'.",
  },
  {
    methods: "_createErrFromPayload _createPayloadErrorField",
    instead: "Set the option 'errorRegenerator'.",
  },
  {
    methods: "_handleIncomingRequestStream _handleIncomingResponseStream",
    instead: "Wrap 'ctx.stream', or the result, in the hook 'localAction' or 'remoteAction'.",
  },
  { methods: "registerMoleculerMetrics", instead: "Its metrics follow by themselves." },
);

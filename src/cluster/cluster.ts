import type { Activity } from "../core/activity";
import { atMost } from "../core/at-most";
import type { ServiceInfo } from "../core/descriptions";
import type { Discoverer } from "../core/discoverer";
import { RequestRejectedError } from "../core/errors";
import type { Lifetime } from "../core/lifetime";
import type { Logger } from "../core/logger";
import type { Mistakes } from "../core/mistakes";
import type { Serializer } from "../core/serializer";
import type { Transporter } from "../core/transporter";
import type { Registry } from "../registry/registry";
import { Codec } from "../wire/codec";
import { QUEUE_INDEX, Requester } from "./calls/requester";
import { type RequestServer, Responder } from "./calls/responder";
import { Connection, type Identity, type TrafficWatcher } from "./connection";
import { Evictions } from "./evictions";
import { Inbox, type PacketHandlers } from "./inbox";
import { Announcer } from "./membership/announcer";
import { CatalogReader } from "./membership/catalog-reader";
import { CatalogSender } from "./membership/catalog-sender";
import { CatchUp } from "./membership/catch-up";
import { FailureDetector } from "./membership/failure-detector";
import { Heartbeat } from "./membership/heartbeat";
import { Membership } from "./membership/membership";
import { CLAIM_RECEIPT } from "./membership/node-id-claim";
import { OwnServices } from "./membership/own-services";
import { QueueSubscriptions } from "./membership/queue-subscriptions";
import { Road } from "./membership/road";
import { type Notify, Roster } from "./membership/roster";
import { StorePresence } from "./membership/store-presence";
import { StoreReader } from "./membership/store-reader";
import { Admission } from "./overload/admission";
import { StartQueue } from "./overload/start-queue";
import type { Peer } from "./peer";
import type { Verdict } from "./peer-state";
import { Peers } from "./peers";
import { Pings, type Pong } from "./pings";
import { type EventServer, RemoteEvents } from "./remote-events";
import { Streams } from "./streams/streams";
import { Ticker } from "./ticker";

/** What the cluster needs from its broker. */
export interface ClusterHost extends RequestServer, EventServer {
  readonly registry: Registry;
  readonly activity: Activity;
  readonly getLogger: (module: string) => Logger;
  readonly notify: Notify;
  readonly mistakes: Mistakes;
  /** Another node evicted these cache key patterns, or may have. */
  readonly evicted: (patterns: readonly string[]) => void;
}

/** The broker's options that concern the cluster. The heartbeat's are in seconds. */
export interface ClusterOptions extends Identity {
  readonly heartbeatInterval: number;
  readonly heartbeatTimeout: number;
  readonly maxPendingCalls: number;
  readonly disableBalancer: boolean;
  readonly discoverer?: Discoverer;
}

/** The broker's way to other nodes. It builds the pieces of this folder, and says which hears what. */
export class Cluster {
  readonly requester: Requester;
  readonly events: RemoteEvents;
  readonly evictions: Evictions;
  private readonly hasQueues: boolean;
  private readonly connection: Connection;
  private readonly peers: Peers;
  private readonly inbox: Inbox;
  private readonly pings = new Pings();
  private readonly ticker = new Ticker((peer) => this.detector.owes(peer));
  private readonly startQueue = new StartQueue(() => this.peers.flush());
  private readonly streams: Streams;
  private readonly responder: Responder;
  private readonly roster: Roster;
  private readonly catalogs: CatalogReader;
  private readonly announcer: Announcer;
  private readonly membership: Membership;
  private readonly heartbeat: Heartbeat;
  private readonly detector: FailureDetector;
  private readonly road: Road;
  private readonly catchUp: CatchUp;
  private readonly presence: StorePresence | undefined;
  /** Whether the peers have been told of the services that this node started with. */
  private hasAnnounced = false;

  constructor(
    options: ClusterOptions,
    private readonly transporter: Transporter,
    serializer: Serializer,
    private readonly host: ClusterHost,
  ) {
    const { registry, activity, getLogger } = host;
    const { pings, ticker, startQueue } = this;
    const grace = options.reconnectGrace;
    const codec = new Codec(serializer, host.mistakes);
    const connection = new Connection(options, transporter, codec, getLogger("transit"));
    const peers = new Peers(connection, ticker, grace, {
      changed: (peer, verdict) => this.onPeerChange(peer, verdict),
      unsent: (peer, message, error) => this.requester.unsent(peer, message, error),
      forgotten: (peer) => {
        this.catalogs.forget(peer);
        this.roster.onForgotten(peer);
      },
    });
    this.connection = connection;
    this.peers = peers;
    this.inbox = new Inbox(connection, peers, this.packetHandlers());

    const limit = options.maxPendingCalls;
    const streams = (this.streams = new Streams(connection, pings, ticker, activity));
    this.requester = new Requester(
      connection,
      peers,
      streams,
      ticker,
      activity,
      registry.routes,
      limit,
    );
    const admission = new Admission(options.nodeID, limit);
    this.responder = new Responder(
      connection,
      streams,
      host,
      startQueue,
      ticker,
      activity,
      admission,
    );

    this.hasQueues = options.disableBalancer && transporter.hasQueueGroups;
    const queues = this.hasQueues ? new QueueSubscriptions(connection, this.inbox) : undefined;
    this.roster = new Roster(connection, registry, getLogger("registry"), host.notify);
    const own = new OwnServices(registry);
    const catalogs = (this.catalogs = new CatalogReader(
      connection,
      registry,
      own,
      (said, services, peer) => {
        this.roster.onDescription(said, services, peer);
        this.announcer.met(peer);
        if (this.hasQueues) this.requester.addCandidate(peer);
      },
    ));
    const sender = new CatalogSender(connection, own, (digest) => catalogs.isCommon(digest));
    this.announcer = new Announcer(connection, peers, registry, sender, queues);
    this.membership = new Membership(connection, peers, catalogs, this.announcer);
    const interval = options.heartbeatInterval * 1000;
    this.heartbeat = new Heartbeat(
      connection,
      registry.localNode,
      interval,
      grace,
      () => this.presence?.carriesHeartbeat() === true,
    );
    const timeout = interval > 0 ? options.heartbeatTimeout * 1000 : 0;
    this.detector = new FailureDetector(connection, peers, timeout, grace);
    this.road = new Road(connection, peers, grace);

    this.events = new RemoteEvents(connection, peers, this.announcer, startQueue, host);
    this.evictions = new Evictions(connection, host.evicted, () => this.heartbeat.hurry());
    this.catchUp = new CatchUp(connection, this.announcer, this.evictions);

    const { discoverer } = options;
    if (discoverer === undefined) return;
    const reader = new StoreReader(
      connection,
      discoverer,
      peers,
      pings,
      this.inbox.handlers,
      catalogs,
    );
    this.presence = new StorePresence(
      connection,
      discoverer,
      reader,
      () => ({
        seq: registry.localNode.info.seq,
        info: () => this.announcer.packet(),
        heartbeat: this.heartbeat.packet(),
        lease: Math.ceil(options.heartbeatTimeout),
      }),
      interval,
    );
  }

  get connected(): boolean {
    return this.connection.isOpen && this.membership.isJoined;
  }

  /** Whether the server's queue groups do the balancing. During an outage only a link can wait. */
  get usesQueues(): boolean {
    return this.hasQueues && this.connection.isOpen;
  }

  /** Whether those queue groups can also match an event to a pattern. */
  get queuesMatchPatterns(): boolean {
    return this.transporter.hasQueueWildcards !== false;
  }

  /** Until when, on the `performance.now()` clock, peers may still be introducing themselves. */
  get discoveringUntil(): number {
    return this.membership.discovery.until;
  }

  /** How many streams this node is sending. */
  get streamsSending(): number {
    return this.streams.sending;
  }

  /** Tells `watcher` of every packet and message from now on. */
  watchTraffic(watcher: TrafficWatcher): void {
    this.connection.watcher = watcher;
  }

  /** Tells `listener` each time that the discoverer's store fails, if there is one. */
  watchStore(listener: (error: unknown) => void): void {
    if (this.presence) this.presence.onFailure = listener;
  }

  /** Connects, makes sure that the node's ID is free, and asks who else is there. */
  async join(lifetime: Lifetime): Promise<void> {
    const { transporter, membership } = this;
    const cancel = (): void => {
      membership.claim.release();
      membership.wakeJoin();
      transporter.disconnect().catch(() => {});
    };
    this.connection.begin(this.host.registry.localNode.info.instanceID!);
    lifetime.onAbort(cancel);
    try {
      await transporter.connect({
        logger: this.host.getLogger("transporter"),
        node: this.connection.localNode(),
        reached: (nodeID) => membership.onReached(nodeID),
        describe: () => this.announcer.encodeInfo(),
        lost: (nodeID) => this.road.lost(nodeID),
        disconnected: () => this.onDisconnected(),
        reconnected: () => this.onReconnected(),
        undelivered: (receipt) => this.onUndelivered(receipt),
        unsettled: () => {
          this.road.unsettled();
          this.heartbeat.hurry();
        },
        refused: (topic, error) => this.onRefused(topic, error),
      });
      this.connection.isOpen = true;
      await membership.join(() => this.subscribe(), lifetime);
      await this.presence?.start(lifetime);
    } finally {
      lifetime.offAbort(cancel);
    }
    this.heartbeat.start();
    this.detector.start();
    this.host.notify("$transporter.connected", { wasReconnect: false });
  }

  /**
   * Resolves once the peers have introduced themselves, so that a first event finds its listeners.
   * This node's first announcement follows, in one packet with the services that start at once.
   * Rejects if one of them has this node's ID.
   */
  async discovered(): Promise<void> {
    await this.membership.discovery.settled();
    this.membership.claim.throwIfLost();
    this.servicesChanged();
  }

  /** Notes that the local services have changed. */
  servicesChanged(): void {
    if (this.membership.isJoined) this.announcer.changed();
    if (this.hasAnnounced) this.heartbeat.hurry();
    void this.presence?.refresh();
  }

  /** Resolves once the server has this node's latest announcement. Rejects if that is too large. */
  async announced(): Promise<void> {
    this.announcer.flush();
    this.hasAnnounced = true;
    // A connection that breaks now announces again when it is back.
    await this.transporter.flush().catch(() => {});
    await this.presence?.refresh();
  }

  /**
   * Stops offering one service or all, then waits up to `timeout` milliseconds until every peer
   * has read that. Whatever they sent before has arrived by then.
   */
  async withdraw(timeout: number, service?: ServiceInfo): Promise<void> {
    if (!this.membership.isJoined) return;
    const left = this.announcer.withdraw(service).catch(() => {});
    this.heartbeat.hurry();
    void this.presence?.refresh();
    const asked = new Set<Peer>();
    const ask = (): Promise<unknown>[] =>
      [...this.peers.all()]
        .filter((peer) => !asked.has(peer) && this.mayCall(peer))
        .map((peer) => (asked.add(peer), this.pings.ping(peer, timeout)));
    // A node that has just joined may be calling already, while its first packets are still unread.
    const read = this.connection.isOpen ? this.transporter.flush().catch(() => {}) : undefined;
    await Promise.all([...ask(), read && atMost(timeout, read)]);
    await Promise.all(ask());
    await atMost(timeout, left);
    await this.startQueue.drained();
  }

  /** Waits up to `timeout` milliseconds until the peers have the last answers and events. */
  async drain(timeout: number): Promise<void> {
    const end = performance.now() + timeout;
    this.peers.flush();
    const drains = [...this.peers.active()].map(async (peer) => {
      while (peer.state.name !== "gone" && peer.link?.holdsWork) {
        const left = end - performance.now();
        if (left <= 0 || (await this.pings.ping(peer, left)) === null) return;
      }
    });
    await Promise.all(drains);
  }

  /** Answers the requests that are still running with an error, and aborts their handlers. */
  abortRequests(): void {
    const { nodeID } = this.connection;
    this.responder.abortAll(
      (action) =>
        new RequestRejectedError({ action, nodeID }, "the node stopped before it could finish"),
    );
  }

  /** Says goodbye and disconnects. Safe after a `join` that failed. */
  async leave(): Promise<void> {
    const { isJoined } = this.membership;
    this.abortRequests();
    this.requester.rejectAll("the broker has stopped");
    this.streams.endAll("the broker has stopped");
    this.pings.abandon();
    this.membership.leave();
    try {
      await Promise.all([this.transporter.disconnect(), this.presence?.stop()]);
    } finally {
      this.announcer.reset();
      this.hasAnnounced = false;
      for (const peer of this.peers.all()) this.peers.forget(peer, "this node has stopped");
      for (const part of [this.heartbeat, this.detector, this.roster, this.catalogs, this.ticker])
        part.stop();
    }
    if (isJoined) this.host.notify("$transporter.disconnected", { graceFul: true });
  }

  /** Asks one node to describe itself. `nodeID` must be a checked name. */
  discover(nodeID: string): void {
    this.connection.announce("DISCOVER", {}, nodeID);
  }

  /** Sends a heartbeat now. */
  beat(): void {
    this.connection.announce("HEARTBEAT", this.heartbeat.packet());
  }

  /**
   * Takes in, with the usual checks, what a user's own discoverer has learnt of a node. An Isomer node
   * speaks for itself, so what is stored about it could only be stale.
   */
  takeIn(type: "INFO" | "HEARTBEAT" | "DISCONNECT", nodeID: string, packet: object): void {
    const peer = this.peers.find(nodeID);
    const isSameRun = peer?.instanceID === (packet as { instanceID?: string }).instanceID;
    if (!this.connected || nodeID === this.connection.nodeID) return;
    if (peer?.readsFrames && (peer.node?.available || isSameRun)) return;
    const data = this.connection.localNode().encode(type, packet, nodeID);
    this.inbox.listener(type)(Buffer.from(data));
  }

  /** Every other node that this one remembers. */
  allPeers(): ReturnType<Peers["all"]> {
    return this.peers.all();
  }

  /** Whether another node may be sending calls. It need not have described itself yet. */
  private mayCall(peer: Peer): boolean {
    return (
      !this.peers.isSelf(peer) && (peer.node?.available === true || peer.state.name !== "gone")
    );
  }

  /** The IDs of the other available nodes. */
  peerIDs(): string[] {
    const nodes = [...this.host.registry.nodes.values()];
    return nodes.filter(({ available, local }) => available && !local).map(({ id }) => id);
  }

  /** `nodeID` must be a checked name; `timeout` is in milliseconds. */
  ping(nodeID: string, timeout: number): Promise<Pong | null> {
    if (!this.connected) return Promise.resolve(null);
    return this.pings.ping(this.peers.get(nodeID), timeout);
  }

  private packetHandlers(): PacketHandlers {
    return {
      REQ: (packet, peer, size) => this.responder.receive(packet, peer, size),
      RES: (packet, peer, size) => this.requester.receive(packet, peer, size),
      EVENT: (packet, peer, size) => this.events.receive(packet, peer, size),
      DISCOVER: (packet, peer) => this.membership.onQuestion(packet, peer),
      INFO: (packet, peer) => this.membership.onInfo(packet, peer),
      CATALOG: (packet, peer) => this.membership.onCatalog(packet, peer),
      HEARTBEAT: (packet, peer) => {
        if (this.peers.isSelf(peer)) return;
        if (this.roster.onHeartbeat(packet, peer)) this.catchUp.onHeartbeat(packet, peer);
      },
      DISCONNECT: (packet, peer) => this.membership.onGoodbye(packet, peer),
      PING: (packet, peer) => this.pings.answer(packet, peer),
      PONG: (packet, peer) => this.pings.receive(packet, peer),
      CANCEL: (packet, peer) => this.responder.cancel(packet, peer),
      CREDIT: (packet, peer) => this.streams.credit(packet, peer),
      STOP: (packet, peer) => this.streams.stop(packet, peer),
      CHECK: ({ ids }, peer) => this.responder.check(ids, peer),
      MISSING: ({ ids }, peer) => this.requester.missing(ids, peer),
      EVICT: (packet, peer) => this.evictions.receive(packet, peer),
      refused: (type, id, peer, error) => {
        if (type === "REQ") return this.responder.refuse(id, peer, error);
        this.streams.fail(peer, "RES", id, error);
        this.requester.refuse(id, peer, error);
      },
      versions: (versions, peer) => this.catchUp.compare(versions, peer),
      misaddressed: (peer) => this.catchUp.tell(peer),
      unfamiliar: (peer) => this.catchUp.ask(peer),
    };
  }

  private subscribe(): void {
    const { transporter, connection, inbox, membership } = this;
    const { nodeID } = connection;
    for (const type of ["REQ", "RES", "EVENT", "DISCOVER", "PING", "PONG"] as const) {
      transporter.subscribe(connection.topic(type, nodeID), inbox.listener(type));
    }
    for (const type of ["INFO", "CATALOG", "HEARTBEAT", "DISCONNECT", "PING", "EVICT"] as const) {
      transporter.subscribe(connection.topic(type), inbox.listener(type));
    }
    transporter.subscribe(connection.topic("FRAME", nodeID), inbox.frameListener);
    const onAnswer = inbox.listener("INFO", (packet, peer) => {
      membership.discovery.answered();
      membership.onInfo(packet, peer);
    });
    transporter.subscribe(connection.topic("INFO", nodeID), onAnswer);
    const onCatalog = inbox.listener("CATALOG", (packet, peer) => {
      if (packet.digests) membership.discovery.answered();
      membership.onCatalog(packet, peer);
    });
    transporter.subscribe(connection.topic("CATALOG", nodeID), onCatalog);
    const onHello = inbox.listener("DISCOVER", (packet, peer) => membership.onHello(packet, peer));
    transporter.subscribe(connection.topic("DISCOVER"), onHello);
  }

  private onPeerChange(peer: Peer, verdict: Verdict | undefined): void {
    this.roster.onChange(peer);
    if (verdict === undefined) return;
    this.requester.apply(verdict, peer);
    const { reason, streams } = verdict;
    if (streams !== "none") {
      this.streams.endAll(reason, peer, streams);
      this.pings.abandon(peer);
    }
    if (verdict.aborts) this.responder.abandon(peer, reason);
    if (verdict.discards) peer.outbox.discard(reason);
  }

  /** A receipt is the index of a peer, a dot, and the number of a message to it; 0 for a probe on a link. */
  private onUndelivered(receipt: string): void {
    if (receipt === CLAIM_RECEIPT) return this.membership.claim.release();
    const [index, message] = receipt.split(".").map(Number) as [number, number];
    if (index === QUEUE_INDEX) return this.requester.undelivered(undefined, message);
    const peer = this.peers.at(index);
    if (peer === undefined || (message === 0 && peer.state.name === "gone")) return;
    const isSettled = this.road.isSettledFor(peer);
    if (isSettled) peer.link?.bounced(message);
    peer.link?.demandAnswer();
    this.requester.undelivered(peer, message);
    peer.observe({ name: "no-listener", message, isSettled });
  }

  private onRefused(topic: string, error: Error): void {
    for (const kind of ["REQ", "FRAME", "REQB"] as const) {
      const prefix = this.connection.topic(kind, "");
      if (!topic.startsWith(prefix)) continue;
      const name = topic.slice(prefix.length);
      const target = kind === "REQB" ? name : this.peers.find(name);
      if (target !== undefined) this.requester.denied(target, error);
    }
  }

  private onDisconnected(): void {
    this.road.disconnected();
    this.membership.claim.release();
    this.host.notify("$transporter.disconnected", { graceFul: false });
  }

  private onReconnected(): void {
    this.road.reconnected();
    if (!this.membership.isJoined) return this.membership.wakeJoin();
    this.evictions.catchUp();
    this.membership.rejoin();
    this.road.resume();
    this.heartbeat.hurry();
    this.host.notify("$transporter.connected", { wasReconnect: true });
  }
}

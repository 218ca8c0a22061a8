import type { Activity } from "../core/activity";
import type { Context } from "../core/context";
import { BrokerDisconnectedError, RequestRejectedError } from "../core/errors";
import type { Lifetime } from "../core/lifetime";
import type { Logger } from "../core/logger";
import type { Serializer } from "../core/serializer";
import type { Transporter } from "../core/transporter";
import type { ServiceInfo } from "../registry/node";
import type { Registry } from "../registry/registry";
import { Announcer } from "./announcer";
import { Codec } from "./codec";
import { eventPacket, readChain } from "./context-fields";
import { offersFrames } from "./frames";
import { Discovery } from "./discovery";
import { Inbox, type PacketHandlers } from "./inbox";
import type { Link } from "./link";
import { Links } from "./links";
import { type HeartbeatOptions, Membership } from "./membership";
import { CLAIM_RECEIPT, NodeIDClaim } from "./node-id-claim";
import { MAX_LIST_LENGTH } from "./packet-checks";
import type { EventPacket, InfoPacket, Packets } from "./packets";
import { Pings, type Pong } from "./pings";
import { QueueSubscriptions } from "./queue-subscriptions";
import { QUEUE_INDEX, Requester } from "./requester";
import { type RequestServer, Responder } from "./responder";
import { Streams } from "./streams/streams";
import { Sweeper } from "./sweeper";
import { Wire, type WireIdentity } from "./wire";

/** What the cluster needs from its broker. */
export interface ClusterHost extends RequestServer {
  readonly registry: Registry;
  readonly activity: Activity;
  getLogger(module: string): Logger;
  /** Broadcasts one of the framework's events on this node. */
  notify(event: string, payload: object): void;
  /** Starts the local handlers of an event from another node. */
  hear(ctx: Context): void;
  /** Another node evicted these cache key patterns, or may have. */
  evicted(patterns: readonly string[]): void;
}

/** The broker's options that concern the cluster. */
export interface ClusterOptions extends WireIdentity, HeartbeatOptions {
  readonly maxPendingCalls: number;
  readonly disableBalancer: boolean;
}

/** This node's part in a cluster: it joins the pieces of the protocol and runs the connection. */
export class Cluster {
  readonly requester: Requester;
  /** Whether the server's queue groups do the balancing. */
  readonly queued: boolean;
  readonly discovery: Discovery;
  private readonly wire: Wire;
  private readonly links: Links;
  private readonly pings = new Pings();
  private readonly sweeper = new Sweeper(this.pings);
  private readonly streams: Streams;
  private readonly responder: Responder;
  private readonly membership: Membership;
  private readonly inbox: Inbox;
  private readonly announcer: Announcer;
  private readonly claim: NodeIDClaim;
  private joined = false;
  private hasEvicted = false;
  /** Wakes a `join` that waits for the connection to come back. */
  private resumeJoin: (() => void) | undefined = undefined;

  constructor(
    private readonly options: ClusterOptions,
    private readonly transporter: Transporter,
    serializer: Serializer,
    private readonly host: ClusterHost,
  ) {
    const { registry, activity } = host;
    const wire = new Wire(options, transporter, new Codec(serializer), host.getLogger("transit"));
    const links = new Links(wire, (link, ticket, error) =>
      this.requester.unsent(link, ticket, error),
    );
    const streams = new Streams(wire, this.pings, this.sweeper, activity);
    const parts = {
      wire,
      links,
      streams,
      activity,
      sweeper: this.sweeper,
      limit: options.maxPendingCalls,
    };
    [this.wire, this.links, this.streams] = [wire, links, streams];
    this.requester = new Requester(parts);
    this.responder = new Responder(parts, host);
    this.membership = new Membership(wire, links, registry, host.getLogger("registry"), {
      notify: (event, payload) => host.notify(event, payload),
      lost: (link, reason) => {
        this.requester.nodeLost(link, reason);
        this.abandon(link, reason);
      },
      restarted: (link) => {
        const reason = "the node has restarted";
        this.requester.nodeLost(link, reason);
        // The old run's streams ended when the new one connected, and it may have opened its own.
        if (!link.isJoining) this.abandon(link, reason);
      },
      left: (link) => {
        this.requester.nodeLeft(link);
        this.abandon(link, "the node has left");
      },
    });
    const handlers = this.handlers();
    this.inbox = new Inbox(wire, links, handlers);
    this.queued = options.disableBalancer && transporter.hasQueueGroups;
    const queues = this.queued
      ? new QueueSubscriptions(wire, this.inbox, handlers.EVENT)
      : undefined;
    this.announcer = new Announcer(wire, links, registry, queues);
    this.claim = new NodeIDClaim(wire, registry.localNode, this.announcer, () => {
      // Not even a goodbye may follow, since peers would take it for the winner's.
      this.joined = wire.connected = false;
    });
    this.discovery = new Discovery(wire);
  }

  get connected(): boolean {
    return this.wire.connected && this.joined;
  }

  /** Connects, makes sure that the node's ID is free, and asks who else is there. */
  async join(lifetime: Lifetime): Promise<void> {
    const { transporter, wire } = this;
    const cancel = (): void => {
      this.claim.release();
      this.resumeJoin?.();
      transporter.disconnect().catch(() => {});
    };
    lifetime.onAbort(cancel);
    try {
      await transporter.connect({
        logger: this.host.getLogger("transporter"),
        disconnected: () => this.onDisconnected(),
        reconnected: () => this.onReconnected(),
        undelivered: (receipt) => this.onUndelivered(receipt),
      });
      wire.connected = true;
      await this.despiteOutages(() => this.claim.verify(), lifetime);
      if (lifetime.reason !== undefined) throw lifetime.reason;
      this.subscribe();
      await this.despiteOutages(() => transporter.flush(), lifetime);
    } finally {
      lifetime.offAbort(cancel);
    }
    this.claim.throwIfLost();
    this.joined = true;
    this.membership.start(this.options);
    this.discovery.ask("join", this.claim.instanceID);
    this.host.notify("$transporter.connected", { wasReconnect: false });
  }

  /**
   * Resolves once the peers have introduced themselves, so that a first event finds its listeners.
   * This node's first announcement follows, in one packet with the services that start at once.
   * Rejects if one of them has this node's ID.
   */
  async discovered(): Promise<void> {
    await this.discovery.settled();
    this.claim.throwIfLost();
    this.servicesChanged();
  }

  /** Notes that the local services have changed. */
  servicesChanged(): void {
    if (this.joined) this.announcer.changed();
  }

  /** Resolves once the server has this node's latest announcement. Rejects if that is too large. */
  async announced(): Promise<void> {
    this.announcer.flush();
    // A connection that breaks now announces again when it is back.
    await this.transporter.flush().catch(() => {});
  }

  /**
   * Stops offering one service or all, then waits up to `patience` milliseconds until every peer
   * has read that. Whatever they sent before has arrived by then.
   */
  async withdraw(patience: number, service?: ServiceInfo): Promise<void> {
    if (!this.joined) return;
    const left = this.announcer.withdraw(service).catch(() => {});
    await Promise.all(this.peers().map((id) => this.pings.ping(this.links.to(id), patience)));
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([left, new Promise((resolve) => (timer = setTimeout(resolve, patience)))]);
    clearTimeout(timer);
  }

  /** Answers the requests that are still running with an error, and aborts their handlers. */
  abortRequests(): void {
    const { nodeID } = this.wire;
    this.responder.abortAll(
      (action) =>
        new RequestRejectedError({ action, nodeID }, "the node stopped before it could finish"),
    );
  }

  /** Says goodbye and disconnects. Safe after a `join` that failed. */
  async leave(): Promise<void> {
    const { joined, wire } = this;
    this.abortRequests();
    this.requester.failAll("the broker has stopped");
    this.abandon(undefined, "the broker has stopped");
    this.links.flush();
    if (joined) wire.announce("DISCONNECT", {});
    this.joined = wire.connected = false;
    this.discovery.until = 0;
    try {
      await this.transporter.disconnect();
    } finally {
      this.announcer.reset();
      this.membership.stop();
      this.sweeper.stop();
    }
    if (joined) this.host.notify("$transporter.disconnected", { graceFul: true });
  }

  /** The IDs of the other available nodes. */
  peers(): string[] {
    const nodes = [...this.host.registry.nodes.values()];
    return nodes.filter(({ available, local }) => available && !local).map(({ id }) => id);
  }

  /** `nodeID` must be a checked name; `timeout` is in milliseconds. */
  ping(nodeID: string, timeout: number): Promise<Pong | null> {
    return this.connected ? this.pings.ping(this.links.to(nodeID), timeout) : Promise.resolve(null);
  }

  /** Sends an event to one node. Throws, or rejects, if it cannot be handed to the transporter. */
  sendEvent(ctx: Context, nodeID: string, groups?: readonly string[]): Promise<void> | undefined {
    const link = this.links.to(nodeID);
    link.send("EVENT", eventPacket(ctx, groups, link.framed));
    return link.handedOver();
  }

  /** Leaves the choice of a group's instance to the server. Throws if the event cannot be sent. */
  queueEvent(ctx: Context, group: string): void {
    const { wire } = this;
    const data = wire.seal("EVENT", eventPacket(ctx, [group], false));
    this.announcer.flush();
    this.links.flush();
    wire.publish(wire.topic("EVENTB", `${group}.${ctx.eventName}`), data);
  }

  /** Tells the other Isomer nodes to evict these cache key patterns. */
  evict(patterns: readonly string[]): void {
    this.hasEvicted = true;
    for (let at = 0; at < patterns.length; at += MAX_LIST_LENGTH) {
      this.wire.announce("EVICT", { patterns: patterns.slice(at, at + MAX_LIST_LENGTH) });
    }
  }

  /** Repeats a step of joining that a lost connection has broken off. */
  private async despiteOutages(step: () => Promise<void>, lifetime: Lifetime): Promise<void> {
    for (;;) {
      try {
        return await step();
      } catch (error) {
        if (this.wire.connected || lifetime.reason !== undefined) throw error;
        await new Promise<void>((resolve) => (this.resumeJoin = resolve));
      }
    }
  }

  private handlers(): PacketHandlers {
    const { requester, responder, membership, streams, pings, wire } = this;
    return {
      REQ: (packet, link, size) => responder.receive(packet, link, size),
      RES: (packet, link, size) => requester.receive(packet, link, size),
      EVENT: (packet, link) => this.onEvent(packet, link),
      DISCOVER: (_packet, link) => this.announcer.send(link.nodeID),
      INFO: (packet, link) => {
        this.onInfo(packet, link);
        if (this.queued) requester.nodeAnnounced(link, this.host.registry.routes);
      },
      HEARTBEAT: (packet, link) => membership.onHeartbeat(packet, link),
      DISCONNECT: ({ reconnected }, link) => reconnected !== true && membership.onDisconnect(link),
      PING: (packet, link) => pings.answer(packet, link),
      PONG: (packet, link) => pings.receive(packet, link),
      CANCEL: (packet, link) => responder.cancel(packet, link),
      CREDIT: (packet, link) => streams.credit(packet, link),
      STOP: (packet, link) => streams.stop(packet, link),
      CHECK: ({ ids }, link) => responder.check(ids, link),
      MISSING: ({ ids }, link) => requester.disowned(ids, link),
      EVICT: ({ patterns }, { nodeID }) => nodeID !== wire.nodeID && this.host.evicted(patterns),
      refused: (type, id, link, error) => {
        if (type === "REQ") return responder.refuse(id, link, error);
        streams.fail(link, "RES", id, error);
        requester.refuse(id, link, error);
      },
    };
  }

  private subscribe(): void {
    const { transporter, wire, inbox } = this;
    for (const type of ["REQ", "RES", "EVENT", "DISCOVER", "PING", "PONG"] as const) {
      transporter.subscribe(wire.topic(type, wire.nodeID), inbox.listener(type));
    }
    for (const type of ["INFO", "HEARTBEAT", "DISCONNECT", "PING", "EVICT"] as const) {
      transporter.subscribe(wire.topic(type), inbox.listener(type));
    }
    transporter.subscribe(wire.topic("FRAME", wire.nodeID), inbox.frameListener);
    const onAnswer = inbox.listener("INFO", (packet, link) => {
      this.discovery.answered();
      this.onInfo(packet, link);
    });
    transporter.subscribe(wire.topic("INFO", wire.nodeID), onAnswer);
    const onNewcomer = inbox.listener("DISCOVER", (packet, link) => this.onNewcomer(packet, link));
    transporter.subscribe(wire.topic("DISCOVER"), onNewcomer);
  }

  private onNewcomer({ capabilities, instanceID }: Packets["DISCOVER"], link: Link): void {
    if (link.nodeID === this.wire.nodeID) return this.claim.onOwnDiscover(instanceID);
    // A Moleculer node may have taken over an Isomer node's ID, and calls before it sends INFO.
    link.flush();
    link.framed = offersFrames(capabilities);
    link.isJoining = true;
    // A node asks everyone only when it has just connected, so it may have missed messages.
    this.requester.nodeReconnected(link);
    this.abandon(link, "the node lost its connection");
    // A node that is joining too is about to tell everyone.
    if (this.announcer.hasBegun) this.announcer.send(link.nodeID);
  }

  private onInfo(packet: InfoPacket, link: Link): void {
    if (link.nodeID === this.wire.nodeID) this.claim.onOwnInfo(packet);
    else this.membership.onInfo(packet, link);
  }

  private onEvent(packet: EventPacket, link: Link): void {
    const ctx = this.host.createContext();
    readChain(ctx, packet, link.nodeID);
    ctx.params = packet.data;
    ctx.eventName = packet.event;
    ctx.eventType = packet.broadcast === true ? "broadcast" : "emit";
    ctx.eventGroups = packet.groups?.length ? packet.groups : undefined;
    this.host.hear(ctx);
  }

  private onUndelivered(receipt: string): void {
    if (receipt === CLAIM_RECEIPT) return this.claim.release();
    const [index, ticket] = receipt.split(".").map(Number) as [number, number];
    if (index === QUEUE_INDEX) return this.requester.undelivered(undefined, ticket);
    const link = this.links.at(index);
    if (link === undefined) return;
    this.membership.onUndelivered(link, ticket);
    this.requester.undelivered(link, ticket);
    if (ticket >= link.announcedAt) this.abandon(link, "the node is gone");
  }

  private onDisconnected(): void {
    this.wire.connected = false;
    this.claim.release();
    const reason = "this node lost its connection, so the answer may be lost";
    this.requester.failAll(reason);
    this.pings.abandon();
    this.streams.failAll(
      undefined,
      () => new BrokerDisconnectedError(`A stream broke: ${reason}.`),
    );
    this.host.notify("$transporter.disconnected", { graceFul: false });
  }

  private onReconnected(): void {
    this.wire.connected = true;
    if (!this.joined) return this.resumeJoin?.();
    this.host.evicted(["**"]);
    // This node's own evictions may have been lost as well.
    if (this.hasEvicted) this.evict(["**"]);
    // Moleculer cannot ask about its calls, and would wait for ever for those that were lost.
    if (this.peers().some((id) => !this.links.to(id).framed)) {
      this.wire.announce("DISCONNECT", { reconnected: true });
    }
    this.discovery.ask("rejoin", this.claim.instanceID);
    this.announcer.changed();
    this.host.notify("$transporter.connected", { wasReconnect: true });
  }

  /** Ends the streams and pings shared with one node, or with any. */
  private abandon(link: Link | undefined, reason: string): void {
    this.streams.failAll(
      link,
      ({ nodeID }) => new RequestRejectedError({ action: "a stream", nodeID }, reason),
    );
    this.pings.abandon(link);
  }
}

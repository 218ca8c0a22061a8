import type { Context } from "../core/context";
import { eventPacket, readEvent } from "../wire/context-fields";
import type { EventPacket } from "../wire/packets";
import type { Connection } from "./connection";
import { BUSY_EVENT_BYTES, inMB, MAX_RUNNING_BYTES, MIN_RUNNING_COST } from "./limits";
import type { Announcer } from "./membership/announcer";
import type { StartQueue } from "./overload/start-queue";
import type { Peer } from "./peer";
import type { Peers } from "./peers";

/** What runs the events that other nodes send. */
export interface EventServer {
  readonly createContext: () => Context;
  /** Starts the local handlers of an event, and gives a promise of each. They never reject. */
  readonly hear: (ctx: Context) => Promise<unknown>[];
}

/** Carries events to and from other nodes. */
export class RemoteEvents {
  /** Bytes of the events from other nodes whose handlers have not finished. */
  private runningBytes = 0;

  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly announcer: Announcer,
    private readonly queue: StartQueue,
    private readonly server: EventServer,
  ) {}

  /** Sends an event to one node. Throws, or rejects, if it cannot be handed to the transporter. */
  send(ctx: Context, nodeID: string, groups?: readonly string[]): Promise<void> | undefined {
    const { outbox, readsFrames } = this.peers.get(nodeID);
    outbox.send("EVENT", eventPacket(ctx, groups, readsFrames));
    return outbox.handedOver();
  }

  /** Leaves the choice of a group's instance to the server. Throws if the event cannot be sent. */
  sendToQueue(ctx: Context, group: string): void {
    const { connection } = this;
    const data = connection.encode("EVENT", eventPacket(ctx, [group], false));
    this.announcer.flush();
    this.peers.flush();
    connection.publish(connection.topic("EVENTB", `${group}.${ctx.eventName}`), data);
  }

  /** Takes an event of `size` bytes. It starts after the requests that came before it. */
  receive(packet: EventPacket, peer: Peer, size: number): void {
    // A sender with a link has been asked to wait long before this.
    if (this.runningBytes > MAX_RUNNING_BYTES && peer.dueTime === undefined) {
      const message = `Dropped the event '${packet.event}' from '${peer.nodeID}': handlers are ${inMB(MAX_RUNNING_BYTES)} behind, and that sender cannot be slowed. Add instances, or use a durable event.`;
      return this.connection.warn("flood", message);
    }
    const cost = Math.max(size, MIN_RUNNING_COST);
    const ctx = this.server.createContext();
    readEvent(ctx, packet, peer.nodeID);
    this.count(cost);
    if (this.queue.isEmpty) this.start(ctx, cost);
    else this.queue.add({ isTimed: false, start: () => this.start(ctx, cost) });
  }

  private start(ctx: Context, cost: number): void {
    const runs = this.server.hear(ctx);
    void (runs.length === 1 ? runs[0]! : Promise.all(runs)).then(() => this.count(-cost));
  }

  private count(bytes: number): void {
    this.runningBytes += bytes;
    this.connection.isBusy = this.runningBytes > BUSY_EVENT_BYTES;
  }
}

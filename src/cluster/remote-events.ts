import type { Context } from "../core/context";
import { eventPacket, readEvent } from "../wire/context-fields";
import type { EventPacket } from "../wire/packets";
import type { Connection } from "./connection";
import type { Announcer } from "./membership/announcer";
import type { Peer } from "./peer";
import type { Peers } from "./peers";

/** What runs the events that other nodes send. */
export interface EventServer {
  createContext(): Context;
  /** Starts the local handlers of an event. */
  hear(ctx: Context): void;
}

/** Carries events to and from other nodes. */
export class RemoteEvents {
  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly announcer: Announcer,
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

  receive(packet: EventPacket, { nodeID }: Peer): void {
    const ctx = this.server.createContext();
    readEvent(ctx, packet, nodeID);
    this.server.hear(ctx);
  }
}

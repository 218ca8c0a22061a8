import { atMost } from "../../core/at-most";
import { type Address, isLoopback, toAddress } from "./addresses";
import type { Refusal, Self } from "./handshake";
import type { Visitor } from "./inbound";
import { type Ending, Outbound } from "./outbound";

/** Nodes that one node keeps track of. */
export const MAX_MEMBERS = 2048;

/** Milliseconds between two attempts to reach one node, at least. */
const DIAL_PAUSE = 50;

/** Milliseconds for which a node that cannot be reached is tried: one that was, and one that never was. */
const FORGET_AFTER = { met: 10 * 60_000, unmet: 30_000 };

/** Milliseconds for a node to show that it is alive, when another comes under its ID. */
const TWIN_TIMEOUT = 2000;

/** Another node that this one knows the address of. */
export interface Member {
  address: Address;
  /** Whether the address is from `urls`. Then nothing replaces it, and it is never forgotten. */
  readonly isListed: boolean;
  outbound: Outbound | undefined;
  /** What it was when it was last reached. */
  kind: "isomer" | "moleculer" | undefined;
  /** When it was last dialled, and last reached or first heard of, on the `performance.now()` clock. */
  dialledAt: number;
  seenAt: number;
}

/** Who hears what happens on the way to the members. */
export interface MemberEvents {
  greeted(member: Member): void;
  welcomed(member: Member): void;
  ended(member: Member, ending: Ending): void;
}

/** The address book, and a connection to each node in it. */
export class Members {
  private readonly byNodeID = new Map<string, Member>();
  private isClosed = false;

  constructor(
    private readonly self: Self,
    private readonly events: MemberEvents,
  ) {}

  get(nodeID: string): Member | undefined {
    return this.byNodeID.get(nodeID);
  }

  all(): Member[] {
    return [...this.byNodeID.values()];
  }

  /** Those whose connection is in this state. */
  inState(state: Outbound["state"]): Member[] {
    return this.all().filter(({ outbound }) => outbound?.state === state);
  }

  /** The addresses of the nodes that are connected, or about to be. */
  addresses(): Address[] {
    return this.all().flatMap(({ outbound, address }) => (outbound ? [address] : []));
  }

  /** Dials a node that this one has heard of, unless it is connected or cannot dial back. */
  learn(address: Address, isListed = false): Member | undefined {
    const { node, settings } = this.self;
    if (this.isClosed || address.nodeID === node.nodeID) return undefined;
    if (isLoopback(settings.host ?? "") && !isLoopback(address.host)) return undefined;
    let member = this.byNodeID.get(address.nodeID);
    if (member === undefined) {
      if (this.byNodeID.size >= MAX_MEMBERS) return undefined;
      const times = { dialledAt: -Infinity, seenAt: performance.now() };
      member = { address, isListed, outbound: undefined, kind: undefined, ...times };
      this.byNodeID.set(address.nodeID, member);
    } else if (member.outbound === undefined && !member.isListed) member.address = address;
    this.dial(member);
    return member;
  }

  /** Takes the unchecked addresses that the node at `host` knows. Its loopback is its own machine. */
  learnAll(addresses: unknown, host: string): void {
    if (!Array.isArray(addresses)) return;
    for (const entry of addresses.slice(0, MAX_MEMBERS) as (Partial<Address> | null)[]) {
      const address = toAddress(entry?.nodeID, entry?.host, entry?.port);
      if (address === undefined) continue;
      this.learn(isLoopback(address.host) && !isLoopback(host) ? { ...address, host } : address);
    }
  }

  /** Decides on a node that has dialled this one, and dials back. */
  admit(visitor: Visitor): Refusal | Address[] | Promise<Refusal | Address[]> {
    const { nodeID, instanceID } = visitor;
    if (nodeID === this.self.node.nodeID) return "taken";
    const held = this.byNodeID.get(nodeID)?.outbound;
    if (held?.state !== "isomer" || instanceID === undefined || instanceID === held.instanceID) {
      return this.accept(visitor);
    }
    let isAlive = false;
    const asked = held.echo().then((answer) => (isAlive = answer));
    return atMost(TWIN_TIMEOUT, asked).then(() => {
      if (isAlive) return "taken";
      held.end("another run of it has started");
      return this.accept(visitor);
    });
  }

  /** The connection to a member, which is dialled if there is none. */
  dial(member: Member): Outbound {
    if (member.outbound !== undefined) return member.outbound;
    const delay = Math.max(0, member.dialledAt + DIAL_PAUSE - performance.now());
    member.dialledAt = performance.now() + delay;
    return (member.outbound = new Outbound(this.self, member.address, delay, {
      greeted: () => this.events.greeted(member),
      welcomed: (addresses) => {
        member.kind = "isomer";
        this.learnAll(addresses, member.address.host);
        this.events.welcomed(member);
      },
      ended: (ending) => {
        member.outbound = undefined;
        if (ending.wasOpen) member.seenAt = performance.now();
        if (!this.isClosed) this.events.ended(member, ending);
      },
    }));
  }

  /** A node has left in good order, so nothing more is sent to it. */
  forget(member: Member): void {
    if (!member.isListed) this.byNodeID.delete(member.address.nodeID);
    member.kind = undefined;
    member.outbound?.end("it has left", true);
  }

  /** Dials the members that are not connected, and forgets those that have been away for long. */
  redial(): void {
    for (const member of this.all()) {
      if (member.outbound !== undefined) continue;
      const patience = FORGET_AFTER[member.kind === undefined ? "unmet" : "met"];
      if (member.isListed || performance.now() - member.seenAt < patience) this.dial(member);
      else this.forget(member);
    }
  }

  /** Gives the nodes up to `timeout` milliseconds to read what was sent, then closes every connection. */
  async close(timeout: number): Promise<void> {
    this.isClosed = true;
    await atMost(timeout, Promise.all(this.all().map(async (each) => each.outbound?.finish())));
    for (const { outbound } of this.all()) outbound?.end("this node has stopped");
    this.byNodeID.clear();
  }

  /** A visitor's own word on where it is beats hearsay, and the address of an earlier run. */
  private accept({ nodeID, host, port }: Visitor): Refusal | Address[] {
    const address = { nodeID, host, port };
    const known = this.byNodeID.get(nodeID);
    const old = known?.outbound;
    if (known?.isListed === false && old !== undefined) {
      const isStale = old.state === "dialling" && old.address.host !== host;
      if (isStale || old.address.port !== port) {
        known.address = address;
        old.end("it has moved");
      }
    }
    return this.learn(address) === undefined ? "full" : this.addresses();
  }
}

import { isRecord, type Values } from "../../core/records";
import type { TransporterEvents } from "../../core/transporter";
import { toAddress } from "./addresses";
import { TYPE, writePacket } from "./framing";
import { readGossip, type Self } from "./handshake";
import { MAX_MEMBERS, type Member, type Members } from "./members";

/** Gives this node's broker a packet as if a Moleculer node had broadcast it. */
export type Translate = (
  type: "INFO" | "HEARTBEAT" | "DISCOVER",
  from: string,
  packet: Values,
) => void;

/** What gossip has said of one node. */
interface Row {
  /** The greatest `seq` that any node has given it. */
  seq: number;
  /** What a Moleculer node has said of itself, since it was last dialled. */
  info?: Values & { seq: number };
}

const fieldOf = (record: unknown, key: string): unknown =>
  isRecord(record) && Object.hasOwn(record, key) ? record[key] : undefined;

/** The `seq` in a row of a request, which is a number or starts with one; else 0. */
function seqIn(record: unknown, nodeID: string): number {
  const row = fieldOf(record, nodeID);
  const seq: unknown = Array.isArray(row) ? row[0] : row;
  return Number.isSafeInteger(seq) && (seq as number) < 2 ** 52 ? (seq as number) : 0;
}

/**
 * Speaks Moleculer's gossip, which stands in for INFO, HEARTBEAT and DISCONNECT there. Of a third
 * node it believes only the address. Whether that node is alive is found out at first hand.
 */
export class Gossip {
  private readonly rows = new WeakMap<Member, Row>();
  /** This node's latest INFO packet. After a CATALOG, the broker is asked for it. */
  private announced: Buffer | "on demand" | undefined = undefined;
  /** It follows the clock, so that a node that restarts is ahead of all that is said of its last run. */
  private seq = Date.now();
  private load: [cpuSeq: number, cpu: number] = [0, 0];

  constructor(
    private readonly self: Self,
    private readonly members: Members,
    private readonly translate: Translate,
    private readonly broker: Pick<TransporterEvents, "describe">,
  ) {}

  /** Passes one of the broker's broadcasts on to the Moleculer nodes. */
  broadcast(kind: string, data: Buffer): void {
    const peers = this.members.inState("moleculer");
    if (kind === "INFO") {
      this.announce(data);
      this.introduce();
    } else if (kind === "CATALOG") {
      this.announced = "on demand";
      this.describeAnew(peers);
      this.introduce();
    } else if (kind === "DISCONNECT") {
      this.announced = undefined;
      this.sayOffline(peers);
    } else if (kind === "DISCOVER") {
      for (const member of peers) this.repeat(member);
    } else if (kind === "HEARTBEAT" && peers.length > 0) {
      this.load = [this.load[0] + 1, Number(readGossip(this.self.node, kind, data).cpu) || 0];
      for (const member of peers) this.ask(member);
    }
  }

  /** Takes an INFO packet of the broker, whoever it is for, and passes a new one on to all. */
  announce(data: Buffer): void {
    if (Buffer.isBuffer(this.announced) && this.announced.equals(data)) return;
    this.announced = data;
    this.describeAnew(this.members.inState("moleculer"));
  }

  /** Asks a node for its news. It always answers, since no `cpuSeq` of its own is below 0. */
  ask(target: Member): void {
    const online = Object.create(null) as Values;
    for (const member of this.members.all()) {
      const { seq, info } = this.rowOf(member);
      const known = member === target ? info?.seq : seq;
      if (known) online[member.address.nodeID] = [known, member === target ? -1 : 0, 0];
    }
    online[this.self.node.nodeID] = [this.seq, ...this.load];
    this.send([target], "GOSSIP_REQ", { online });
  }

  /** Asks a node to describe itself in full. */
  askAfresh(member: Member): void {
    this.rowOf(member).info = undefined;
    this.ask(member);
  }

  /**
   * Describes this node to those that have not answered its hello. Moleculer takes the port from a
   * hello only if the ID is new to it, so after a restart it answers to the port of the last run.
   */
  introduce(): void {
    const { token, tls } = this.self.settings;
    if (token !== undefined || tls || this.announced === undefined) return;
    const silent = this.members.inState("dialling").filter(({ kind }) => kind !== "isomer");
    this.describe(silent);
    for (const member of silent) this.ask(member);
  }

  /** Takes a packet of gossip from a Moleculer node. Throws if it is malformed. */
  receive(member: Member, type: "GOSSIP_REQ" | "GOSSIP_RES", body: Buffer): void {
    const { node } = this.self;
    const { online, offline } = readGossip(node, type, body);
    const hasOpened = this.members.dial(member).openToMoleculer();
    const claimed = seqIn(offline, node.nodeID);
    const isDoubted = claimed >= this.seq;
    // Packets may have been lost, so both sides must give up the calls that wait for them.
    const hadGap = member.kind === "moleculer" && (hasOpened || isDoubted);
    if (hasOpened) member.kind = "moleculer";
    if (isDoubted) this.seq = claimed;
    if (hadGap) {
      this.translate("DISCOVER", member.address.nodeID, {});
      if (!isDoubted) this.sayOffline([member]);
    }
    if (hasOpened || isDoubted) this.describeAnew(this.members.inState("moleculer"));
    if (type === "GOSSIP_REQ") this.answer(member, online, offline);
    else if (isRecord(online)) this.readRows(member, online);
    if (hadGap) this.repeat(member);
  }

  private answer(asker: Member, online: unknown, offline: unknown): void {
    const { nodeID } = this.self.node;
    if (seqIn(online, nodeID) < this.seq) this.describe([asker]);
    else this.send([asker], "GOSSIP_RES", { online: { [nodeID]: this.load } });
    for (const member of this.members.inState("moleculer")) {
      const id = member.address.nodeID;
      const { info } = this.rowOf(member);
      const theirs = Math.max(seqIn(online, id), seqIn(offline, id));
      if (member === asker) {
        if (theirs !== info?.seq) this.ask(asker);
      } else if (info !== undefined && theirs < info.seq) {
        // One packet for each, so that together they cannot pass the size limit.
        this.send([asker], "GOSSIP_RES", { online: { [id]: [info, 0, 0] } });
      }
    }
  }

  /** A row is `[info]`, `[cpuSeq, cpu]` or `[info, cpuSeq, cpu]`. */
  private readRows(teller: Member, online: Values): void {
    for (const [nodeID, row] of Object.entries(online).slice(0, MAX_MEMBERS)) {
      if (!Array.isArray(row)) continue;
      const first: unknown = row[0];
      const info = isRecord(first) ? { ...first, seq: seqIn(first, "seq") } : undefined;
      if (nodeID !== teller.address.nodeID) {
        if (info !== undefined) this.learn(nodeID, info);
        continue;
      }
      const known = this.rowOf(teller);
      if (info !== undefined) {
        known.info = info;
        known.seq = info.seq;
        this.repeat(teller);
      }
      if (known.info && row.length > 1) this.translate("HEARTBEAT", nodeID, { cpu: row.at(-1) });
    }
  }

  private learn(nodeID: string, { hostname, ipList, port, seq }: Values): void {
    const ip: unknown = Array.isArray(ipList) ? ipList[0] : undefined;
    const named = this.self.settings.useHostname ? toAddress(nodeID, hostname, port) : undefined;
    const address = named ?? toAddress(nodeID, ip, port);
    const member = address && this.members.learn(address);
    if (member !== undefined) this.rowOf(member).seq = seq as number;
  }

  /** Gives the broker what a node has said of itself. */
  private repeat(member: Member): void {
    const { info } = this.rowOf(member);
    if (info !== undefined) this.translate("INFO", member.address.nodeID, { ...info });
  }

  private describeAnew(peers: Member[]): void {
    this.seq = Math.max(this.seq + 1, Date.now());
    this.describe(peers);
  }

  /** Moleculer takes an answer that it did not ask for, so it need not wait for its next round. */
  private describe(peers: Member[]): void {
    if (this.announced === undefined || peers.length === 0) return;
    const data = this.announced === "on demand" ? this.broker.describe?.() : this.announced;
    if (data === undefined) return;
    this.announced = typeof data === "string" ? Buffer.from(data) : data;
    const { node, settings, port } = this.self;
    const { ver, sender, capabilities, ...said } = readGossip(node, "INFO", this.announced);
    const { host } = settings;
    const isBound = host !== undefined && host !== "0.0.0.0" && host !== "::";
    const info = {
      ...said,
      ...(isBound && { hostname: host, ipList: [host] }),
      port,
      seq: this.seq,
    };
    this.send(peers, "GOSSIP_RES", { online: { [node.nodeID]: [info, ...this.load] } });
  }

  private sayOffline(peers: Member[]): void {
    this.send(peers, "GOSSIP_RES", { offline: { [this.self.node.nodeID]: ++this.seq } });
  }

  private send(peers: Member[], type: "GOSSIP_REQ" | "GOSSIP_RES", fields: Values): void {
    if (peers.length === 0) return;
    const packet = writePacket(TYPE[type], this.self.node.encode(type, fields));
    // Gossip is repeated, so it need not pile up before a node that reads nothing.
    const room = 16 * this.self.settings.maxPacketSize;
    for (const { outbound } of peers)
      if (outbound && outbound.unsent < room) outbound.write(packet);
  }

  private rowOf(member: Member): Row {
    if (!this.rows.has(member)) this.rows.set(member, { seq: 0 });
    return this.rows.get(member)!;
  }
}

import { setTimeout as sleep } from "node:timers/promises";
import { atMost } from "../../core/at-most";
import { BrokerOptionsError } from "../../core/errors";
import type { TransporterEvents } from "../../core/transporter";
import { QuietLog } from "../server/quiet-log";
import { readUrls } from "./addresses";
import { TYPE } from "./framing";
import { Gossip, type Translate } from "./gossip";
import { readJson, type Self, writeJson } from "./handshake";
import type { Visitor } from "./inbound";
import { Listener } from "./listener";
import { type Member, Members } from "./members";
import type { Ending } from "./outbound";
import { UdpDiscovery } from "./udp-discovery";

/** Milliseconds that joining waits: for nodes to answer an announcement, and for all that are dialled. */
const JOIN_WAIT = { udp: 100, dialling: 1000 };

/** Milliseconds that `flush` waits for one node, and that `close` waits for all. */
const FLUSH_WAIT = 250;
const CLOSE_WAIT = 1000;

/** Bytes of addresses that go in one packet, so that the least `maxPacketSize` holds them. */
const ADDRESS_BYTES = 12 * 1024;

/** Where the mesh hands what is meant for the broker. */
export interface Receiver {
  /** Throws if the packet is malformed. */
  packet(type: number, body: Buffer): void;
  readonly translate: Translate;
}

/** One run of the transporter: finds the other nodes, stays connected to each, and reports on the way. */
export class Mesh {
  readonly members: Members;
  readonly gossip: Gossip;
  /** The least `maxPacketSize` of this node and those that it is connected to. */
  maxPacketSize: number;
  private readonly listener: Listener;
  private readonly udp: UdpDiscovery;
  private readonly log: QuietLog;
  private timer: NodeJS.Timeout | undefined = undefined;
  /** A refusal that fails the start. */
  private mistake: Error | undefined = undefined;

  constructor(
    private readonly self: Self,
    private readonly events: TransporterEvents,
    private readonly receiver: Receiver,
  ) {
    this.log = new QuietLog(events.logger);
    const warn = (message: string): void =>
      this.log.write("warn", message, message.replace(/\d/g, ""));
    const members = (this.members = new Members(self, {
      greeted: (member) => this.gossip.askAfresh(member),
      welcomed: ({ address }) => {
        this.measure();
        events.reached?.(address.nodeID);
      },
      ended: (member, ending) => this.onEnded(member, ending),
    }));
    this.gossip = new Gossip(self, members, receiver.translate, events);
    this.listener = new Listener(self, {
      admit: (visitor) => members.admit(visitor),
      packet: (visitor, type, body) => this.onPacket(visitor, type, body),
      closed: ({ nodeID }) => {
        // If it broke, that Moleculer node now takes this one for dead.
        const member = members.get(nodeID);
        if (member?.outbound?.state === "moleculer") this.gossip.ask(member);
      },
      fault: warn,
    });
    this.udp = new UdpDiscovery(self, (address) => members.learn(address), warn);
    this.maxPacketSize = self.settings.maxPacketSize;
  }

  /** Resolves once the nodes that answer at once are connected. `close` must follow in any case. */
  async open(isCancelled: () => boolean): Promise<void> {
    const { self, members } = this;
    const { settings, node } = self;
    const listed = readUrls(settings.urls);
    self.port = settings.port || (listed.find((each) => each.nodeID === node.nodeID)?.port ?? 0);
    await this.listener.listen();
    this.events.logger.info(`Listening for other nodes on TCP port ${self.port}.`);
    for (const address of listed) {
      if (members.learn(address, true) !== undefined || address.nodeID === node.nodeID) continue;
      throw new BrokerOptionsError(
        `The node '${address.nodeID}' in 'urls' is out of reach: this node's 'host' is loopback, or the list is too long.`,
      );
    }
    this.timer = setInterval(() => this.round(), settings.gossipPeriod * 1000);
    if (settings.udpDiscovery) await this.udp.start().then(() => sleep(JOIN_WAIT.udp));
    const end = performance.now() + JOIN_WAIT.dialling;
    while (members.inState("dialling").length > 0 && performance.now() < end && !isCancelled()) {
      await sleep(2);
    }
    if (this.mistake !== undefined) throw this.mistake;
  }

  /** Resolves once the Isomer nodes that keep up have read everything sent so far. */
  async flush(): Promise<void> {
    const prompt = this.members.inState("isomer").filter((each) => each.outbound!.lag < FLUSH_WAIT);
    await atMost(FLUSH_WAIT, Promise.all(prompt.map(({ outbound }) => outbound!.echo())));
  }

  /** The port closes last, so that the others read the goodbye before they find it closed. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    this.udp.stop();
    await this.members.close(CLOSE_WAIT);
    await this.listener.close();
  }

  private round(): void {
    const { members } = this;
    this.gossip.introduce();
    members.redial();
    for (const member of members.inState("moleculer")) this.gossip.ask(member);
    const peers = members.inState("isomer");
    for (const { outbound } of peers) outbound!.check();
    // Every handshake tells all addresses. This makes up for a node that was out of reach just then.
    const all = members.addresses();
    const from = Math.floor(Math.random() * all.length);
    let room = ADDRESS_BYTES;
    const addresses = [...all.slice(from), ...all.slice(0, from)].filter(
      (address) => (room -= Buffer.byteLength(JSON.stringify(address)) + 1) > 0,
    );
    const peer = peers[Math.floor(Math.random() * peers.length)];
    peer?.outbound!.send(writeJson(TYPE.ADDRESSES, { addresses }));
  }

  private onPacket(visitor: Visitor, type: number, body: Buffer): void {
    const { members } = this;
    if (type === TYPE.GOSSIP_REQ || type === TYPE.GOSSIP_RES) {
      if (visitor.instanceID !== undefined) return;
      const member = members.get(visitor.nodeID) ?? members.learn(visitor);
      const name = type === TYPE.GOSSIP_REQ ? "GOSSIP_REQ" : "GOSSIP_RES";
      if (member !== undefined) this.gossip.receive(member, name, body);
    } else if (type === TYPE.ADDRESSES) members.learnAll(readJson(body).addresses, visitor.host);
    else if (type === TYPE.BYE) {
      const member = members.get(visitor.nodeID);
      if (member && member.outbound?.instanceID === visitor.instanceID) members.forget(member);
    } else this.receiver.packet(type, body);
  }

  private onEnded(member: Member, { wasOpen, reason, isAbsent, mistake, receipts }: Ending): void {
    const { events } = this;
    const { nodeID, host, port } = member.address;
    const message = `No connection to node '${nodeID}' at ${host}:${port}: ${reason}.`;
    const isMeant = member.isListed || mistake === "taken";
    if (mistake !== undefined && isMeant) this.mistake ??= new BrokerOptionsError(message);
    const isNews = member.isListed ? mistake !== undefined || !isAbsent : !isAbsent;
    if (isNews && !wasOpen) this.log.write("warn", message);
    else events.logger.debug(message);
    if (receipts.length > 0 && !isAbsent) events.unsettled?.(message);
    for (const receipt of receipts) events.undelivered(receipt);
    if (!wasOpen) return;
    this.measure();
    events.lost?.(nodeID);
  }

  private measure(): void {
    const sizes = this.members.inState("isomer").map(({ outbound }) => outbound!.maxPacketSize);
    this.maxPacketSize = Math.min(this.self.settings.maxPacketSize, ...sizes);
  }
}

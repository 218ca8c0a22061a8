import type { ServiceInfo } from "../../core/descriptions";
import type { Registry } from "../../registry/registry";
import { writeInfo } from "../../wire/info";
import type { Peers } from "../peers";
import type { InfoPacket } from "../../wire/packets";
import type { QueueSubscriptions } from "./queue-subscriptions";
import type { Connection } from "../connection";

/** Tells other nodes which services this one offers. The changes of one turn share a packet. */
export class Announcer {
  /** False until the first announcement of a run is due. */
  hasBegun = false;
  /** Local services that still run but take no new work from other nodes. */
  private readonly withdrawn = new WeakSet<ServiceInfo>();
  private silent = false;
  private scheduled: NodeJS.Immediate | undefined = undefined;
  private leaving: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly connection: Connection,
    private readonly peers: Peers,
    private readonly registry: Registry,
    private readonly queues: QueueSubscriptions | undefined,
  ) {}

  /** Notes that the local services have changed. */
  changed(): void {
    const { localNode } = this.registry;
    this.hasBegun = true;
    localNode.info = { ...localNode.info, seq: localNode.info.seq + 1 };
    this.scheduled ??= setImmediate(() => {
      this.clear();
      this.followQueues();
      this.send();
    });
  }

  /** Stops offering one service, or all until the next `reset`. Resolves once the queue groups are left. */
  async withdraw(service?: ServiceInfo): Promise<void> {
    if (service === undefined) this.silent = true;
    else this.withdrawn.add(service);
    this.changed();
    this.flush();
    await this.leaving;
  }

  /** Sends a scheduled announcement now. Throws if it is too large to be sent. */
  flush(): void {
    if (this.scheduled === undefined) return;
    this.clear();
    if (this.connection.isOpen) this.followQueues();
    this.peers.flush();
    this.connection.versions.info = this.registry.localNode.info.seq;
    if (!this.connection.isOpen) return;
    this.connection.publish(
      this.connection.topic("INFO"),
      this.connection.encode("INFO", this.packet()),
    );
  }

  /** Describes this node to one node, or to all. */
  send(target?: string): void {
    this.peers.flush();
    if (target === undefined) this.connection.versions.info = this.registry.localNode.info.seq;
    this.connection.announce("INFO", this.packet(), target);
  }

  /** Returns to the state before the first announcement. */
  reset(): void {
    this.clear();
    this.silent = this.hasBegun = false;
    this.queues?.reset();
  }

  private clear(): void {
    clearImmediate(this.scheduled);
    this.scheduled = undefined;
  }

  private followQueues(): void {
    if (this.queues !== undefined) this.leaving = this.queues.follow(this.offered());
  }

  private offered(): ServiceInfo[] {
    if (this.silent) return [];
    const entries = this.registry.servicesOf(this.registry.localNode);
    return entries.map(({ info }) => info).filter((info) => !this.withdrawn.has(info));
  }

  /** How this node describes itself now. */
  packet(): InfoPacket {
    return {
      ...writeInfo(this.registry.localNode.info, this.offered()),
      ...this.connection.introduction(),
    };
  }
}

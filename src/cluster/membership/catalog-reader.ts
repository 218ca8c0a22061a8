import { isDeepStrictEqual } from "node:util";
import type { ServiceInfo } from "../../core/descriptions";
import { messageOf } from "../../core/errors";
import { isRecord } from "../../core/records";
import type { Registry } from "../../registry/registry";
import { MAX_CATALOG_SIZE } from "../../wire/catalog";
import { readService } from "../../wire/info";
import { isTooDeep, MAX_DEPTH } from "../../wire/packet-checks";
import type { CatalogPacket, Description, InfoPacket } from "../../wire/packets";
import type { Connection } from "../connection";
import { inMB, MAX_DESCRIBED_BYTES } from "../limits";
import type { Peer } from "../peer";
import type { OwnServices } from "./own-services";
import { digestOf, unpackService } from "./packing";
import { ServiceFetcher } from "./service-fetcher";
import { ServiceStore, type StoredService } from "./service-store";

/** Hears a node's description once all of its services are known. */
export type Described = (said: Description, services: ServiceInfo[], peer: Peer) => void;

/** A description that waits for some of its services. */
interface Held {
  readonly said: Description;
  /** In the order of the catalog; undefined for those that are missing. */
  readonly services: Map<string, StoredService | undefined>;
  missing: number;
  /** Bytes of those that are there. */
  size: number;
  /** The run that the peer was taken for when the description came. */
  readonly knownRun: string | undefined;
}

const isOlder = (one: Description, other: Description | undefined): boolean =>
  other !== undefined && one.instanceID === other.instanceID && (one.seq ?? 1) < (other.seq ?? 1);

/**
 * Turns INFO and CATALOG into descriptions, in which equal services are the same object. A node's
 * catalog counts whole or not at all: until its services are there, the node is listed as before.
 */
export class CatalogReader {
  /** When a peer last began to keep this node waiting, on the `performance.now()` clock. */
  waitingSince = 0;
  private readonly store: ServiceStore;
  private readonly fetcher: ServiceFetcher;
  private readonly held = new Map<Peer, Held>();
  private idle: { promise: Promise<void>; resolve(): void } | undefined = undefined;

  constructor(
    private readonly connection: Connection,
    private readonly registry: Pick<Registry, "hasReplica" | "servicesOf">,
    private readonly own: OwnServices,
    private readonly described: Described,
  ) {
    this.fetcher = new ServiceFetcher(connection, (peer, reason) => this.fail(peer, reason));
    this.store = new ServiceStore((digest, { info }) => {
      if (info !== undefined && registry.hasReplica(info)) return true;
      for (const { services } of this.held.values()) if (services.has(digest)) return true;
      return false;
    });
  }

  /** Whether a description waits for services: that of one peer, or of any. */
  awaits(peer?: Peer): boolean {
    return peer === undefined ? this.held.size > 0 : this.held.has(peer);
  }

  /** Resolves once no description waits. */
  settled(): Promise<void> {
    if (this.held.size === 0) return Promise.resolve();
    let resolve!: () => void;
    return (this.idle ??= { promise: new Promise((done) => (resolve = done)), resolve }).promise;
  }

  /** Whether another available node runs this service, so that all nodes should know it. */
  isCommon(digest: string): boolean {
    const info = this.store.get(digest)?.info;
    return info !== undefined && this.registry.hasReplica(info, true);
  }

  onInfo(packet: InfoPacket, peer: Peer): void {
    if (!isOlder(packet, this.held.get(peer)?.said)) this.forget(peer);
    const added: string[] = [];
    const services = packet.services.map((service) => this.share(service, peer, added));
    this.apply(packet, services, peer);
    for (const digest of added) this.onArrival(digest);
    this.store.tidy();
  }

  onCatalog({ digests, pieces, more, ...said }: CatalogPacket, peer: Peer): void {
    const due = digests ? this.onDigests(said, digests, peer) : [];
    for (const piece of pieces ?? []) {
      const data = this.fetcher.take(piece, peer);
      if (data !== undefined) this.unpack(piece.digest, data, peer);
    }
    if (more !== true && this.held.has(peer)) this.fetcher.ask(peer, due);
    this.store.tidy();
  }

  /** Drops the description of this peer that waits, if there is one. */
  forget(peer: Peer): void {
    const held = this.held.get(peer);
    if (held === undefined) return;
    this.held.delete(peer);
    for (const digest of held.services.keys()) this.fetcher.release(peer, digest);
    if (this.held.size > 0) return;
    this.idle?.resolve();
    this.idle = undefined;
  }

  /** Every peer must have been forgotten. */
  stop(): void {
    this.store.clear();
  }

  /** Returns the services to ask the peer for. */
  private onDigests(said: Description, digests: readonly string[], peer: Peer): string[] {
    const earlier = this.held.get(peer);
    const listed = peer.node?.available ? peer.node.info : undefined;
    if (isOlder(said, earlier?.said) || isOlder(said, listed && { ...listed })) return [];
    const services = new Map(digests.map((digest) => [digest, this.store.get(digest)]));
    const missing = [...services.keys()].filter((digest) => services.get(digest) === undefined);
    let size = 0;
    for (const service of services.values()) size += service?.size ?? 0;
    // What has come of a service that is still wanted is kept.
    for (const digest of earlier?.services.keys() ?? []) {
      if (!services.has(digest)) this.fetcher.release(peer, digest);
    }
    const held = { said, services, missing: missing.length, size, knownRun: peer.instanceID };
    this.held.set(peer, held);
    if (this.advance(held, peer)) return [];
    if (earlier === undefined) this.waitingSince = performance.now();
    const due = this.fetcher.want(peer, missing);
    // A replica of this node does not send what this node runs itself.
    for (const { digest, data } of this.own.among(missing)) this.unpack(digest, data, peer);
    return due;
  }

  private unpack(digest: string, data: string, peer: Peer): void {
    try {
      const { service, size } = unpackService(digest, data);
      if (isRecord(service) && isTooDeep(service, size)) {
        throw new Error(`it is nested deeper than ${MAX_DEPTH} levels`);
      }
      if (!this.store.hasRoom(size)) {
        throw new Error(`those of other nodes take ${inMB(MAX_DESCRIBED_BYTES)} already`);
      }
      this.store.add(digest, { info: this.read(service, peer), size });
    } catch (error) {
      return this.fail(peer, `one was dropped, since ${messageOf(error)}`);
    }
    this.onArrival(digest);
  }

  private onArrival(digest: string): void {
    const service = this.store.get(digest)!;
    for (const peer of this.fetcher.finish(digest)) {
      const held = this.held.get(peer);
      if (held === undefined) continue;
      held.services.set(digest, service);
      held.missing--;
      held.size += service.size;
      this.advance(held, peer);
    }
  }

  /** Returns whether the description waits no longer. */
  private advance({ said, services, missing, size, knownRun }: Held, peer: Peer): boolean {
    if (size > MAX_CATALOG_SIZE) {
      this.fail(peer, `they take over ${inMB(MAX_CATALOG_SIZE)}`);
      return true;
    }
    if (missing > 0) return false;
    this.forget(peer);
    // Another run may have taken the node's place meanwhile.
    if (peer.instanceID !== knownRun && peer.instanceID !== said.instanceID) return true;
    const infos = Array.from(services.values(), (service) => service!.info);
    this.apply(said, infos, peer);
    return true;
  }

  private apply(said: Description, services: (ServiceInfo | undefined)[], peer: Peer): void {
    const byName = new Map<string, ServiceInfo>();
    for (const service of services) if (service) byName.set(service.fullName, service);
    this.described(said, [...byName.values()], peer);
  }

  /** Reads a service of an INFO, unless an equal one is known. The digest of a new one goes to `added`. */
  private share(service: unknown, peer: Peer, added: string[]): ServiceInfo | undefined {
    let text: string;
    try {
      text = JSON.stringify(service) ?? "";
    } catch {
      // A binary serializer can carry a BigInt.
      return this.readAlone(service, peer);
    }
    const digest = digestOf(text);
    // It can also carry what JSON would change, such as a Map.
    if (!this.connection.codec.text && !isDeepStrictEqual(service, JSON.parse(text || "null"))) {
      return this.readAlone(service, peer);
    }
    if (this.store.get(digest) === undefined) {
      this.store.add(digest, { info: this.read(service, peer), size: text.length });
      added.push(digest);
    }
    return this.store.get(digest)!.info;
  }

  /** A service that no digest stands for is shared only with the peer's last description. */
  private readAlone(service: unknown, peer: Peer): ServiceInfo | undefined {
    const info = this.read(service, peer);
    const earlier = peer.node ? this.registry.servicesOf(peer.node) : [];
    const namesake = earlier.find((entry) => entry.info.fullName === info?.fullName)?.info;
    return isDeepStrictEqual(namesake, info) ? namesake : info;
  }

  private read(service: unknown, { nodeID }: Peer): ServiceInfo | undefined {
    return readService(service, (name) => {
      const message = `Ignored ${name} in the INFO of '${nodeID}': it is no valid name.`;
      this.connection.warn("name", message);
    });
  }

  private fail(peer: Peer, reason: string): void {
    this.forget(peer);
    const message = `Could not learn the services of '${peer.nodeID}': ${reason}. The node will be asked again at its next heartbeat.`;
    this.connection.warn("catalog", message);
  }
}

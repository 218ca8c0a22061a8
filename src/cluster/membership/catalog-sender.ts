import type { NodeInfo, ServiceInfo } from "../../core/descriptions";
import { MoleculerError } from "../../core/errors";
import {
  MAX_CATALOG_SIZE,
  MAX_SERVICES,
  type PackedService,
  writeCatalog,
} from "../../wire/catalog";
import type { CatalogPacket } from "../../wire/packets";
import type { Connection } from "../connection";
import { inMB } from "../limits";
import type { OwnServices } from "./own-services";

/** Describes this node in CATALOG packets. Each method throws if one cannot be sent. */
export class CatalogSender {
  /** `isCommon` says whether the other nodes should know a service from a replica of it. */
  constructor(
    private readonly connection: Connection,
    private readonly own: OwnServices,
    private readonly isCommon: (digest: string) => boolean,
  ) {}

  /** Tells everyone. Only the services that are neither common nor `announced` travel in full. */
  broadcast(
    node: NodeInfo,
    services: readonly ServiceInfo[],
    announced: ReadonlySet<ServiceInfo>,
  ): void {
    const fresh = services
      .filter((service) => !announced.has(service))
      .map((service) => this.own.pack(service))
      .filter(({ digest }) => !this.isCommon(digest));
    this.publish(fresh, this.head(node, services));
  }

  /** Tells one node the digests. It asks for the services that it lacks. */
  send(node: NodeInfo, services: readonly ServiceInfo[], target: string): void {
    this.publish([], this.head(node, services), target);
  }

  /** Sends the wanted services. Returns false if some are not among `services`. */
  supply(want: readonly string[], services: readonly ServiceInfo[], target: string): boolean {
    const wanted = new Set(want);
    const found = services
      .map((each) => this.own.pack(each))
      .filter(({ digest }) => wanted.has(digest));
    if (found.length > 0) this.publish(found, undefined, target);
    return found.length === wanted.size;
  }

  private head(node: NodeInfo, services: readonly ServiceInfo[]): CatalogPacket {
    const packed = services.map((service) => this.own.pack(service));
    const size = packed.reduce((sum, each) => sum + each.size, 0);
    if (size > MAX_CATALOG_SIZE || packed.length > MAX_SERVICES) {
      throw new MoleculerError(
        `The description of this node's services is too large: ${packed.length} services take ${inMB(size)}, and a node may have ${MAX_SERVICES} that take ${inMB(MAX_CATALOG_SIZE)}. Keep large data out of 'settings' and 'metadata', or spread the services over more nodes.`,
        413,
        "PAYLOAD_TOO_LARGE",
        { size, limit: MAX_CATALOG_SIZE },
      );
    }
    const digests = packed.map(({ digest }) => digest);
    return { ...node, ...this.connection.introduction(), digests };
  }

  private publish(services: PackedService[], head?: CatalogPacket, target?: string): void {
    const { connection } = this;
    const headSize = head && services[0] ? Buffer.byteLength(JSON.stringify(head)) : 0;
    const topic = connection.topic("CATALOG", target);
    for (const packet of writeCatalog(
      services,
      connection.transporter.maxPayload,
      head,
      headSize,
    )) {
      connection.publish(topic, connection.encode("CATALOG", packet));
    }
  }
}

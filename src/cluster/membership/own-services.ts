import type { ServiceInfo } from "../../core/descriptions";
import type { Registry } from "../../registry/registry";
import type { PackedService } from "../../wire/catalog";
import { writeService } from "../../wire/info";
import { packService } from "./packing";

/** This node's services as they travel in CATALOG. Each is packed once. */
export class OwnServices {
  private readonly packed = new WeakMap<ServiceInfo, PackedService>();

  constructor(private readonly registry: Pick<Registry, "localNode" | "servicesOf">) {}

  pack(service: ServiceInfo): PackedService {
    if (!this.packed.has(service)) this.packed.set(service, packService(writeService(service)));
    return this.packed.get(service)!;
  }

  /** Those that have one of these digests. */
  among(digests: readonly string[]): PackedService[] {
    const { registry } = this;
    const wanted = new Set(digests);
    return registry
      .servicesOf(registry.localNode)
      .map(({ info }) => this.pack(info))
      .filter(({ digest }) => wanted.has(digest));
  }
}

import { lacks } from "../common/absent";
import type { Fields } from "../common/loose";
import type { Definition, ServiceSpecification } from "../common/schema";
import type { Node } from "./node";

/** What to do instead of changing the registry by hand, which other nodes would not hear of. */
export const READ_ONLY =
  "Use 'broker.createService' and 'broker.destroyService', or set 'endpoint.state' to false.";

/** One service on one node. */
export class ServiceItem implements ServiceSpecification {
  name!: string;
  version?: string | number;
  fullName!: string;
  settings!: Fields;
  metadata!: Fields;
  local: boolean;
  actions: Record<string, Definition> = {};
  events: Record<string, Definition> = {};

  constructor(
    readonly node: Node,
    {
      name,
      version,
      fullName,
      settings,
      metadata,
    }: Omit<ServiceSpecification, "actions" | "events">,
  ) {
    Object.assign(this, { name, fullName, version, settings, metadata: metadata ?? {} });
    this.local = node.local;
  }

  equals(fullName: string, nodeID?: string | null): boolean {
    return this.fullName === fullName && this.node.id === (nodeID ?? this.node.id);
  }
}

lacks(ServiceItem, "service", { methods: "update addAction addEvent", instead: READ_ONLY });

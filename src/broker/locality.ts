import type { Cluster } from "../cluster/cluster";
import type { RegistryOptions } from "./options/options";
import type { Status } from "./status";

/** Says whether work that this node could do itself stays here. Calls and events ask alike. */
export class Locality {
  constructor(
    private readonly options: Required<RegistryOptions>,
    private readonly status: Status,
    private readonly cluster: Cluster | undefined,
  ) {}

  /** Whether a handler of this node goes before those of other nodes. */
  prefersLocal(): boolean {
    if (this.cluster?.connected !== true) return true;
    return this.options.preferLocal && !this.prefersRemote();
  }

  /** Whether a handler of this node comes last, because the node is on its way out. */
  prefersRemote(): boolean {
    return this.status.state === "stopping";
  }
}

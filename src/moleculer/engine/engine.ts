import { ServiceBroker } from "../../broker/service-broker";
import type { Cluster } from "../../cluster/cluster";
import type { Registry } from "../../registry/registry";

/**
 * The Isomer broker beneath a broker of the mode. It has the connection, knows the other nodes, and
 * hosts decorated classes. Policies are the mode's middlewares, so its own stay off.
 */
export class Engine extends ServiceBroker {
  /** Hears the framework's events about the cluster, in place of the engine's services. */
  onNotice: ((event: string, payload: object) => void) | undefined;

  /** @internal Which node offers what. */
  get known(): Registry {
    return this.catalog;
  }

  /** @internal The way to other nodes; undefined without a transporter. */
  get link(): Cluster | undefined {
    return this.cluster;
  }

  /** @internal */
  protected override notice(event: string, payload: object): void {
    this.onNotice?.(event, payload);
  }
}

import { advertisedContracts } from "../../broker/contracts/advertised-contracts";
import type { ContractQuery, Contracts } from "../../broker/contracts/contract";
import type { EventListener } from "../../broker/events/listeners";
import { ServiceBroker } from "../../broker/service-broker";
import type { Cluster } from "../../cluster/cluster";
import type { Registry } from "../../registry/registry";
import { match } from "../common/helpers";
import type { Loose } from "../common/loose";

/**
 * The Isomer broker beneath a broker of the mode. It has the connection, knows the other nodes, and
 * hosts decorated classes. Policies are the mode's middlewares, so its own stay off.
 */
export class Engine extends ServiceBroker {
  /** Hears the framework's events about the cluster, in place of the engine's services. */
  onNotice: ((event: string, payload: object) => void) | undefined;

  /** Those given to `on`. They hear the events of other nodes by themselves. */
  private listening: { pattern: string; listener: EventListener<Loose> }[] = [];

  /** @internal Which node offers what. */
  get known(): Registry {
    return this.catalog;
  }

  /** @internal The way to other nodes; undefined without a transporter. */
  get link(): Cluster | undefined {
    return this.cluster;
  }

  override on<P = unknown>(pattern: string, listener: EventListener<P>): this {
    super.on(pattern, listener);
    this.listening = [...this.listening, { pattern, listener }];
    return this;
  }

  override once<P = unknown>(pattern: string, listener: EventListener<P>): this {
    const first: EventListener<P> = (...args) => (this.off(pattern, first), listener(...args));
    return this.on(pattern, Object.assign(first, { listener }));
  }

  override off(pattern: string, given: EventListener<never>): this {
    const entry = this.listening.findLast(
      ({ pattern: own, listener }) =>
        own === pattern && [listener, (listener as Loose).listener].includes(given),
    );
    this.listening = this.listening.filter((each) => each !== entry);
    return super.off(pattern, entry?.listener ?? given);
  }

  /** @internal Tells the listeners of an event of this node, which does not pass the engine. */
  overhear(event: string, payload: unknown): void {
    for (const { pattern, listener } of this.listening) {
      if (!match(event, pattern)) continue;
      new Promise((resolve) => resolve(listener(payload, this.nodeID, event))).catch(
        (error: unknown) => this.logger.error(`A listener of '${event}' failed.`, error),
      );
    }
  }

  /** Also describes this node's schemas, which the engine offers but does not host. */
  override async describe(query: ContractQuery = {}): Promise<Contracts> {
    const options = { onlyLocal: true, withActions: true, withEvents: true };
    const all = await super.describe(query);
    const known = new Set([...all.actions, ...all.events].map(({ service }) => service));
    const listings = this.registry.getServiceList(options);
    for (const listing of listings.filter(({ fullName }) => !known.has(fullName))) {
      const { actions, events } = advertisedContracts(listing, query);
      all.actions.push(...actions);
      all.events.push(...events);
    }
    return all;
  }

  /** @internal */
  protected override notice(event: string, payload: object): void {
    this.onNotice?.(event, payload);
  }
}

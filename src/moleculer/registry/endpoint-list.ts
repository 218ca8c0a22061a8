import { lacks } from "../common/absent";
import { MoleculerServerError } from "../common/errors";
import type { AnyContext, Broker } from "../common/forward";
import type { Loose } from "../common/loose";
import type { ActionEndpoint, Endpoint } from "./endpoints";
import { READ_ONLY } from "./service-item";

const isAvailable = (endpoint: Endpoint): boolean => endpoint.isAvailable;

/** Whether the engine finds an endpoint's node frozen or cut off. */
const isAvoided = ({ node }: Endpoint): boolean => node.source?.isAvoided === true;

/** The endpoints of one action, or of one event pattern in one group. */
export class EndpointList<E extends Endpoint = ActionEndpoint> {
  endpoints: E[] = [];
  localEndpoints: E[] = [];
  /** Whether it is one of the framework's, which this node always serves itself if it can. */
  readonly internal: boolean;

  constructor(
    readonly registry: Broker["registry"],
    readonly name: string,
    readonly group: string | null,
    public strategy: { select(list: Loose[], ctx?: Loose): Loose },
  ) {
    this.internal = name.startsWith("$");
  }

  get broker(): Broker {
    return this.registry.broker;
  }

  /** @internal */
  set(endpoints: E[]): void {
    this.endpoints = endpoints;
    this.localEndpoints = endpoints.filter(({ local }) => local);
  }

  /** The endpoint for the next call; null if none is available. */
  next(ctx?: AnyContext): E | null {
    if (this.hasLocal() && (this.internal || this.registry.opts.preferLocal === true)) {
      const local = this.nextLocal(ctx);
      if (local !== null || this.internal) return local;
    }
    return this.among(this.endpoints, ctx);
  }

  /** Like `next`, among this node's own. */
  nextLocal(ctx?: AnyContext): E | null {
    return this.among(this.localEndpoints, ctx);
  }

  /** @internal Like `next`, among these. */
  among(endpoints: E[], ctx?: AnyContext): E | null {
    if (endpoints.length === 1) return endpoints[0]!.isAvailable ? endpoints[0]! : null;
    const candidates = endpoints.filter(isAvailable);
    if (candidates.length === 0) return null;
    // A shard key stays on its node until that is gone.
    const avoids = candidates.some(isAvoided) && !("getKeyFromContext" in this.strategy);
    const healthy = avoids ? candidates.filter((each) => !isAvoided(each)) : candidates;
    return this.select(healthy.length > 0 ? healthy : candidates, ctx);
  }

  /** The strategy's choice. */
  select(candidates: E[], ctx?: AnyContext): E {
    const chosen: E | undefined = this.strategy.select(candidates, ctx);
    if (chosen) return chosen;
    const strategy = this.strategy.constructor.name;
    const message = `The strategy ${strategy} chose no endpoint for '${this.name}'.`;
    throw new MoleculerServerError(message, 500, "INVALID_ENDPOINT", { strategy });
  }

  /** The endpoint on a node, available or not. */
  find(nodeID: string): E | undefined {
    return this.endpoints.find(({ id }) => id === nodeID);
  }

  /** The endpoint on a node, if it is available. */
  getEndpointByNodeID(nodeID: string): E | null {
    const endpoint = this.find(nodeID);
    return endpoint?.isAvailable ? endpoint : null;
  }

  getFirst(): E | null {
    return this.endpoints[0] ?? null;
  }

  hasNodeID(nodeID: string): boolean {
    return this.find(nodeID) !== undefined;
  }

  hasAvailable(): boolean {
    return this.endpoints.some(isAvailable);
  }

  hasLocal(): boolean {
    return this.localEndpoints.length > 0;
  }

  count(): number {
    return this.endpoints.length;
  }
}

lacks(EndpointList, "list", {
  methods: "add setLocalEndpoints removeByService removeByNodeID",
  values: "EndPointFactory",
  instead: READ_ONLY,
});

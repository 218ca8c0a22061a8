import type { ActionDefinition } from "../core/definitions";
import type { ComposedChain } from "../core/interceptor";
import type { Strategy } from "../core/strategy";
import type { ActionEndpoint } from "./endpoint";

/** Every endpoint of one action. Its lists are replaced, never changed, so holders need no copy. */
export class Route {
  endpoints: readonly ActionEndpoint[] = [];
  /** The endpoints whose node is up. */
  available: readonly ActionEndpoint[] = [];
  local: ActionEndpoint | undefined = undefined;
  /** The caller's steps up to the choice of a node, composed on first use. */
  chain: ComposedChain | undefined = undefined;
  /** The local endpoint, if the short chain has no step before its handler's own. Set with `chain`. */
  direct: ActionEndpoint | undefined = undefined;
  /** From the server's queue onward, with `disableBalancer`; built on first use. */
  queued: ComposedChain | undefined = undefined;
  strategy: Strategy | undefined = undefined;
  /** False if no endpoint is much slower than the others. */
  mayHaveOutlier = false;

  /** `definition` follows the local endpoint, or else the one that was announced last. */
  constructor(public definition: ActionDefinition) {}

  add(endpoint: ActionEndpoint): this {
    this.endpoints = [...this.endpoints, endpoint];
    this.refresh();
    return this;
  }

  remove(endpoint: ActionEndpoint): void {
    this.endpoints = this.endpoints.filter((other) => other !== endpoint);
    this.refresh();
  }

  /** Takes in a change of the endpoints or of their nodes' availability. */
  refresh(): void {
    this.available = this.endpoints.filter(({ node }) => node.available);
    this.local = this.endpoints.findLast(({ local }) => local);
    const definition = (this.local ?? this.endpoints.at(-1))?.definition ?? this.definition;
    if (definition === this.definition) return;
    if (definition.strategy !== undefined || this.definition.strategy !== undefined) {
      this.strategy = undefined;
    }
    this.definition = definition;
    this.chain = this.direct = this.queued = undefined;
  }
}

import type { ActionDefinition } from "../core/definitions";
import type { ComposedChain } from "../core/interceptor";
import type { Strategy } from "../core/strategy";
import type { ActionEndpoint } from "./endpoint";
import { Offer } from "./replicas";

/** An action on this node, or on some others. */
export type ActionSource = ActionEndpoint | Offer<ActionDefinition>;

/** Every endpoint of one action. Its lists are replaced, never changed, so holders need no copy. */
export class Route {
  /** The one that was announced last comes last. */
  sources: readonly ActionSource[] = [];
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
  private listed: readonly ActionEndpoint[] | undefined = undefined;

  /** `definition` follows the local endpoint, or else the one that was announced last. */
  constructor(public definition: ActionDefinition) {}

  /** The endpoints whose node is up. They are listed on first use after a change. */
  get available(): readonly ActionEndpoint[] {
    return this.listed ?? this.list();
  }

  /** Those whose node is down too. */
  get endpoints(): readonly ActionEndpoint[] {
    return this.sources.flatMap((source) =>
      source instanceof Offer
        ? Array.from(source.entries, (entry) => entry.endpointOf(source))
        : source,
    );
  }

  /** Takes a new source, or one that has gained a node. */
  add(source: ActionSource): this {
    if (this.sources.at(-1) === source) this.refresh();
    else this.follow(this.sources.filter((other) => other !== source).concat(source));
    return this;
  }

  remove(source: ActionSource): void {
    this.follow(this.sources.filter((other) => other !== source));
  }

  /** Takes in a change of the sources' nodes, or of their availability. */
  refresh(): void {
    this.listed = undefined;
  }

  private list(): readonly ActionEndpoint[] {
    return (this.listed = this.endpoints.filter(({ node }) => node.available));
  }

  private follow(sources: readonly ActionSource[]): void {
    this.sources = sources;
    this.refresh();
    this.local = sources.findLast((source): source is ActionEndpoint => !(source instanceof Offer));
    const definition = (this.local ?? sources.at(-1))?.definition ?? this.definition;
    if (definition === this.definition) return;
    if (definition.strategy !== undefined || this.definition.strategy !== undefined) {
      this.strategy = undefined;
    }
    this.definition = definition;
    this.chain = this.direct = this.queued = undefined;
  }
}

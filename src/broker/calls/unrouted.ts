import type { Cluster } from "../../cluster/cluster";
import type { Context } from "../../core/context";
import { ServiceNotAvailableError, ServiceNotFoundError } from "../../core/errors";
import { isRemotelyVisible } from "../../core/descriptions";
import { closeName } from "../../core/names";
import type { Registry } from "../../registry/registry";
import type { RegistryWaits } from "../../registry/registry-waits";
import type { Route } from "../../registry/route";
import type { Status } from "../status";

/** What becomes of a call that no node can take: a short wait, or the error that says why. */
export class Unrouted {
  /** Kept, since the calls to a service that is missing come in floods. */
  private last: { name: string; meant: string | undefined; until: number } | undefined;

  constructor(
    private readonly registry: Registry,
    private readonly waits: RegistryWaits,
    private readonly cluster: Cluster | undefined,
    private readonly status: Status,
  ) {}

  /**
   * Just after connecting, the node with the action may not have introduced itself yet. Resolves
   * true if one does so in time.
   */
  async waitForNode(ctx: Context, route: Route): Promise<boolean> {
    const { lifetime } = ctx;
    const { nodeID, timeout = ctx.broker.options.requestTimeout } = ctx.options;
    const until = Math.min(this.cluster?.discoveringUntil ?? 0, lifetime?.deadline ?? Infinity);
    const limit = Math.min(until - performance.now(), timeout || Infinity);
    const isOffered = (): boolean =>
      this.registry.current(route).available.some((each) => !nodeID || each.nodeID === nodeID);
    return limit > 0 && this.waits.until(isOffered, limit, lifetime);
  }

  errorFor(ctx: Context, route: Route): Error {
    const { definition, endpoints } = this.registry.current(route);
    const nodeID = ctx.options.nodeID || undefined;
    const site = { action: definition.name, ...(nodeID && { nodeID }) };
    if (endpoints.some((endpoint) => nodeID === undefined || endpoint.nodeID === nodeID)) {
      return new ServiceNotAvailableError(site, nodeID && "that node is down");
    }
    const { isRunning } = this.status;
    return new ServiceNotFoundError(
      site,
      isRunning ? this.hintFor(definition.name) : "The broker is not running; await start() first.",
    );
  }

  /** Names the action that a misspelt name may mean. */
  private hintFor(name: string): string | undefined {
    const now = performance.now();
    if (this.last === undefined || now > this.last.until || this.last.name !== name) {
      const offered = [...this.registry.routes.values()]
        .filter(
          ({ available, definition }) => available.length > 0 && isRemotelyVisible(definition),
        )
        .map(({ definition }) => definition.name);
      this.last = { name, meant: closeName(name, offered), until: now + 1000 };
    }
    const { meant } = this.last;
    return (
      meant &&
      `Did you mean '${meant}'? If not, check that its service has started and can be reached from this node.`
    );
  }
}

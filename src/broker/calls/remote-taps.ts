import type { ComposedChain, Next, Tail } from "../../core/interceptor";
import type { Tap, Tappable } from "../../core/tap";
import { tailOf } from "../../interceptors/compose";
import type { ActionEndpoint } from "../../registry/endpoint";
import type { Registry } from "../../registry/registry";

function tapped({ next }: Tail, tap: Tap): Tail {
  const run = tap.around(next) as Next;
  return tailOf((ctx) =>
    run(ctx).catch((error: unknown) => {
      tap.failed(error, ctx);
      throw error;
    }),
  );
}

function tappable(endpoint: ActionEndpoint, chain: ComposedChain): Tappable {
  return {
    definition: endpoint.definition,
    remoteID: endpoint.nodeID,
    setTap(tap): void {
      endpoint.chain = tap
        ? { full: tapped(chain.full, tap), short: tapped(chain.short, tap), isEmpty: false }
        : chain;
    },
  };
}

/** Lets a watch see this node's calls to nodes that cannot be watched, such as Moleculer's. */
export class RemoteTaps {
  private readonly known = new WeakMap<ActionEndpoint, Tappable>();

  constructor(private readonly registry: Registry) {}

  /** The actions on such nodes that this one has ever called. Each is the same object every time. */
  list(): Tappable[] {
    const { registry, known } = this;
    const found: Tappable[] = [];
    for (const node of registry.nodes.values()) {
      const services = registry.servicesOf(node);
      if (node.local || services.some(({ info }) => "$node.watch" in info.actions)) continue;
      for (const endpoint of services.flatMap(({ actions }) => actions)) {
        if (endpoint.chain === undefined) continue;
        if (!known.has(endpoint)) known.set(endpoint, tappable(endpoint, endpoint.chain));
        found.push(known.get(endpoint)!);
      }
    }
    return found;
  }
}

import { peersOf } from "../../broker/create-watch";
import type { Context as EngineContext } from "../../core/context";
import type { Tap, Tappable } from "../../core/tap";
import type { TrippedBreaker } from "../../observability/watch/report";
import { Watch } from "../../observability/watch/watch";
import { CIRCUIT_CLOSE, CIRCUIT_OPEN, WATCH_ACTION } from "../common/constants";
import type { Broker } from "../common/forward";
import type { Fields, Loose } from "../common/loose";
import type { Definition, Handler } from "../common/schema";
import type { ServiceItem } from "../registry/service-item";

const MAX_BREAKERS = 1000;

function trippedIn(broker: Broker): TrippedBreaker[] {
  const circuits: Fields[] = [...((broker as Fields).CircuitBreakerStore?.values() ?? [])];
  const tripped = circuits.filter(({ state }) => state !== CIRCUIT_CLOSE).slice(0, MAX_BREAKERS);
  return tripped.map(({ ep, state }) => ({
    action: ep.action.name,
    nodeID: ep.id,
    state: state === CIRCUIT_OPEN ? "open" : "half-open",
  }));
}

/** Gives the console the figures of a broker of the mode. A handler is tapped only while one looks. */
export function createWatch(broker: Broker): Watch {
  const known = new WeakMap<Definition, Tappable>();
  let running = 0;

  function tapped(handler: Handler, tap: Tap, weight: number): Handler {
    // A tap reads only what the two kinds of context have in common.
    const run = tap.around(handler as Loose);
    return async (ctx) => {
      const shared: EngineContext = ctx as Loose;
      running += weight;
      try {
        return await run(shared);
      } catch (error) {
        tap.failed(error, shared);
        throw error;
      } finally {
        running -= weight;
      }
    };
  }

  function tappable(item: ServiceItem, kind: "action" | "event", listed: Definition): Tappable {
    const { name, handler } = listed;
    const { local, node, fullName } = item;
    const made: Tappable = known.get(listed) ?? {
      definition: { kind, name, service: { fullName } } as Loose,
      remoteID: local ? undefined : node.id,
      setTap: (tap) => void (listed.handler = tap ? tapped(handler, tap, Number(local)) : handler),
    };
    known.set(listed, made);
    return made;
  }

  /** This node's handlers, and its calls to nodes that cannot be watched. */
  function handlers(): Tappable[] {
    const { services, actions } = broker.registry;
    const watched = new Set(actions.get(WATCH_ACTION)?.endpoints.map(({ id }) => id));
    return services.services
      .filter(({ local, node }) => local || !watched.has(node.id))
      .flatMap((item) => [
        ...Object.values(item.actions).map((each) => tappable(item, "action", each)),
        ...Object.values(item.local ? item.events : {}).map((each) =>
          tappable(item, "event", each),
        ),
      ]);
  }

  return new Watch({
    nodeID: broker.nodeID,
    handlers,
    breakers: () => trippedIn(broker),
    peers: () => peersOf(broker.engine.link),
    running: () => running,
  });
}

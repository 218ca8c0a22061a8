import type { ServiceBroker } from "../index";
import { Catalog } from "./cluster/catalog";
import { ClusterViews } from "./cluster/cluster-views";
import { Collector } from "./cluster/collector";
import { durableView } from "./cluster/durable-view";
import { Tails } from "./cluster/tails";
import { matcherOf, pageOf } from "./search";
import { send } from "./send";
import { templateOf } from "./template";
import type { Message } from "./views";

/** Names that the form suggests at a time. */
const MAX_SUGGESTIONS = 30;

/** The parameters of a question. One that is not given is empty. */
export type Query = (name: string) => string;

/** All that the page can ask for and do. */
export interface Api {
  /** By name. They change nothing in the cluster. */
  readonly views: ReadonlyMap<string, (query: Query) => unknown>;
  /** By name. `--read-only` refuses them all. */
  readonly commands: ReadonlyMap<string, (body: Record<string, unknown>) => Promise<unknown>>;
  /** Somebody looks at the page. */
  keepWatching(): void;
  close(): void;
}

/** The API over this broker's cluster. It asks the nodes nothing before `keepWatching`. */
export function createApi(broker: ServiceBroker): Api {
  const catalog = new Catalog(broker);
  const collector = new Collector(broker, catalog);
  const cluster = new ClusterViews(broker, catalog, collector);
  const tails = new Tails(broker);
  const { traces } = collector;
  const search = (query: Query): ReturnType<typeof matcherOf> => matcherOf(query("search"));
  const offset = (query: Query): number => Number(query("offset"));
  const kind = (query: Query): "action" | "event" =>
    query("kind") === "event" ? "event" : "action";

  const views: Record<string, (query: Query) => unknown> = {
    overview: (query) => cluster.overview(search(query)),
    nodes: (query) => cluster.nodes(search(query), offset(query)),
    handlers: (query) => cluster.handlers(search(query), query("order"), offset(query)),
    handler: (query) => cluster.handler(query("key")),
    failures(query) {
      const matches = search(query);
      const rows = traces
        .failures()
        .filter((row) => matches(row.name, row.type, row.message, row.nodeID, row.requestID));
      return pageOf(rows, offset(query));
    },
    traces(query) {
      const matches = search(query);
      const rows = traces
        .rows()
        .filter((row) => matches(row.name, row.requestID, row.failed ? "failed" : null));
      return pageOf(rows, offset(query));
    },
    trace: (query) => traces.spansOf(query("id")),
    durable: (query) =>
      durableView(broker, search(query), {
        group: query("group") || undefined,
        after: query("after") || undefined,
      }),
    names(query) {
      const matches = search(query);
      const names = [...catalog.listing.handlers.values()]
        .filter((each) => each.kind === kind(query) && !/[$*]/.test(each.name))
        .map(({ name }) => name);
      return [...new Set(names.filter((name) => matches(name)))].slice(0, MAX_SUGGESTIONS);
    },
    template: (query) => templateOf(broker, kind(query), query("name")),
    tail: (query) => (query("pattern") ? tails.read(query("pattern")) : null),
  };
  const commands: Record<string, (body: Record<string, unknown>) => Promise<unknown>> = {
    send: (body) => send(broker, body as unknown as Message),
    replay: ({ id }) => broker.deadLetters.replay(id as string),
    remove: ({ id }) => broker.deadLetters.remove(id as string),
  };
  return {
    views: new Map(Object.entries(views)),
    commands: new Map(Object.entries(commands)),
    keepWatching: () => collector.keepWatching(),
    close() {
      collector.stop();
      tails.close();
      catalog.close();
    },
  };
}

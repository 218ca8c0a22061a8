import type { Cacher, ServiceBroker } from "../../index";
import { RunnerError } from "../runner-error";
import type { ReplCommand } from "./repl-command";
import { pretty } from "./table";

function cacherOf({ cacher }: ServiceBroker): Cacher {
  if (cacher !== undefined) return cacher;
  throw new RunnerError("This node has no cacher. Set the option 'cacher', or CACHER=memory.");
}

/** The commands that look into the cache and empty it. */
export const CACHE_COMMANDS: ReplCommand[] = [
  {
    command: "cache",
    description: "Show the cacher and the cached actions",
    action(broker, _, { table }) {
      const { constructor, shared, options } = cacherOf(broker);
      console.log(`${constructor.name}, ${shared ? "shared by all nodes" : "of this node alone"}`);
      const rows = broker.registry
        .getActionList({ onlyLocal: true })
        .flatMap(({ name, action }) => {
          const cache = action?.cache as { enabled?: boolean; keys?: string[]; ttl?: number };
          if (!cache || cache.enabled === false) return [];
          return [[name, cache.keys?.join(", ") ?? "all params", cache.ttl ?? options.ttl]];
        });
      console.log(table([["Action", "Keys", "TTL (s)"], ...rows]));
    },
  },
  {
    command: "cache get <key>",
    description: "Print an entry, such as posts.get:5",
    async action(broker, { key }) {
      const entry = await cacherOf(broker).lookup(key as string);
      console.log(entry === undefined ? "Not cached." : pretty(entry.value));
    },
  },
  {
    command: "cache del <key>",
    description: "Delete an entry",
    async action(broker, { key }) {
      await cacherOf(broker).del(key as string);
      console.log("Deleted.");
    },
  },
  {
    command: "cache clear [pattern]",
    alias: ["clear", "cache clean"],
    description: "Delete the entries that match, on all Isomer nodes",
    async action(broker, { pattern = "**" }) {
      await broker.evict(pattern as string);
      console.log(`Cleared '${pattern as string}'.`);
    },
  },
];

import type { Role, Workload } from "./workload";

const role = (task: string): Role => ({ module: "durable", task, args: {} });

const STORES = [
  { id: "nats", server: "jetstream", name: "JetStream", client: "nats" },
  { id: "redis", server: "redis", name: "Redis Streams", client: "ioredis" },
] as const;

/** Durable events on each store, beside the bare client; and a node's memory under a long backlog. */
export const DURABLE: Workload[] = STORES.flatMap(({ id, server, name, client }): Workload[] => [
  {
    id: `durable-${id}`,
    section: "speed",
    server,
    rounds: 3,
    measures: [
      { title: `Durable events stored in ${name}, 100 at a time`, unit: "/s" },
      { title: `Durable events handled from ${name}, 100 at a time`, unit: "/s" },
    ],
    contenders: [
      { name: "Isomer", driver: role("isomer") },
      { name: `Bare ${client}`, driver: role(id), target: 0.7 },
      { name: "Moleculer Channels", driver: role("channels") },
    ],
  },
  {
    id: `backlog-${id}`,
    section: "faults",
    server,
    cold: true,
    rounds: 1,
    measures: [
      { title: `Peak growth over a backlog of 1,000,000 events, ${name}`, unit: "MB", limit: 4 },
    ],
    contenders: [{ name: "Isomer", driver: role("backlog") }],
  },
]);

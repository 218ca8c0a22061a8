import {
  type Candidate,
  type Context,
  ServiceBroker,
  type ServiceSchema,
  Strategies,
} from "isomerjs";
import { useNetwork } from "../support/networks";
import { deferred, until } from "../support";

const network = useNetwork();
const who = (ctx: Context) => ctx.broker.nodeID;
const jobs: ServiceSchema = { name: "jobs", actions: { who } };

async function startCluster(registry: object, service = jobs, ids = ["a", "b", "c"]) {
  const nodes = await Promise.all(ids.map((id) => network.start(id, service)));
  return { nodes, caller: await network.start({ nodeID: "caller", registry }) };
}

function times(count: number, call: (n: number) => Promise<unknown>) {
  return Promise.all(Array.from({ length: count }, (_, n) => call(n))) as Promise<string[]>;
}

function tally(ids: string[]) {
  const counts: Record<string, number> = {};
  for (const id of ids) counts[id] = (counts[id] ?? 0) + 1;
  return counts;
}

test("round-robin is the default, and takes the nodes in turn", async () => {
  const { caller, nodes } = await startCluster({});
  const picks = await times(6, () => caller.call("jobs.who"));
  expect(picks.slice(3)).toEqual(picks.slice(0, 3));
  expect(tally(picks)).toEqual({ a: 2, b: 2, c: 2 });
  await nodes[1]!.stop();
  expect(tally(await times(6, () => caller.call("jobs.who")))).toEqual({ a: 3, c: 3 });
});

test("Random uses every node, in no fixed order", async () => {
  const { caller } = await startCluster({ strategy: "random" });
  const picks = await times(900, () => caller.call("jobs.who"));
  for (const id of ["a", "b", "c"]) expect(tally(picks)[id]).toBeGreaterThan(200);
  expect(picks.some((id, n) => id === picks[n + 1])).toBe(true);
});

test("LeastInFlight avoids the node that owes answers", async () => {
  const gate = deferred();
  const { caller } = await startCluster(
    { strategy: "LeastInFlight" },
    { name: "jobs", actions: { who, hold: () => gate.promise } },
  );
  const held = caller.call("jobs.hold", {}, { nodeID: "a" });
  const picks = new Set();
  for (let n = 0; n < 60; n++) picks.add(await caller.call("jobs.who"));
  expect(picks).toEqual(new Set(["b", "c"]));
  gate.resolve();
  await held;
  await until(async () => (await caller.call("jobs.who")) === "a");
});

test("CpuUsage follows the heartbeats", async () => {
  const { caller } = await startCluster({ strategy: Strategies.CpuUsage });
  const raw = await network.raw();
  for (const [usage, least] of [
    [{ a: 90, b: 20, c: 50 }, "b"],
    [{ a: 30, b: 80, c: 50 }, "a"],
  ] as const) {
    for (const [sender, cpu] of Object.entries(usage)) raw.send("HEARTBEAT", { sender, cpu });
    await caller.ping();
    expect(tally(await times(20, () => caller.call("jobs.who")))).toEqual({ [least]: 20 });
  }
});

describe("Shard", () => {
  test.each([
    ["user.id", (id: number) => [{ user: { id } }, {}]],
    ["#tenant", (tenant: number) => [{}, { meta: { tenant } }]],
    ["@region", (region: number) => [{}, { headers: { region } }]],
    [(ctx: any) => ctx.params.n, (n: number) => [{ n }, {}]],
  ])("by %s: every caller agrees, and only a leaver's keys move", async (shardKey, argumentsOf) => {
    const registry = { strategy: "Shard", strategyOptions: { shardKey } };
    const { caller, nodes } = await startCluster(registry);
    const second = await network.start({ nodeID: "second", registry });
    const placesFrom = (broker: ServiceBroker) =>
      times(150, (n) => broker.call("jobs.who", ...argumentsOf(n)));
    const before = await placesFrom(caller);
    for (const id of ["a", "b", "c"]) expect(tally(before)[id]).toBeGreaterThan(30);
    expect(await placesFrom(second)).toEqual(before);
    await nodes[2]!.stop();
    expect(await placesFrom(caller)).toEqual(
      before.map((id) => (id === "c" ? expect.stringMatching(/a|b/) : id)),
    );
  });

  test("a call without the key goes to any node", async () => {
    const { caller } = await startCluster({
      strategy: "Shard",
      strategyOptions: { shardKey: "id" },
    });
    expect(new Set(await times(100, () => caller.call("jobs.who"))).size).toBe(3);
  });
});

test("a user's class gets its options and the context, for calls and for events", async () => {
  class Named {
    constructor(private readonly options: any) {}
    select<T extends Candidate>(candidates: readonly T[], ctx: any) {
      return candidates.find(({ nodeID }) => nodeID === ctx.params[this.options.field])!;
    }
  }
  const heard = deferred<string>();
  const service = { ...jobs, events: { news: (ctx: Context) => heard.resolve(who(ctx)) } };
  const { caller } = await startCluster(
    { strategy: Named, strategyOptions: { field: "to" } },
    service,
  );
  expect(await times(3, () => caller.call("jobs.who", { to: "b" }))).toEqual(["b", "b", "b"]);
  await caller.emit("news", { to: "c" });
  expect(await heard.promise).toBe("c");
});

test("an action's own strategy is advertised, and beats the caller's", async () => {
  const sharded = { strategy: "Shard", strategyOptions: { shardKey: "id" }, handler: who };
  const gate = deferred();
  const actions = {
    who,
    sharded,
    least: { strategy: "LeastInFlight", handler: who },
    hold: () => gate.promise,
  };
  const { caller } = await startCluster({}, { name: "jobs", actions });
  expect(new Set(await times(9, () => caller.call("jobs.sharded", { id: 1 }))).size).toBe(1);
  expect(new Set(await times(9, () => caller.call("jobs.who", { id: 1 }))).size).toBe(3);
  const held = caller.call("jobs.hold", {}, { nodeID: "a" });
  for (let n = 0; n < 9; n++) expect(await caller.call("jobs.least")).not.toBe("a");
  gate.resolve();
  await held;
});

test("a strategy that a peer advertises and this node lacks falls back to the caller's", async () => {
  const caller = await network.start("caller");
  await network.start("a", jobs);
  const raw = await network.raw();
  raw.send("INFO", {
    services: [{ name: "jobs", actions: { "jobs.who": { strategy: "Latency" } } }],
  });
  await caller.ping("raw");
  const picks = times(2, () => caller.call("jobs.who"));
  raw.send("RES.caller", { id: (await raw.next("REQ")).id, success: true, data: "raw" });
  expect(tally(await picks)).toEqual({ a: 1, raw: 1 });
});

test.each([
  [undefined, { own: 4 }],
  [false, { own: 2, other: 2 }],
])("preferLocal: %s", async (preferLocal, expected) => {
  const heard: string[] = [];
  const service = { ...jobs, events: { news: (ctx: Context) => void heard.push(who(ctx)) } };
  await network.start("other", service);
  const own = await network.start({ nodeID: "own", registry: { preferLocal } }, service);
  expect(tally(await times(4, () => own.call("jobs.who")))).toEqual(expected);
  await times(4, () => own.emit("news"));
  await own.ping("other");
  expect(tally(heard)).toEqual(expected);
});

test.each([
  [{ strategy: "Fastest" }, /RoundRobin, Random, LeastInFlight, CpuUsage, Shard/],
  [{ strategy: class {} }, /select/],
  [{ strategy: "Shard" }, /shardKey/],
  [{ strategy: "CpuUsage", strategyOptions: { sampleCount: 0 } }, /sampleCount/],
])("%j is refused at construction", (registry: any, message) => {
  expect(() => new ServiceBroker({ logger: false, registry })).toThrow(message);
});

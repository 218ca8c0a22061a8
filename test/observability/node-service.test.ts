import { MoleculerError, type ServiceBroker } from "isomerjs";
import { useBrokers } from "../compat/set-up";
import { deferred, until } from "../support";

const { start, join, transporter, cleanUp } = useBrokers();

describe("the listings", () => {
  const service = (name: string) => ({
    name,
    actions: { get() {} },
    events: { [`${name}.changed`]() {} },
  });
  let broker: ServiceBroker;
  const ask = (action: string, params?: object) => broker.call<any[]>(`$node.${action}`, params);

  beforeEach(async () => {
    const watcher = { name: "$watcher", events: { "$node.connected"() {} } };
    broker = await join("here", {}, service("local"), service("both"), watcher);
    await join("there", {}, service("remote"), service("both"));
    const link = transporter();
    await join("gone", { transporter: link }, service("lost"));
    link.cut();
    await broker.call("lost.get").catch(() => {});
    await until(() => !broker.registry.hasService("lost"));
  });

  test.each([
    ["services", "", "$node"],
    ["actions", ".get", "$node.list"],
    ["events", ".changed", "$node.connected"],
  ])("filter %s", async (action, suffix, internal) => {
    const names = async (params?: object) => (await ask(action, params)).map(({ name }) => name);
    const expectNames = async (params: object, ...expected: string[]) =>
      expect((await names({ skipInternal: true, ...params })).sort()).toEqual(
        expected.map((name) => name + suffix),
      );
    expect(await names()).toContain(internal);
    await expectNames({}, "both", "local", "lost", "remote");
    await expectNames({ onlyLocal: true }, "both", "local");
    await expectNames({ onlyAvailable: "true" }, "both", "local", "remote");
  });

  test("add actions, endpoints and services only when asked", async () => {
    const row = async (action: string, params?: object) =>
      (await ask(action, params)).find(({ name }) => name.startsWith("both"));
    expect(await row("services")).not.toHaveProperty("actions");
    expect(await row("services", { withActions: true })).toMatchObject({
      nodes: ["here", "there"],
      actions: { "both.get": { name: "both.get" } },
    });
    for (const action of ["actions", "events"]) {
      expect(await row(action)).not.toHaveProperty("endpoints");
      expect(await row(action, { withEndpoints: true })).toMatchObject({
        count: 2,
        hasLocal: true,
        endpoints: [{ nodeID: "here", state: true }, { nodeID: "there" }],
      });
    }
    expect((await ask("list", { withServices: true }))[1].services).toHaveLength(3);
  });

  test("show every node, or the available ones", async () => {
    expect(await ask("list")).toMatchObject([
      { id: "here", local: true, available: true },
      { id: "there", local: false, available: true },
      { id: "gone", available: false, offlineSince: expect.any(Number) },
    ]);
    expect(await ask("list", { onlyAvailable: true })).toHaveLength(2);
    await expect(ask("list", { onlyAvailable: "maybe" })).rejects.toMatchObject({ code: 422 });
  });
});

test("health describes the node that is asked, even under a full bulkhead", async () => {
  await join("far", { bulkhead: { enabled: true, concurrency: 1, maxQueueSize: 0 } });
  const broker = await join("near");
  const ask = () => broker.call("$node.health", {}, { nodeID: "far" });
  const [number, text] = [expect.any(Number), expect.any(String)];
  expect((await Promise.all([ask(), ask(), ask()]))[2]).toMatchObject({
    cpu: { load1: number, load5: number, load15: number, cores: number, utilization: number },
    mem: { free: number, total: number, percent: number },
    os: { uptime: number, type: text, release: text, hostname: text, arch: text, user: {} },
    process: { pid: process.pid, memory: { rss: number, heapUsed: number }, uptime: number },
    client: { type: "nodejs", version: text, langVersion: process.version },
    net: { ip: expect.any(Array) },
    time: { now: number, iso: text, utc: text },
  });
});

describe("stats", () => {
  let now = 0;
  const run = ({ params }: any) => {
    now += params.takes ?? 0;
    if (params.code) throw new MoleculerError("No.", params.code);
  };
  async function measured(actions: object = { run }) {
    now = 0;
    const clock = jest.spyOn(performance, "now").mockImplementation(() => now);
    const broker = await start({ statistics: true }, { name: "s", actions });
    cleanUp(() => clock.mockRestore());
    return { broker, stats: async () => (await broker.call<any>("$node.stats")).requests };
  }

  test("has counts, errors by code, rates and percentiles", async () => {
    const { broker, stats } = await measured();
    for (let takes = 1; takes <= 200; takes++) {
      await broker.call("s.run", { takes: takes / 8, code: takes % 100 || 404 }).catch(() => {});
    }
    now = 10_000;
    const { total, actions } = await stats();
    expect(total).toMatchObject({ count: 200, rps: { current: 0, values: [40, 0] } });
    expect(actions["s.run"].errors).toMatchObject({ 1: 2, 50: 2 });
    expect(actions["s.run"].latency).toEqual({
      ...{ mean: 100.5 / 8, median: 100 / 8, "90th": 180 / 8 },
      ...{ "95th": 190 / 8, "99th": 198 / 8, "99.5th": 199 / 8 },
    });
  });

  test("keeps a bounded number of error codes, latencies and periods", async () => {
    const { broker, stats } = await measured();
    for (let code = 1; code <= 1100; code++) {
      await broker.call("s.run", { code, takes: code <= 76 ? 9000 : 100 }).catch(() => {});
    }
    const { errors, rps, latency, count } = (await stats()).total;
    expect([count, Object.keys(errors).length, errors["(other)"]]).toEqual([1100, 51, 1050]);
    expect(rps.values).toEqual(Array(12).fill(10));
    expect(latency.mean).toBe(100);
  });

  test("counts a call when it ends", async () => {
    const release = deferred();
    const { broker, stats } = await measured({ wait: () => release.promise });
    const call = broker.call("s.wait");
    expect((await stats()).actions["s.wait"]).toBeUndefined();
    release.resolve();
    await call;
    expect((await stats()).actions["s.wait"]).toMatchObject({ count: 1, errors: {} });
  });
});

test.each([
  ["stats", "statistics"],
  ["metrics", "metrics"],
])("%s names the option that turns it on", async (action, option) => {
  await expect((await start()).call(`$node.${action}`)).rejects.toThrow(`'${option}: true'`);
});

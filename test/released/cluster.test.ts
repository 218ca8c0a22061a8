import {
  type Agent,
  expectedOf,
  holds,
  type Host,
  noted,
  sees,
  startHost,
  startLocal,
} from "../interop/agent";
import { checkBesideLargeCatalog } from "../interop/large-catalog";
import {
  describeWithRelease,
  describeWithServers,
  startNats,
  startRedis,
  type TestServer,
  until,
} from "../support";

function beside(start: () => Promise<TestServer>, serializer: string) {
  let server: TestServer;
  let host: Host;
  const nodes: Record<string, Agent> = {};

  const meet = () =>
    Promise.all([
      sees(nodes.today!, "released", [nodes.released!]),
      sees(nodes.released!, "today", [nodes.today!]),
    ]);

  beforeAll(async () => {
    host = startHost("released");
    server = await start();
    const options = (nodeID: string) => ({
      nodeID,
      serves: nodeID,
      transporter: server.url,
      serializer,
    });
    nodes.released = await host.start(options("released"));
    nodes.today = await startLocal(options("today"));
    await meet();
  });
  beforeEach(() => Promise.all(Object.values(nodes).map((node) => node.reset())));
  afterAll(async () => {
    await nodes.today?.stop();
    await Promise.all([host.kill(), server.stop()]);
  });

  describe.each([
    ["today", "released"],
    ["released", "today"],
  ])("from the %s node to the %s one", (from, to) => {
    const call = (action: string, params?: unknown, options?: object) =>
      nodes[from]!.call(`${to}.${action}`, params, options);

    test("calls carry params, meta and headers, many at once", async () => {
      const sent = { meta: { tenant: "t" }, headers: { lang: "fr" } };
      expect(await call("echo", { a: "é😀" }, structuredClone(sent))).toMatchObject({
        params: { a: "é😀" },
        ...sent,
        nodeID: from,
      });
      const values = Array.from({ length: 200 }, (_, at) => at);
      expect(await Promise.all(values.map((value) => call("value", { value })))).toEqual(values);
    });

    test("errors keep their fields", async () => {
      await expect(call("fail", {})).rejects.toMatchObject({
        name: "OutOfStockError",
        code: 409,
        data: { sku: [7] },
        retryable: true,
        nodeID: to,
      });
    });

    test("a timeout aborts the handler", async () => {
      const held = call("hold", {}, { timeout: 500 }).catch((error) => error);
      await holds(nodes[to]!);
      expect(await held).toMatchObject({ name: "RequestTimeoutError" });
      expect(await noted(nodes[to]!, "aborted")).toBe("RequestTimeoutError");
    });

    test.each(["emit", "broadcast"])("%s reaches every group", async (type) => {
      await nodes[from]![type]!(`${to}.order.paid`, { id: 1 });
      await until(async () => (await nodes[to]!.state()).notes.length === 3);
      expect((await nodes[to]!.state()).notes).toMatchObject(
        Array(3).fill({ type, params: { id: 1 }, sender: from }),
      );
    });

    test("a stream longer than its window goes there and back", async () => {
      const source = { bytes: 6_000_000 };
      expect(await nodes[from]!.mirror(`${to}.mirror`, source)).toEqual(await expectedOf(source));
    });

    test("a service that comes and goes is seen to", async () => {
      await nodes[to]!.add("extra");
      await sees(nodes[from]!, "extra", [nodes[to]!]);
      await nodes[to]!.remove("extra");
      await sees(nodes[from]!, "extra", []);
    });
  });

  test(
    "it follows nodes that send digests, and is not told of one that is too large",
    () =>
      checkBesideLargeCatalog(host, (nodeID, serves) => ({
        nodeID,
        serves,
        serializer,
        transporter: server.url,
        namespace: "large",
      })),
    60_000,
  );

  test("after a server restart no call hangs, and they find each other again", async () => {
    const { today, released } = nodes as { today: Agent; released: Agent };
    const held = Promise.allSettled([today.call("released.hold"), released.call("today.hold")]);
    await Promise.all([holds(today), holds(released)]);
    await server.restart();
    expect(await held).toMatchObject(Array(2).fill({ reason: { retryable: true } }));
    await Promise.all([today.release(), released.release()]);
    expect(await until(() => today.call("released.work"))).toBe("released");
    expect(await until(() => released.call("today.work"))).toBe("today");
  });
}

describeWithRelease("a released node in one cluster with today's", () => {
  describeWithServers("on NATS with JSON", () => beside(startNats, "JSON"));
  describeWithServers("on Redis with MsgPack", () => beside(startRedis, "MsgPack"));
});

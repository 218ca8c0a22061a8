import { once } from "node:events";
import { Readable } from "node:stream";
import type { ServiceSchema } from "isomerjs";
import { deferred, until } from "../support";
import { useNetwork } from "../support/networks";

const network = useNetwork();
const files: ServiceSchema = {
  name: "files",
  actions: { get: () => Readable.from([Buffer.from("hi")]), one: () => 1 },
};

test.each([[undefined], [[]], [["frames/2"]], ["frames/1"]])(
  "a peer whose capabilities are %j gets Moleculer's packets and nothing else",
  async (capabilities) => {
    const node = await network.start("node", files);
    const raw = await network.raw();
    raw.announce(["raw.get"], { capabilities });
    await node.waitForServices("raw");

    // Batching, binary chunks and cancellation.
    const controller = new AbortController();
    const options = { signal: controller.signal };
    const stream = Readable.from([Buffer.from("up")], { objectMode: false });
    const cancelled = Promise.allSettled([
      node.call("raw.get", 1, options),
      node.call("raw.get", 2, { ...options, stream }),
    ]);
    await Promise.all([node.emit("raw.a"), node.emit("raw.b")]);
    await raw.next("REQ", ({ seq }) => seq === 2);
    controller.abort();
    await cancelled;
    raw.send("REQ.node", { id: "r", action: "files.get" });
    await raw.next("RES", ({ seq }) => seq === 2);

    // Credit, stopping a stream, and the check after a reconnection.
    const answer = node.call<Readable>("raw.get", 3);
    const { id } = await raw.next("REQ", ({ params }) => params === 3);
    raw.send("DISCOVER", { capabilities });
    const data = Buffer.alloc(100_000);
    for (const seq of [0, 1, 2])
      raw.send("RES.node", { id, success: true, stream: true, seq, data });
    for await (const chunk of await answer) if (chunk.length > 0) break;
    await node.ping("raw");

    expect(raw.messages.filter(({ type }) => type === "FRAME")).toEqual([]);
    expect(raw.packets("EVENT")).toHaveLength(2);
    expect(raw.packets("REQ").find(({ seq }) => seq === 1).params).toEqual({
      type: "Buffer",
      data: [117, 112],
    });
  },
);

test("a peer that advertises frames gets the packets of one tick in one message", async () => {
  const node = await network.start("node");
  const raw = await network.raw();
  raw.announce([], { capabilities: ["frames/1"] });
  await node.waitForServices("raw");
  await Promise.all([node.emit("raw.a"), node.emit("raw.b")]);
  await until(() => raw.messages.length > 0);
  expect(raw.messages.map(({ data }) => data.toString())).toEqual([
    expect.stringMatching(/^1 text node\nE\{.*"raw\.a".*\}\nE\{.*"raw\.b".*\}$/),
  ]);
  raw.send("DISCONNECT", {});
});

test("a Moleculer node that takes over an Isomer node's ID gets no frames, even before its INFO", async () => {
  const node = await network.start("node", files);
  await (await network.start("worker")).stop();
  const raw = await network.raw("worker");
  raw.send("DISCOVER", {});
  raw.send("REQ.node", { id: "r", action: "files.one" });
  expect(await raw.next("RES")).toMatchObject({ data: 1 });
  expect(node.warnings()).toEqual([]);
});

test("deadline and trace are written as fields and as headers, and the header is read first", async () => {
  const node = await network.start("node", {
    name: "s",
    actions: { limit: (ctx) => ctx.options.timeout },
  });
  const raw = await network.raw();
  raw.announce(["raw.get"]);
  await node.waitForServices("raw");
  const headers = { $traceID: "t1", $spanID: "s1", $sampled: true };
  const answer = node.call("raw.get", {}, { timeout: 9000, headers });
  const request = await raw.next("REQ");
  expect(request).toMatchObject({ timeout: 9000, requestID: "t1", parentID: "s1", tracing: true });
  expect(request.headers).toEqual({ ...headers, $timeout: 9000 });
  raw.send("RES.node", { id: request.id, success: true });
  await answer;

  raw.send("REQ.node", { id: "r", action: "s.limit", timeout: 8000, headers: { $timeout: 7000 } });
  expect(await raw.next("RES")).toMatchObject({ data: 7000 });
});

test("a retry under the same ID, as Moleculer sends it, outlives the first attempt's deadline", async () => {
  const first = deferred<AbortSignal>();
  const outlast = async (ctx: any) => {
    first.resolve(ctx.signal);
    await once(await first.promise, "abort");
    return ctx.params;
  };
  const node = await network.start("node", { name: "s", actions: { outlast } });
  const raw = await network.raw();
  raw.send("REQ.node", { id: "r", action: "s.outlast", params: "first", timeout: 20 });
  raw.send("REQ.node", { id: "r", action: "s.outlast", params: "second", timeout: 20_000 });
  expect(await raw.next("RES")).toMatchObject({ data: "second" });
  await node.stop();
  expect(node.warnings()).toEqual([]);
});

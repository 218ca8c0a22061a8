import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { MoleculerRetryableError, type ServiceSchema } from "isomerjs";
import { deferred, until } from "../support";
import { type Network, onEveryTransporter, settle, useNetwork } from "../support/networks";

const mirror: ServiceSchema = { name: "files", actions: { mirror: (ctx) => ctx.stream } };
const closed = (stream: Readable) => until(() => stream.destroyed);

async function startPair(network: Network, service: ServiceSchema, options: object = {}) {
  const worker = await network.start({ nodeID: "worker", ...options }, service);
  const caller = await network.start({ nodeID: "caller", ...options });
  await caller.waitForServices(service.name);
  return { worker, caller, idle: () => Promise.all([worker.idle(), caller.idle()]) };
}

/** A stream that has begun and does not end. */
function begun() {
  const stream = new PassThrough();
  stream.write("begun");
  return stream;
}

onEveryTransporter((network) => {
  test.each(["JSON", "MsgPack", "CBOR"])(
    "%s: a 2 MB chunk, and objects, arrive the same",
    async (serializer) => {
      const { caller } = await startPair(network, mirror, { serializer });
      const mirrored = (stream: Readable) => caller.call<Readable>("files.mirror", {}, { stream });
      const bytes = randomBytes(2 * 1024 * 1024);
      expect((await buffer(await mirrored(Readable.from([bytes])))).equals(bytes)).toBe(true);
      const objects = [
        { a: [1] },
        0,
        false,
        "",
        "é\n",
        ...Array.from({ length: 10_000 }, (_, n) => n),
      ];
      expect(await (await mirrored(Readable.from(objects))).toArray()).toEqual(objects);
    },
  );

  describe("mid-stream", () => {
    test("the handler throws", async () => {
      const save = (ctx: any) =>
        once(ctx.stream, "data").then(() => Promise.reject(new Error("disk full")));
      const { caller, idle } = await startPair(network, { name: "files", actions: { save } });
      const stream = begun();
      await expect(caller.call("files.save", {}, { stream })).rejects.toThrow("disk full");
      await Promise.all([closed(stream), idle()]);
    });

    test("the call times out", async () => {
      const seen = deferred<Error>();
      const save = (ctx: any) => buffer(ctx.stream).catch(seen.resolve);
      const { caller, idle } = await startPair(network, { name: "files", actions: { save } });
      const stream = begun();
      await expect(caller.call("files.save", {}, { stream, timeout: 50 })).rejects.toMatchObject({
        code: 504,
      });
      expect(await seen.promise).toMatchObject({ name: "RequestTimeoutError" });
      await Promise.all([closed(stream), idle()]);
    });
  });
});

describe("streams", () => {
  const network = useNetwork();

  test.each([
    ["local", {}],
    ["remote", {}],
    ["remote", { protocol: "4" }],
    ["remote", { disableBalancer: true }],
  ])(
    "params, meta and $streamFields travel beside a %s stream, with the options %j",
    async (where, options) => {
      const save = async ({ params, meta, headers, stream }: any) => ({
        params,
        meta,
        headers,
        items: await stream.toArray(),
      });
      const { caller, worker } = await startPair(
        network,
        { name: "files", actions: { save } },
        options,
      );
      const beside = { meta: { tenant: "t" }, headers: { $streamFields: { name: "a.png" } } };
      const stream = Readable.from([{ n: 1 }]);
      const seen = await (where === "local" ? worker : caller).call(
        "files.save",
        { id: 5 },
        { ...beside, stream },
      );
      expect(seen).toEqual({ ...beside, params: { id: 5 }, items: [{ n: 1 }] });
    },
  );

  test("a call that carries a stream is not retried", async () => {
    const handler = jest.fn(() => Promise.reject(new MoleculerRetryableError("busy")));
    const { caller } = await startPair(network, {
      name: "files",
      actions: { save: (_ctx) => handler() },
    });
    await expect(caller.call("files.save", {}, { stream: begun(), retries: 3 })).rejects.toThrow(
      "busy",
    );
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test("a stream is not cached, whether it comes or goes", async () => {
    let runs = 0;
    const actions = {
      get: { cache: true, handler: () => Readable.from([++runs]) },
      save: { cache: true, handler: (ctx: any) => ctx.stream.toArray() },
    };
    const { caller } = await startPair(network, { name: "files", actions }, { cacher: "memory" });
    const get = async () => (await caller.call<Readable>("files.get")).toArray();
    expect([...(await Promise.all([get(), get()])), await get()]).toEqual([[1], [2], [3]]);
    for (const n of [1, 2])
      expect(await caller.call("files.save", {}, { stream: Readable.from([n]) })).toEqual([n]);
  });

  test.each(["worker", "caller"] as const)("stopping the %s waits for a stream", async (who) => {
    const source = begun();
    const service = { name: "files", actions: { get: () => source } };
    const pair = await startPair(network, service, { gracefulStopTimeout: 15_000 });
    const text = buffer(await pair.caller.call<Readable>("files.get"));
    const stopping = pair[who].stop();
    for (let round = 0; round < 5; round++) await settle(pair.caller, pair.worker);
    expect(pair[who].state).toBe("stopping");
    source.end(" and ended");
    expect(String(await text)).toBe("begun and ended");
    await stopping;
  });

  test.each(["worker", "caller"] as const)("mid-stream, the %s is cut off", async (victim) => {
    const source = begun();
    const pair = await startPair(network, { name: "files", actions: { get: () => source } });
    const stream = await pair.caller.call<Readable>("files.get");
    pair[victim].transporter.cut();
    const survivor = victim === "worker" ? stream : source;
    expect(await until(() => survivor.errored)).toMatchObject({ name: "RequestRejectedError" });
    await pair.idle();
  });

  test("a stream that its handler never reads is closed", async () => {
    const { caller, idle } = await startPair(network, {
      name: "files",
      actions: { skip: () => "no" },
    });
    const stream = begun();
    expect(await caller.call("files.skip", {}, { stream })).toBe("no");
    await Promise.all([closed(stream), idle()]);
  });

  test("a chunk that cannot be serialized fails the reader", async () => {
    const get = () => Readable.from([{ n: 1n }]);
    const { caller, idle } = await startPair(network, { name: "files", actions: { get } });
    await expect((await caller.call<Readable>("files.get")).toArray()).rejects.toThrow(/BigInt/);
    await idle();
  });

  test("objects that look like bytes use up no more credit than comes back", async () => {
    const { caller } = await startPair(network, mirror);
    const stream = Readable.from(Array(20).fill(Buffer.alloc(50_000, 255).toJSON()));
    expect(await buffer(await caller.call<Readable>("files.mirror", {}, { stream }))).toHaveLength(
      1_000_000,
    );
  });

  test("senders that cannot be slowed share 256 MB, and the reader furthest behind fails", async () => {
    const streams: Readable[] = [];
    const save = (ctx: any) => (streams.push(ctx.stream), once(ctx.stream, "close"));
    // Every chunk is the same megabyte, which keeps the test quick and small.
    const params = Buffer.alloc(1_000_000);
    const serializer = {
      serialize: (packet: object) => Buffer.from(JSON.stringify(packet)),
      deserialize: (data: Buffer) => ({ ...JSON.parse(data.toString()), params }),
    };
    await network.start({ nodeID: "node", serializer }, { name: "files", actions: { save } });
    const raw = await network.raw();
    for (const [id, chunks] of [54, 54, 62, 54, 54].entries()) {
      const packet = { id: `${id}`, action: "files.save", stream: true };
      for (let seq = 0; seq <= chunks; seq++) raw.send("REQ.node", { ...packet, seq });
    }
    expect(await raw.next("RES")).toMatchObject({ id: "2", error: { type: "STREAM_BROKEN" } });
    expect(streams.filter(({ destroyed }) => destroyed)).toHaveLength(1);
    raw.send("DISCONNECT", {});
  });

  describe("from a peer whose packets are out of order", () => {
    const save = async (ctx: any) => String(await buffer(ctx.stream));
    const packet = (id: string, seq: number, text?: string) => ({
      ...{ id, seq, action: "files.save", stream: seq === 0 || text !== undefined },
      params: text && Buffer.from(text),
    });

    test("the same bytes arrive, in any order", async () => {
      await network.start("node", { name: "files", actions: { save } });
      const raw = await network.raw();
      const orders = fc.shuffledSubarray([0, 1, 2, 3, 4, 5], { minLength: 6 });
      for (const [n, order] of fc.sample(orders, { seed: 4, numRuns: 50 }).entries()) {
        for (const seq of order) raw.send("REQ.node", packet(`${n}`, seq, "abcd"[seq - 1]));
        expect(await raw.next("RES", ({ id }) => id === `${n}`)).toMatchObject({ data: "abcd" });
      }
    });

    test("no more than 1024 are held", async () => {
      const node = await network.start("node", { name: "files", actions: { save } });
      const raw = await network.raw();
      raw.send("REQ.node", packet("1", 0));
      for (let seq = 2; seq < 1100; seq++) raw.send("REQ.node", packet("1", seq, "x"));
      expect((await raw.next("RES")).error.message).toMatch(/more than 1024 packets/);
      await node.idle();
    });
  });
});

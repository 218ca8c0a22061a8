import { Context, Errors, MoleculerError, type ServiceSchema } from "isomerjs";
import {
  failureOf,
  PLACES,
  createBroker,
  startBroker,
  startNode,
  startPair,
} from "../support/topology";

const probe: ServiceSchema = {
  name: "probe",
  actions: {
    echo: (ctx) => ctx.params,
    seen: (ctx) => ({ ...ctx.toJSON(), meta: ctx.meta, headers: ctx.headers }),
    relay: async (ctx) => ({
      own: ctx.toJSON(),
      nested: await ctx.call("probe.seen", {}, { meta: { b: 5 } }),
    }),
    mark(ctx: Context<{ fail?: boolean }>) {
      ctx.meta.marked = true;
      ctx.responseHeaders.etag = "v1";
      if (ctx.params.fail) throw new MoleculerError("No.", 409, "CONFLICT", { id: 3 });
      return "marked";
    },
    async outer(ctx) {
      await ctx.call("probe.mark", { fail: true }).catch(() => {});
      return { meta: { ...ctx.meta }, responseHeaders: ctx.responseHeaders };
    },
    loop: (ctx) => ctx.call("probe.loop"),
    throwText() {
      throw "plain text";
    },
    hidden: { visibility: "private", handler: () => "private" },
    guarded: { visibility: "protected", handler: () => "protected" },
    async inside(ctx) {
      return [
        await ctx.call("probe.hidden"),
        await this.actions.hidden!(),
        await ctx.call("probe.guarded"),
      ];
    },
  },
};

describe.each(PLACES)("a %s call", (place) => {
  test("passes params, and reads none as {}", async () => {
    const { caller } = await startPair(place, [probe]);
    for (const params of [{ a: [1] }, null, 0, "", false]) {
      expect(await caller.call("probe.echo", params)).toEqual(params);
    }
    expect(await caller.call("probe.echo")).toEqual({});
  });

  test("keeps headers for one hop, and passes meta and the chain's IDs down", async () => {
    const { caller } = await startPair(place, [probe]);
    const options = {
      headers: { Key: [1, null], key: "x" },
      meta: { a: "John" },
      requestID: "r-1",
    };
    expect(await caller.call("probe.seen", {}, options)).toMatchObject({
      headers: options.headers,
      level: 1,
      caller: null,
      parentID: null,
      nodeID: caller.nodeID,
    });
    const { own, nested } = await caller.call<Record<string, Record<string, unknown>>>(
      "probe.relay",
      {},
      options,
    );
    expect(nested).toMatchObject({
      level: 2,
      caller: "probe",
      requestID: "r-1",
      parentID: own!.id,
    });
    expect(nested!.headers).toEqual({});
    expect(nested!.meta).toEqual({ a: "John", b: 5 });
    expect(options.meta).toEqual({ a: "John", b: 5 });
  });

  test.each([false, true])("returns response headers and meta (failing: %s)", async (fail) => {
    const { caller } = await startPair(place, [probe]);
    for (const timeout of [undefined, 5000]) {
      const meta = {};
      const onHeaders = jest.fn();
      await caller.call("probe.mark", { fail }, { meta, onHeaders, timeout }).catch(() => {});
      expect(meta).toEqual({ marked: true });
      expect(onHeaders.mock.calls).toEqual([[{ etag: "v1" }]]);
    }
  });

  test("merges a nested call's meta into its parent, but not its response headers", async () => {
    const { caller } = await startPair(place, [probe]);
    expect(await caller.call("probe.outer")).toEqual({
      meta: { marked: true },
      responseHeaders: {},
    });
  });

  test("leaves the caller's headers object alone", async () => {
    const { caller } = await startPair(place, [
      { name: "s", actions: { a: (ctx) => void (ctx.headers.x = 2) } },
    ]);
    const headers = { x: 1 };
    await caller.call("s.a", {}, { headers });
    await caller.call("s.a", {}, { headers, timeout: 5000 });
    expect(headers).toEqual({ x: 1 });
  });

  test("rejects with the handler's error, and makes an error of anything else", async () => {
    const { caller } = await startPair(place, [probe]);
    const error = await failureOf(caller.call("probe.mark", { fail: true }));
    expect(error).toBeInstanceOf(Errors.MoleculerError);
    expect(error).toMatchObject({ message: "No.", code: 409, type: "CONFLICT", data: { id: 3 } });
    expect(await failureOf(caller.call("probe.throwText", {}, { retries: 1 }))).toMatchObject({
      message: "plain text",
      code: 500,
    });
  });

  test("stops a loop at maxCallLevel", async () => {
    const { caller } = await startPair(place, [probe], { maxCallLevel: 50 });
    expect(await failureOf(caller.call("probe.loop"))).toMatchObject({
      type: "MAX_CALL_LEVEL",
      data: { level: 50 },
    });
  });

  test("reaches a private action from its own service only", async () => {
    const other: ServiceSchema = {
      name: "other",
      actions: { peek: (ctx) => ctx.call("probe.hidden") },
    };
    const { caller } = await startPair(place, [probe, other]);
    expect(await caller.call("probe.inside")).toEqual(["private", "private", "protected"]);
    for (const action of ["probe.hidden", "other.peek"]) {
      expect(await failureOf(caller.call(action))).toBeInstanceOf(Errors.ServiceNotFoundError);
    }
    const guarded = await caller.call("probe.guarded").catch((error) => error.type);
    expect(guarded).toBe(place === "local" ? "protected" : "SERVICE_NOT_FOUND");
  });

  test("mcall keeps the shape of its requests", async () => {
    const { caller } = await startPair(place, [probe]);
    const echo = (params: unknown) => ({ action: "probe.echo", params });
    expect(await caller.mcall([echo(1), echo(2)])).toEqual([1, 2]);
    expect(
      await caller.mcall({ a: echo(1), b: { action: "probe.seen" } }, { meta: { m: 1 } }),
    ).toMatchObject({ a: 1, b: { meta: { m: 1 } } });
    expect(await caller.mcall([echo(1), { action: "no.such" }], { settled: true })).toMatchObject([
      { status: "fulfilled", value: 1 },
      { status: "rejected", reason: { code: 404 } },
    ]);
    await expect(caller.mcall([{ action: "no.such" }])).rejects.toThrow("'no.such' is not found");
    await expect(caller.mcall("probe.echo" as never)).rejects.toThrow("mcall takes a list");
  });
});

test("a direct call goes to the node named, or fails", async () => {
  const who: ServiceSchema = { name: "who", actions: { is: (ctx) => ctx.broker.nodeID } };
  const a = await startNode("a", [who]);
  await startNode("b", [who]);
  expect(await a.call("who.is")).toBe("a");
  expect(await a.call("who.is", {}, { nodeID: "b" })).toBe("b");
  expect(await a.call("who.is", {}, { nodeID: "a" })).toBe("a");
  expect(await failureOf(a.call("who.is", {}, { nodeID: "c" }))).toMatchObject({
    code: 404,
    data: { nodeID: "c" },
  });
  expect(await a.ping()).toEqual({ b: expect.objectContaining({ nodeID: "b" }) });
  expect(await a.ping("c")).toBeNull();
});

test("namespaces do not see each other", async () => {
  await startNode("a", [probe], { namespace: "one" });
  const same = await startNode("b", [], { namespace: "one" });
  const other = await startNode("c", [], { namespace: "two" });
  expect(await same.call("probe.echo", 1)).toBe(1);
  await expect(other.call("probe.echo")).rejects.toThrow("is not found");
});

test("a call before start() says so", async () => {
  await expect(createBroker([probe]).call("probe.echo")).rejects.toThrow("await start() first");
});

test.each([
  [{ timeout: -1 }, "'timeout' must be a number of milliseconds"],
  [{ timeout: "5" }, "'timeout' must be"],
  [{ retries: NaN }, "'retries' must be a whole number"],
  [{ meta: "x" }, "'meta' must be an object"],
  [{ headers: [] }, "'headers' must be an object"],
  [{ signal: new AbortController() }, "'signal' must be an AbortSignal"],
  [{ stream: "text" }, "'stream' must be a readable stream"],
])("the options %o are refused", async (options, message) => {
  const broker = await startBroker([probe]);
  await expect(broker.call("probe.echo", {}, options as never)).rejects.toThrow(message);
});

test.each([undefined, "", "a b", "a\nb", "a.*"])("the action name %p is refused", async (name) => {
  const broker = await startBroker();
  expect(await failureOf(broker.call(name as string))).toMatchObject({
    type: "INVALID_ACTION_NAME",
  });
});

test("meta with a __proto__ key changes no prototype on its way back", async () => {
  const broker = await startBroker([probe]);
  const meta = JSON.parse('{ "__proto__": { "admin": true } }');
  expect(await broker.call<{ meta: object }>("probe.outer", {}, { meta })).toMatchObject({
    meta: { marked: true },
  });
  expect(meta.admin).toBeUndefined();
});

test("a very long chain keeps its request ID", async () => {
  const down = async (ctx: Context<number>): Promise<unknown> => {
    await null;
    return ctx.params === 0 ? ctx.requestID : ctx.call("s.down", ctx.params - 1);
  };
  const broker = await startBroker([{ name: "s", actions: { down } }]);
  expect(await broker.call("s.down", 20_000, { requestID: "root" })).toBe("root");
});

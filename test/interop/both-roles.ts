import { until } from "../support";
import { type Agent, expectedOf, holds, noted } from "./agent";

const MB = 1024 * 1024;

/** One direction between Isomer and Moleculer. Two nodes serve `service`. */
export interface Roles {
  caller: Agent;
  callees: Agent[];
  service: string;
}

export interface Traits {
  hasHeaders: boolean;
  binary: boolean;
  /** Whether the server picks the node. */
  queued: boolean;
  /** Whether to run the slow test of a chunk that must be cut. */
  sendsLargeChunk: boolean;
  callerIsIsomer: boolean;
  /** Moleculer sends an emit to the AMQP queue of its name, which no pattern has. */
  lacksQueueWildcards?: boolean;
}

/** What must hold whichever of the two frameworks calls the other. */
export function testRoles(roles: () => Roles, traits: Traits) {
  const { hasHeaders, binary, queued, callerIsIsomer } = traits;
  let caller: Agent, callee: Agent, callees: Agent[], service: string;
  beforeEach(async () => {
    ({ caller, callees, service } = roles());
    callee = callees[0]!;
    await Promise.all([caller, ...callees].map((agent) => agent.reset()));
  });
  const call = (action: string, params: unknown = {}, options: object = {}) =>
    caller.call(`${service}.${action}`, params, options);

  /** What the callees have heard, once there are `count` notes and nothing is on its way. */
  async function heard(count: number) {
    const notes = async () =>
      (await Promise.all(callees.map((c) => c.state()))).map((s) => s.notes);
    await until(async () => (await notes()).flat().length >= count);
    for (const { id } of callees) await caller.ping(id);
    return notes();
  }
  const handlersOf = (notes: any[]) => notes.map(({ by }) => by).sort();

  test("params, results and versions", async () => {
    for (const value of [{ a: [1, { b: null }], text: "é😀\n" }, [], 0, false, "", null, 2 ** 40]) {
      expect(await call("value", { value })).toEqual(value);
    }
    expect(await caller.call(`v2.${service}-deep.hello`)).toBe("v2");
    expect(await caller.sendRichValues(`${service}.value`)).toEqual(
      binary ? { bytes: [0, 255], date: 1e12 } : { bytes: false, date: "2001-09-09T01:46:40.000Z" },
    );
  });

  test("meta goes down and comes back, on failure too", async () => {
    const meta = { tenant: "t" };
    expect((await call("echo", {}, { meta: { ...meta } })).meta).toEqual(meta);
    expect(await caller.callWithMeta(`${service}.echo`, {}, { ...meta })).toEqual({
      ...meta,
      seenBy: service,
    });
    expect(await caller.callWithMeta(`${service}.fail`, {}, { ...meta })).toEqual({
      ...meta,
      failedAt: service,
    });
  });

  test("a number as requestID, as HTTP loggers make them", async () => {
    expect(await call("value", { value: 1 }, { requestID: 7, timeout: 5000 })).toBe(1);
  });

  if (!callerIsIsomer) {
    test("a timeout that is still the text of an environment variable", async () => {
      expect(await call("value", { value: 1 }, { timeout: "5000" })).toBe(1);
    });
  }

  test("a nested call back keeps the chain and drops the headers", async () => {
    const action = `${callerIsIsomer ? "iso" : "mol"}.echo`;
    const options = { requestID: "r1", meta: { tenant: "t" }, headers: { lang: "fr" } };
    const seen = await call("relay", { action }, options);
    expect(seen).toMatchObject({
      level: 2,
      caller: service,
      requestID: "r1",
      meta: { tenant: "t" },
    });
    expect(seen.headers ?? {}).toEqual({});
  });

  if (hasHeaders) {
    test("headers", async () => {
      const headers = { lang: "fr", Lang: [1, { a: true }] };
      expect((await call("echo", {}, { headers })).headers).toEqual(headers);
    });
  }

  test("errors keep their fields", async () => {
    await expect(call("fail", {}, { nodeID: callee.id })).rejects.toMatchObject({
      name: "OutOfStockError",
      message: "None left",
      code: 409,
      type: "OUT_OF_STOCK",
      data: { sku: [7] },
      retryable: true,
      nodeID: callee.id,
    });
    await expect(call("fail", { plain: true })).rejects.toMatchObject({
      name: "Error",
      message: "plain",
    });
  });

  test("validation failures", async () => {
    expect(await call("checked", { id: 1 })).toBe(1);
    await expect(call("checked", { id: "x" })).rejects.toMatchObject({
      name: "ValidationError",
      code: 422,
      type: "VALIDATION_ERROR",
      retryable: false,
      data: [{ field: "id", type: "number", message: expect.stringContaining("number") }],
    });
  });

  test("protected and private actions are out of reach", async () => {
    for (const action of ["guarded", "secret"]) {
      await expect(call(action, {}, { nodeID: callee.id })).rejects.toMatchObject({ code: 404 });
    }
  });

  test("calls are spread over the nodes, or go to the one named", async () => {
    const nodes = await Promise.all(Array.from({ length: 40 }, () => call("work")));
    expect(new Set(nodes)).toEqual(new Set(callees.map(({ id }) => id)));
    for (const { id } of callees) expect(await call("work", {}, { nodeID: id })).toBe(id);
  });

  if (traits.lacksQueueWildcards) {
    test("emit reaches the group that listens by name", async () => {
      await caller.emit(`${service}.order.paid`, { id: 1 });
      expect(handlersOf((await heard(1)).flat())).toEqual(["exact"]);
    });
  } else {
    test("emit reaches each group once, by name, * and **", async () => {
      const event = `${service}.order.paid`;
      await caller.emit(event, { id: 1 }, { meta: { tenant: "t" }, headers: { lang: "fr" } });
      const notes = (await heard(3)).flat();
      expect(handlersOf(notes)).toEqual(["deep", "exact", "star"]);
      for (const note of notes) {
        expect(note).toMatchObject({ event, type: "emit", params: { id: 1 }, sender: caller.id });
        expect(note.meta).toEqual({ tenant: "t" });
        if (hasHeaders) expect(note.headers).toEqual({ lang: "fr" });
      }
    });

    test("emits are balanced within a group", async () => {
      for (let n = 0; n < 40; n++) await caller.emit(`${service}.order.line.added`, n);
      const notes = await heard(40);
      expect(
        notes
          .flat()
          .map(({ params }) => params)
          .sort((a, b) => a - b),
      ).toEqual([...Array(40).keys()]);
      for (const own of notes) expect(own.length).toBeGreaterThanOrEqual(queued ? 1 : 20);
    });

    test("emit and broadcast can name groups", async () => {
      await caller.emit(`${service}.order.paid`, 1, { groups: ["audit"] });
      await caller.broadcast(`${service}.order.paid`, 2, { groups: [`${service}-star`] });
      expect(handlersOf((await heard(3)).flat())).toEqual(["deep", "star", "star"]);
    });
  }

  test("broadcast reaches every instance", async () => {
    await caller.broadcast(`${service}.order.paid`, { id: 1 });
    for (const notes of await heard(6)) {
      expect(handlersOf(notes)).toEqual(["deep", "exact", "star"]);
      expect(notes[0].type).toBe("broadcast");
    }
  });

  test("ping", async () => {
    expect(await caller.ping(callee.id)).toMatchObject({
      nodeID: callee.id,
      elapsedTime: expect.any(Number),
      timeDiff: expect.any(Number),
    });
  });

  test("the caller's deadline bounds the handler's nested calls", async () => {
    const relay = { ms: 80, action: `${service}.work` };
    await expect(call("relay", relay, { timeout: 40, nodeID: callee.id })).rejects.toMatchObject({
      name: "RequestTimeoutError",
    });
    expect(await noted(callee, "relayFailed")).toBe("RequestSkippedError");
  });

  test("an action's advertised timeout applies", async () => {
    await expect(call("hasty")).rejects.toMatchObject({ name: "RequestTimeoutError", code: 504 });
  });

  if (!callerIsIsomer) {
    test("the caller's deadline aborts the handler's signal", async () => {
      const outcome = call("hold", {}, { timeout: 40, nodeID: callee.id });
      await expect(outcome).rejects.toMatchObject({ name: "RequestTimeoutError" });
      expect(await noted(callee, "aborted")).toBe("RequestTimeoutError");
    });
  }

  if (!callerIsIsomer && hasHeaders) {
    test("a $timeout header, for which Moleculer keeps no timer, is answered", async () => {
      const outcome = call("hold", {}, { headers: { $timeout: 20 } });
      await expect(outcome).rejects.toMatchObject({ name: "RequestTimeoutError" });
    });
  }

  test("a running call is answered after a later one", async () => {
    const held = call("hold", {}, { nodeID: callee.id });
    await holds(callee);
    expect(await call("work", {}, { nodeID: callee.id })).toBe(callee.id);
    await callee.release();
    expect(await held).toBe(callee.id);
  });

  describe("streams", () => {
    // With disableBalancer, Moleculer would scatter the chunks of a call that names no node.
    const upload = (action: string, source: object, params = {}, options = {}) =>
      caller.upload(`${service}.${action}`, source, params, { nodeID: callee.id, ...options });
    const download = (source: object) => caller.download(`${service}.produce`, source);

    test.each([
      ["bytes", { bytes: 100_000, chunk: 999 }],
      ["no bytes", { bytes: 0 }],
      ["objects", { objects: 100 }],
      ...(traits.sendsLargeChunk
        ? [["a 2 MB chunk", { bytes: 2 * MB, chunk: 2 * MB }] as const]
        : []),
    ])("%s, up and down", async (_, source) => {
      const expected = await expectedOf(source);
      expect((await upload("digest", source)).digest).toEqual(expected);
      expect(await download(source)).toEqual(expected);
    });

    test("one stream through the handler and back", async () => {
      const source = { bytes: 200_000 };
      const mirrored = await caller.mirror(`${service}.mirror`, source, { nodeID: callee.id });
      expect(mirrored).toEqual(await expectedOf(source));
    });

    test("what travels beside a stream", async () => {
      const headers = { $streamFields: { name: "a.png" } };
      const seen = await upload(
        "digest",
        { bytes: 10 },
        { id: 5 },
        { meta: { tenant: "t" }, headers },
      );
      expect(seen.meta).toEqual({ tenant: "t" });
      if (hasHeaders) expect([seen.params, seen.headers]).toEqual([{ id: 5 }, headers]);
      else expect(seen.params).toEqual(callerIsIsomer ? undefined : {});
    });

    test("a source's error reaches the reader", async () => {
      const source = { bytes: 1000, then: "fail" };
      await expect(upload("digest", source)).rejects.toMatchObject({ message: "disk failed" });
      expect(await noted(callee, "streamFailed")).toBe("disk failed");
      await expect(download(source)).rejects.toMatchObject({ message: "disk failed", code: "EIO" });
    });
  });
}

import { type Context, type ServiceSchema } from "isomerjs";
import { deferred, until } from "../support";
import { collectLogs, PLACES, startBroker, startNode, startPair } from "../support/topology";

let heard: string[];
beforeEach(() => void (heard = []));

function listener(name: string, pattern: string, group?: string): ServiceSchema {
  const handler = (ctx: Context) => {
    if (!ctx.eventName!.startsWith("$")) heard.push(`${name}@${ctx.broker.nodeID}`);
  };
  return { name, events: { [pattern]: { group, handler } } };
}

describe.each(PLACES)("a %s listener", (place) => {
  test("gets the payload, meta and headers, and a nested event gets no headers", async () => {
    const seen: Context[] = [];
    const { caller } = await startPair(place, [
      {
        name: "s",
        events: {
          "a.first": (ctx) => (seen.push(ctx), ctx.emit("a.second")),
          "a.second": (ctx) => seen.push(ctx),
        },
      },
    ]);
    await caller.emit("a.first", { id: 1 }, { meta: { m: 1 }, headers: { h: 1 } });
    await until(() => seen.length === 2);
    expect(seen[0]).toMatchObject({
      params: { id: 1 },
      eventName: "a.first",
      eventType: "emit",
      nodeID: caller.nodeID,
    });
    expect([seen[0]!.meta, seen[0]!.headers]).toEqual([{ m: 1 }, { h: 1 }]);
    expect([seen[1]!.meta, seen[1]!.headers]).toEqual([{ m: 1 }, {}]);
    expect(seen[1]).toMatchObject({
      level: 2,
      caller: "s",
      requestID: seen[0]!.requestID,
      parentID: seen[0]!.id,
    });
  });

  test("is matched by name, by * within a segment and by ** across them", async () => {
    const { caller } = await startPair(place, [
      listener("exact", "user.created"),
      listener("one", "user.*"),
      listener("any", "**"),
    ]);
    await caller.emit("user.created");
    await caller.emit("user.profile.changed");
    await caller.ping();
    expect(heard.sort()).toEqual(["any@callee", "any@callee", "exact@callee", "one@callee"]);
  });

  test("is left out by groups", async () => {
    const { caller } = await startPair(place, [
      listener("mail", "e"),
      listener("pay", "e", "billing"),
      listener("log", "e"),
    ]);
    await caller.emit("e", 1, "mail");
    await caller.broadcast("e", 1, ["billing", "nobody"]);
    await caller.emit("e", 1, { groups: ["log"] });
    await caller.ping();
    expect(heard).toEqual(["mail@callee", "pay@callee", "log@callee"]);
  });

  test("neither delays nor fails the sender, and its failure is logged", async () => {
    const { lines, logger } = collectLogs();
    const release = deferred();
    const events = { slow: () => release.promise, bad: () => Promise.reject(new Error("Boom")) };
    const { caller } = await startPair(place, [{ name: "s", events }], { logger });
    await caller.emit("slow");
    await caller.emit("bad");
    await until(() => lines.some((line) => /event 'bad' failed.*Boom/s.test(line)));
    release.resolve();
  });

  test("takes (payload, sender, eventName) where that is asked for", async () => {
    const handler = jest.fn();
    const { caller } = await startPair(place, [
      { name: "s", events: { "e.*": { context: false, handler } } },
    ]);
    await caller.emit("e.x", { id: 1 });
    await until(() => handler.mock.calls.length);
    expect(handler.mock.calls).toEqual([[{ id: 1 }, caller.nodeID, "e.x"]]);
  });

  test("does not see what another handler did to meta", async () => {
    const seen: unknown[] = [];
    const events = { e: (ctx: Context) => void (seen.push(ctx.meta.n), (ctx.meta.n = 2)) };
    const { caller } = await startPair(place, [
      { name: "a", events },
      { name: "b", events },
    ]);
    const meta = { n: 1 };
    await caller.emit("e", 0, { meta });
    await until(() => seen.length === 2);
    expect([seen, meta]).toEqual([[1, 1], { n: 1 }]);
  });
});

test("emit rotates within a group, broadcast reaches all, broadcastLocal and $ events stay", async () => {
  const dollar = jest.fn();
  const services = [listener("mail", "e"), { name: "inner", events: { $own: dollar } }];
  const a = await startNode("a", services);
  await startNode("b", services);
  const sender = await startNode("sender");
  const after = async (broker: typeof a, send: () => Promise<unknown>) => {
    heard = [];
    await send();
    await broker.ping();
    return heard.sort();
  };
  expect(await after(sender, () => Promise.all([sender.emit("e"), sender.emit("e")]))).toEqual([
    "mail@a",
    "mail@b",
  ]);
  expect(await after(a, () => Promise.all([a.emit("e"), a.emit("e")]))).toEqual([
    "mail@a",
    "mail@a",
  ]);
  expect(await after(a, () => a.broadcast("e"))).toEqual(["mail@a", "mail@b"]);
  expect(await after(a, () => a.broadcastLocal("e"))).toEqual(["mail@a"]);
  await after(a, () => a.broadcast("$own"));
  expect(dollar).toHaveBeenCalledTimes(1);
});

test("two services of one group share its events", async () => {
  const broker = await startBroker([listener("a", "e", "g"), listener("b", "e", "g")], {
    nodeID: "n",
  });
  await broker.emit("e");
  await broker.emit("e");
  expect(heard.sort()).toEqual(["a@n", "b@n"]);
});

test("an event that cannot be handed over rejects", async () => {
  const { caller } = await startPair("remote", [listener("s", "e")]);
  await expect(caller.emit("e", { big: 1n })).rejects.toThrow("BigInt");
  await expect(caller.emit("a b")).rejects.toThrow("not a valid event name");
  await expect(caller.emit("nobody.listens")).resolves.toBeUndefined();
});

test("an event handler outlives the deadline of the call that emitted", async () => {
  const outcome = deferred<unknown>();
  const timedOut = deferred();
  const broker = await startBroker([
    {
      name: "s",
      actions: { start: (ctx) => ctx.emit("e").then(() => new Promise(() => {})), ok: () => "ok" },
      events: { e: (ctx) => timedOut.promise.then(() => outcome.resolve(ctx.call("s.ok"))) },
    },
  ]);
  await expect(broker.call("s.start", {}, { timeout: 5 })).rejects.toThrow("timed out");
  timedOut.resolve();
  expect(await outcome.promise).toBe("ok");
});

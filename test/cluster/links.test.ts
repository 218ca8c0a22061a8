import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import type { ServiceSchema, TransporterEvents } from "isomerjs";
import { deferred, until } from "../support";
import { settle, useNetwork } from "../support/networks";
import { aborted } from "../support/topology";

const network = useNetwork();
const turn = () => new Promise(setImmediate);

function worker() {
  const log: unknown[] = [];
  const gate = deferred<string>();
  const signal = deferred<AbortSignal>();
  const service: ServiceSchema = {
    name: "s",
    actions: {
      note: (ctx) => (log.push(ctx.params), ctx.broker.nodeID),
      hold: (ctx) => (signal.resolve(ctx.signal), gate.promise),
      read: (ctx) => text(ctx.stream!),
    },
    events: { news: (ctx) => void log.push(ctx.params) },
  };
  return { service, log, gate, signal: signal.promise };
}

/** Starts a node, and gives what its transporter reports to, so that a test can speak for a server. */
async function startWithEvents(options: Parameters<typeof network.create>[0]) {
  const node = network.create(options);
  const connect = node.transporter.connect.bind(node.transporter);
  let events!: Required<TransporterEvents>;
  node.transporter.connect = (given) => connect((events = given as typeof events));
  await node.start();
  return { node, events };
}

describe("within the grace", () => {
  test("calls, events and a stream that were made with no connection arrive once, in order", async () => {
    const { service, log } = worker();
    await network.start("callee", service);
    const caller = await network.start("caller");
    const stream = new PassThrough();
    const read = caller.call("s.read", {}, { stream });
    stream.write("before ");
    await settle(caller);
    caller.transporter.cut();
    stream.write("during ");
    const work = [caller.call("s.note", 1), caller.emit("news", 2), caller.call("s.note", 3)];
    await turn();
    caller.transporter.restore();
    stream.end("after");
    expect(await Promise.all([...work, read])).toEqual([
      "callee",
      undefined,
      "callee",
      "before during after",
    ]);
    expect(log).toEqual([1, 2, 3]);
  });

  test("an answer that was lost on its way is sent again", async () => {
    const { service, gate, signal } = worker();
    await network.start("callee", service);
    const caller = await network.start("caller");
    const held = caller.call("s.hold");
    await signal;
    caller.transporter.cut();
    gate.resolve("done");
    await turn();
    caller.transporter.restore();
    expect(await held).toBe("done");
  });

  test("a caller that its callee has taken for dead still gets its answer and its events", async () => {
    const { service, gate, signal } = worker();
    const heard: unknown[] = [];
    const callee = await network.start({ nodeID: "callee", reconnectGrace: 60_000 }, service);
    const caller = await network.start({ nodeID: "caller", reconnectGrace: 60_000 });
    caller.on("ping", (payload) => heard.push(payload));
    await callee.waitForServices("$listeners");
    const held = caller.call("s.hold");
    await signal;
    caller.transporter.cut();
    await callee.emit("ping", 1);
    await until(() => !callee.registry.hasService("$listeners"));
    await callee.emit("ping", 2);
    gate.resolve("done");
    caller.transporter.restore();
    expect(await held).toBe("done");
    expect([heard, (await signal).aborted]).toEqual([[1, 2], false]);
  });

  test("a cancellation arrives, and a call that was cancelled before it left never runs", async () => {
    const { service, log, signal } = worker();
    const callee = await network.start("callee", service);
    const caller = await network.start("caller");
    const controller = new AbortController();
    const calls = [caller.call("s.hold", {}, { signal: controller.signal })];
    await signal;
    caller.transporter.cut();
    calls.push(caller.call("s.note", 1, { signal: controller.signal }));
    await turn();
    controller.abort();
    await Promise.allSettled(calls);
    caller.transporter.restore();
    expect(await aborted(await signal)).toMatchObject({ name: "RequestCancelledError" });
    await settle(caller, callee);
    expect(log).toEqual([]);
  });

  test("a call's own deadline still applies", async () => {
    await network.start("callee", worker().service);
    const caller = await network.start({ nodeID: "caller", reconnectGrace: 60_000 });
    caller.transporter.cut();
    await expect(caller.call("s.note", 1, { timeout: 20 })).rejects.toMatchObject({ code: 504 });
  });

  test("while the servers are unsettled, a silent node keeps its call and new ones go elsewhere", async () => {
    const [a, b] = [worker(), worker()];
    const cutOff = await network.start({ nodeID: "a", reconnectGrace: 60_000 }, a.service);
    await network.start("b", b.service);
    const { node: caller, events } = await startWithEvents({
      nodeID: "caller",
      reconnectGrace: 60_000,
    });
    events.unsettled("a route is down");
    cutOff.transporter.cut();
    const waiting = Promise.all([caller.call("s.note", 1), caller.call("s.note", 2)]);
    await until(() => b.log.length === 1);
    await caller.transporter.flush();
    expect(await Promise.all([3, 4].map((n) => caller.call("s.note", n)))).toEqual(["b", "b"]);
    cutOff.transporter.restore();
    expect((await waiting).sort()).toEqual(["a", "b"]);
    expect([a.log.length, b.log.length]).toEqual([1, 3]);
  });

  test("stop() waits until the last event has arrived", async () => {
    const { service, log } = worker();
    await network.start("listener", service);
    const sender = await network.start(
      { nodeID: "sender", gracefulStopTimeout: 15_000 },
      {
        name: "last-words",
        stopped() {
          sender.transporter.cut();
          void sender.emit("news", "bye");
          setImmediate(() => sender.transporter.restore());
        },
      },
    );
    await sender.stop();
    expect(log).toEqual(["bye"]);
  });
});

describe("past the grace", () => {
  test("each call and emit gets one retryable error, and none runs later", async () => {
    const { service, log, signal } = worker();
    const callee = await network.start("callee", service);
    const caller = await network.start({ nodeID: "caller", reconnectGrace: 50 });
    const held = caller.call("s.hold");
    await signal;
    caller.transporter.cut();
    const outcomes = await Promise.allSettled([
      held,
      caller.call("s.note", 1),
      caller.emit("news", 2),
    ]);
    expect(outcomes).toMatchObject(
      ["RequestRejectedError", "BrokerDisconnectedError", "BrokerDisconnectedError"].map(
        (name) => ({
          reason: { name, retryable: true },
        }),
      ),
    );
    caller.transporter.restore();
    expect(await caller.call("s.note", 3)).toBe("callee");
    await settle(caller, callee);
    expect(log).toEqual([3]);
  });

  test("the handlers of a caller that has died are aborted, and what it missed is logged", async () => {
    const { service, signal } = worker();
    const callee = await network.start({ nodeID: "callee", reconnectGrace: 50 }, service);
    const caller = await network.start("caller", { name: "ears", events: { gossip() {} } });
    caller.call("s.hold").catch(() => {});
    await signal;
    await callee.waitForServices("ears");
    caller.transporter.cut();
    await callee.emit("gossip");
    expect((await aborted(await signal)).message).toMatch(/caller 'caller' waits no longer/);
    expect(callee.warnings()).toContainEqual(expect.stringContaining("may have missed 1 event"));
  });

  test("a Moleculer caller's death aborts its handlers too, with no other traffic", async () => {
    const { service, signal } = worker();
    await network.start({ nodeID: "callee", reconnectGrace: 50 }, service);
    const raw = await network.raw();
    raw.send("REQ.callee", { id: "r", action: "s.hold" });
    await signal;
    await raw.vanish();
    expect(await aborted(await signal)).toMatchObject({ name: "RequestCancelledError" });
  });
});

test("what an earlier run of a node owed is rejected, and the new run gets none of its frames", async () => {
  const [old, fresh] = [worker(), worker()];
  const first = await network.start("callee", old.service);
  const { node: caller, events } = await startWithEvents({
    nodeID: "caller",
    reconnectGrace: 60_000,
  });
  const held = caller.call("s.hold").catch((error) => error);
  await old.signal;
  events.unsettled("a route is down");
  first.transporter.cut();
  await caller.emit("news", "for the old run");
  await network.start("callee", fresh.service);
  expect(await held).toMatchObject({
    retryable: true,
    message: expect.stringContaining("restarted"),
  });
  await caller.call("s.note", "for the new run");
  expect(fresh.log).toEqual(["for the new run"]);
});

test.each(["EVICT", "CATALOG"])(
  "a node that missed its %s finds out from the next frame",
  async (type) => {
    const writer = await network.start("writer", worker().service);
    const reader = await network.start({ nodeID: "reader", cacher: "memory" });
    await settle(writer, reader);
    await reader.cacher!.set("posts.get:1", "stale");
    const publish = writer.transporter.publish.bind(writer.transporter);
    writer.transporter.publish = (topic, ...rest) =>
      topic.endsWith(`.${type}`) ? undefined : publish(topic, ...rest);
    await writer.evict("posts.*");
    await writer.replaceService({ name: "added" });
    await reader.call("s.note");
    expect(await reader.cacher!.get("posts.get:1")).toBeNull();
    await reader.waitForServices("added", 5000);
  },
);

test("a server's refusal reaches the caller, and the call is not sent later", async () => {
  const { service, log } = worker();
  await network.start("callee", service);
  const { node: caller, events } = await startWithEvents("caller");
  const publish = caller.transporter.publish.bind(caller.transporter);
  caller.transporter.publish = (topic) =>
    void setImmediate(() => events.refused(topic, new Error("No way")));
  await expect(caller.call("s.note", 1)).rejects.toThrow("No way");
  caller.transporter.publish = publish;
  await caller.call("s.note", 2);
  expect(log).toEqual([2]);
});

// Nodes that have been deployed read and write these bytes. A change needs a new format and capability.
test("frame format 2: a node acknowledges, drops what it has seen, and reports a gap", async () => {
  const { service, log } = worker();
  const node = await network.start("node", service);
  const raw = await network.raw();
  const { instanceID } = node.registry.getNodeList()[0]!;
  const send = (kind: string, seq: number, flags: number, body = "") =>
    raw.publish(
      "FRAME.node",
      `2 ${kind} raw run ${instanceID} ${seq} 1 0 500 7 0 ${flags} 0 0\n${body}`,
    );
  const request = (seq: number) =>
    send("text", seq, 0, `Q{"id":"${seq}","action":"s.note","params":${seq}}`);
  const frames = () =>
    raw.messages.filter(({ type }) => type === "FRAME").map(({ data }) => String(data));
  const got = (pattern: string) =>
    until(() => frames().some((frame) => new RegExp(`^${pattern}$`).test(frame)));

  request(1);
  await got(
    `2 text node ${instanceID} run 1 1 1 \\d+ 1 7 0 \\d+ 0\nR{"id":"1","success":true,"data":"node"}`,
  );
  request(1);
  request(3);
  await got(`2 ack node ${instanceID} run 1 1 1 \\d+ \\d+ 7 2 \\d+ 0\n`);
  request(2);
  request(3);
  send("ack", 3, 1);
  await got(`2 ack node ${instanceID} run \\d 1 3 \\d+ \\d+ 7 0 \\d+ 0\n`);
  await until(() => log.length === 3);
  expect(log).toEqual([1, 2, 3]);
  raw.send("DISCONNECT", {});
});

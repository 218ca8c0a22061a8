import { randomBytes } from "node:crypto";
import { type TestProxy, type TestServer, until } from "../support";
import { createNode, join, type Node, proxyFor } from "./nodes";

/** The limit that a transporter under test is given. */
export const MAX_PAYLOAD = 200_000;

interface Kind {
  option(): unknown;
  /** A connected node, with ways to break its connection and to let it return. None without a server. */
  breakable?(): Promise<{ node: Node; cut(): void; restore(): void }>;
  hasQueueGroups: boolean;
  hasQueueWildcards?: boolean;
  reportsUndelivered?: boolean;
  /** False if messages keep their order only within a topic. */
  ordersTopics?: boolean;
}

const numbers = (count: number) => Array.from({ length: count }, (_, at) => String(at));

/** What every transporter must do. */
export function conformance(kind: Kind) {
  const { option, breakable, hasQueueGroups } = kind;
  const { hasQueueWildcards = true, reportsUndelivered = true, ordersTopics = true } = kind;
  const hasServer = breakable !== undefined;
  /** With no server, only a topic that names a node can be known to have no listener. */
  const unheard = (name: string) => (hasServer ? name : `MOL.REQ.${name}`);
  async function pair() {
    const nodes = await Promise.all([join(option()), join(option())]);
    await until(() => hasServer || nodes.every(({ reached }) => reached.length > 0));
    return nodes;
  }

  test("every listener of a topic gets each message once, the publisher too", async () => {
    const [a, b] = await pair();
    const lists = [await a.listen("t.é"), await b.listen("t.é"), await b.listen("t.é")];
    const others = [await b.listen("t"), await b.listen("t.é.x")];
    await a.send("t.é", "€😀", "");
    await b.transporter.flush();
    expect(lists).toEqual(Array(3).fill(["€😀", ""]));
    expect(others).toEqual([[], []]);
  });

  test("one publisher's messages keep their order", async () => {
    const [a, b] = await pair();
    const heard: string[] = [];
    for (const topic of ["t.0", "t.1", "t.2"]) {
      b.transporter.subscribe(topic, (data) => void heard.push(data.toString().trim()));
    }
    await b.transporter.flush();
    for (const at of numbers(3000)) {
      a.transporter.publish(`t.${+at % 3}`, +at % 100 ? at : Buffer.from(at.padEnd(100_000)));
    }
    await until(() => heard.length >= 3000);
    const byTopic = (list: string[]) => list.toSorted((x, y) => (+x % 3) - (+y % 3));
    if (ordersTopics) expect(heard).toEqual(numbers(3000));
    else expect(byTopic(heard)).toEqual(byTopic(numbers(3000)));
  });

  test("carries bytes up to maxPayload, and refuses more without losing the connection", async () => {
    const [a, b] = await pair();
    expect(a.transporter.maxPayload).toBe(MAX_PAYLOAD);
    const heard: Buffer[] = [];
    b.transporter.subscribe("t", (data) => void heard.push(data));
    await b.transporter.flush();
    for (const data of [Buffer.alloc(MAX_PAYLOAD + 1), "€".repeat(MAX_PAYLOAD / 2)]) {
      expect(() => a.transporter.publish("t", data)).toThrow(
        expect.objectContaining({ code: 413, type: "PAYLOAD_TOO_LARGE" }),
      );
    }
    const sent = [randomBytes(MAX_PAYLOAD), randomBytes(MAX_PAYLOAD)];
    for (const data of sent) a.transporter.publish("t", data, "1");
    await until(() => heard.length === 2);
    expect(heard.map((data, at) => data.equals(sent[at]!))).toEqual([true, true]);
    expect(a.changes).toEqual([]);
  });

  test("reports, in order, the receipts of messages that nobody heard", async () => {
    const [a, b] = await pair();
    expect(a.transporter.reportsUndelivered ?? true).toBe(reportsUndelivered);
    if (!reportsUndelivered) return;
    const [heard, nobody] = [hasServer ? "heard" : `MOL.REQ.${a.reached[0]}`, unheard("nobody")];
    await b.listen(heard);
    a.transporter.publish(nobody, "no receipt");
    for (const at of numbers(6)) a.transporter.publish(+at % 2 ? heard : nobody, "", `7.${at}`);
    await a.transporter.flush();
    expect(a.undelivered).toEqual(["7.0", "7.2", "7.4"]);
    await b.transporter.disconnect();
    a.transporter.publish(heard, "", "8.0");
    await a.transporter.flush();
    if (!hasServer) await until(() => a.undelivered.length > 3);
    expect(a.undelivered.at(-1)).toBe("8.0");
  });

  test("unsubscribing delivers what was on its way, and spares other listeners", async () => {
    const [a, b] = await pair();
    const heard: string[] = [];
    const unsubscribe = b.transporter.subscribe("t", (data) => void heard.push(data.toString()));
    const staying = await b.listen("t");
    await a.send("t", ...numbers(100));
    b.transporter.publish("t", "100");
    await unsubscribe();
    expect(heard).toEqual(numbers(101));
    await b.send("t", "101");
    expect([heard, staying]).toEqual([numbers(101), numbers(102)]);
  });

  test("a topic can be taken again while it is being left, also by the same listener", async () => {
    const node = await join(option());
    const topic = unheard("t");
    const listener = jest.fn();
    const leaving = node.transporter.subscribe(topic, listener)();
    const unsubscribe = node.transporter.subscribe(topic, listener);
    await leaving;
    await node.send(topic, "1");
    expect(listener).toHaveBeenCalledTimes(1);
    await Promise.all([unsubscribe(), unsubscribe()]);
    node.transporter.publish(topic, "2", "2");
    await node.transporter.flush();
    expect(listener).toHaveBeenCalledTimes(1);
    expect(node.undelivered).toEqual(reportsUndelivered ? ["2"] : []);
  });

  test("says whether it has queue groups", async () => {
    expect(createNode(option()).transporter.hasQueueGroups).toBe(hasQueueGroups);
  });

  if (hasQueueGroups && !hasQueueWildcards) {
    test("one member of a queue gets a message", async () => {
      const [a, b] = await pair();
      const members = [await a.listen("MOL.REQB.x", "x"), await b.listen("MOL.REQB.x", "x")];
      await a.send("MOL.REQB.x", ...numbers(100));
      await until(() => members.flat().length >= 100);
      expect(members.flat().sort()).toEqual(numbers(100).sort());
      expect(members.map((heard) => heard.length > 0)).toEqual([true, true]);
    });
  } else if (hasQueueGroups) {
    test("one member of each queue gets a message, also through wildcards", async () => {
      const [a, b] = await pair();
      const members = [await a.listen("q.x.y", "one"), await b.listen("q.x.y", "one")];
      const wild = [await a.listen("q.*.y", "two"), await a.listen("q.>", "three")];
      const unmatched = [await a.listen("q.*", "four"), await a.listen("q.x.y.>", "five")];
      await a.send("q.x.y", ...numbers(100));
      await b.transporter.flush();
      expect(members.flat().sort()).toEqual(numbers(100).sort());
      expect(members.map((heard) => heard.length > 0)).toEqual([true, true]);
      expect([wild, unmatched]).toEqual([
        [numbers(100), numbers(100)],
        [[], []],
      ]);
    });
  }

  test("disconnecting sends what is buffered, and it can connect again afresh", async () => {
    const [a, b] = await pair();
    const [heard, forgotten] = [await b.listen("t"), await a.listen("own")];
    for (const text of numbers(500)) a.transporter.publish("t", text);
    await Promise.all([a.transporter.disconnect(), a.transporter.disconnect()]);
    await until(() => heard.length === 500);
    expect(() => a.transporter.publish("t", "")).toThrow(/no connection/);
    await expect(a.transporter.flush()).rejects.toThrow(/no connection/);

    await a.connect();
    const fresh = await a.listen("own");
    await a.send("own", "1");
    expect([forgotten, fresh, a.changes]).toEqual([[], ["1"], []]);
  });

  test("serves one broker at a time", async () => {
    const node = await join(option());
    await expect(node.connect()).rejects.toThrow(/in use/);
    await node.transporter.flush();
  });

  if (!hasServer) return;

  test("after a lost connection, today's subscriptions are in force once each", async () => {
    const { node, cut, restore } = await breakable();
    const heard: string[] = [];
    const subscribe = (topic: string) => node.transporter.subscribe(topic, () => heard.push(topic));
    subscribe("kept");
    const unsubscribe = subscribe("dropped");
    await node.transporter.flush();

    const flushing = expect(node.transporter.flush()).rejects.toMatchObject({ retryable: true });
    cut();
    await flushing;
    await until(() => node.changes.length === 1);
    expect(() => node.transporter.publish("kept", "")).toThrow(/no connection/);
    await unsubscribe();
    subscribe("added");
    node.onReconnected = () => {
      for (const topic of ["kept", "dropped", "added"]) node.transporter.publish(topic, "");
    };
    restore();
    await until(() => node.changes.length === 2);
    await node.transporter.flush();
    expect([node.changes, ordersTopics ? heard : heard.sort().reverse()]).toEqual([
      ["disconnected", "reconnected"],
      ["kept", "added"],
    ]);
  });

  test("disconnecting ends an attempt to connect", async () => {
    const { node, cut } = await breakable();
    await node.transporter.disconnect();
    cut();
    const connecting = expect(node.connect()).rejects.toThrow(/stopped before it had connected/);
    await node.transporter.disconnect();
    await connecting;
  });
}

/** The ways to break the connections through a proxy, and to let them return. */
export const breaking = (proxy: TestProxy) => ({
  cut() {
    proxy.treat = () => "close";
    proxy.cut();
  },
  restore: () => void (proxy.treat = () => "forward"),
});

/** A node that reaches the server through a proxy. */
export async function breakableOn(server: Pick<TestServer, "port" | "url">) {
  const { proxy, url } = await proxyFor(server);
  return { node: await join(url), ...breaking(proxy) };
}

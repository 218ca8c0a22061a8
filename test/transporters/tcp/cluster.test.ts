import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import { inspect } from "node:util";
import fc from "fast-check";
import { ServiceBroker, Transporters } from "isomerjs";
import { writePacket } from "../../../src/transporters/tcp/framing";
import { expectedOf, holds, sees, startHost, startLocal } from "../../interop/agent";
import { cleanUpAfterEach, makeCertificate, startProxy, until } from "../../support";
import { seat, tcp } from "./support";

const afterTest = cleanUpAfterEach();
const MB = 1024 * 1024;

async function start(nodeID: string, options: object, serves?: string, more: object = {}) {
  const node = await startLocal({ nodeID, serves, transporter: tcp(options), ...more });
  afterTest(() => node.stop());
  return node;
}

/** A refusal fails the start. If it comes after the start's wait, it is logged instead. */
const refusalOf = (starting: ReturnType<typeof start>) =>
  starting.then(({ lines }) => until(() => lines.find((line) => /^warn/.test(line))), String);

/** `a` calls `b`, and each reaches the other through a proxy. */
async function pairBehindProxies() {
  const seats = await Promise.all([seat("a"), seat("b")]);
  const proxies = await Promise.all(seats.map(({ port }) => startProxy(port)));
  for (const proxy of proxies) afterTest(() => proxy.stop());
  const urls = proxies.map(({ port }, at) => `127.0.0.1:${port}/${"ab"[at]}`);
  const b = await start("b", { urls, port: seats[1].port }, "s", { cacher: "memory" });
  const a = await start("a", { urls, port: seats[0].port }, undefined, { cacher: "memory" });
  await sees(a, "s", [b]);
  return { a, b, proxies };
}

test("one address is enough to meet every node, and they stay together without it", async () => {
  const { url } = await seat("seed");
  const seed = await start("seed", { urls: url });
  const nodes = await Promise.all(
    ["a|1", "b/2", "c.3"].map((id) => start(id, { urls: [url] }, "s")),
  );
  for (const node of nodes) await sees(node, "s", nodes);
  await seed.stop();
  for (const { id } of nodes) expect(await nodes[0]!.call("s.work", {}, { nodeID: id })).toBe(id);
  expect(nodes.flatMap(({ lines }) => lines).join("\n")).not.toMatch(/^(warn|error)/m);
});

test("a node that is listed in a file may start later, and again", async () => {
  const { url, port } = await seat("b");
  const file = `${os.tmpdir()}/isomer-urls-${process.pid}-${port}`;
  fs.writeFileSync(file, `${url}\r\n\n`);
  afterTest(() => fs.rmSync(file));
  const a = await start("a", { urls: `file://${file}` });
  for (let run = 0; run < 2; run++) {
    const b = await start("b", { port }, "s");
    await sees(a, "s", [b]);
    expect(await a.call("s.work")).toBe("b");
    await b.stop();
    await sees(a, "s", []);
  }
});

test("connections that are cut under load lose nothing and repeat nothing", async () => {
  const { a, b, proxies } = await pairBehindProxies();
  const source = { bytes: 8 * MB };
  const stream = a.mirror("s.mirror", source);
  let [sent, isOver] = [0, false];
  const callers = Array.from({ length: 30 }, async () => {
    for (; !isOver; sent++) await Promise.all([a.call("s.work"), a.emit("s.x", {})]);
  });
  for (const proxy of [...proxies, ...proxies]) {
    const before = sent;
    await until(() => sent > before + 100);
    proxy.drop("up");
    await new Promise(setImmediate);
    proxy.cut();
  }
  isOver = true;
  await Promise.all(callers);
  expect(await stream).toEqual(await expectedOf(source));
  await a.ping("b");
  const { runs, notes } = await b.state();
  expect([runs, notes.length]).toEqual([sent, sent]);
});

test("an eviction reaches the other node, also one that a cut has swallowed", async () => {
  const { a, b, proxies } = await pairBehindProxies();
  for (const isCut of [false, true]) {
    await b.broker.cacher!.set("k.1", 1);
    if (isCut) proxies[1]!.drop("up");
    await a.broker.evict("k.*");
    if (isCut) proxies[1]!.cut();
    await until(async () => (await b.broker.cacher!.get("k.1")) == null);
  }
});

test("a stream waits for its reader", async () => {
  const { a, b } = await pairBehindProxies();
  const source = { bytes: 24 * MB };
  const digest = a.upload("s.dawdle", source, {});
  await holds(b);
  for (let trip = 0; trip < 50; trip++) await a.ping("b");
  expect((await a.state()).source.bytes).toBeLessThan(12 * MB);
  await b.release();
  expect(await digest).toEqual(await expectedOf(source));
});

test("a node that stops fails no call, and a killed one is noticed with no heartbeats", async () => {
  const { url: urls } = await seat("a");
  const host = startHost("isomerjs");
  afterTest(() => host.kill());
  const a = await start("a", { urls }, undefined, { heartbeatInterval: 0 });
  const [b, c] = [await start("b", { urls }, "s"), await start("c", { urls }, "s")];
  const d = await host.start({ nodeID: "d", serves: "s", transporter: tcp({ urls }) });
  await sees(a, "s", [b, c, d]);
  let isOver = false;
  const callers = Array.from({ length: 20 }, async () => {
    while (!isOver) await a.call("s.work", { ms: 2 });
  });
  await b.stop();
  isOver = true;
  await Promise.all(callers);
  await host.kill();
  await sees(a, "s", [c]);
  expect(a.lines.join("\n")).toMatch(/'b' disconnected[^]*'d' is gone: nobody listens/);
});

test("a packet over the smaller limit of two nodes fails alone", async () => {
  const { url: urls } = await seat("b");
  await start("b", { urls, maxPacketSize: MB / 4 }, "s");
  const a = await start("a", { urls });
  await until(() => a.call("s.work"));
  await expect(a.call("s.value", { value: "x".repeat(MB / 2) })).rejects.toMatchObject({
    type: "PAYLOAD_TOO_LARGE",
  });
  expect(await a.call("s.value", { value: "x".repeat(MB / 8) })).toHaveLength(MB / 8);
});

test("a start fails for a taken ID or port, another namespace and a wrong entry", async () => {
  const { url: urls, port } = await seat("a");
  const a = await start("a", { urls });
  const b = await start("b", { urls }, "s");
  await sees(a, "s", [b]);
  expect(await refusalOf(start("b", { urls }))).toMatch(/ID is in use/);
  expect(await refusalOf(start("a", { urls }))).toMatch(/cannot listen.*EADDRINUSE/);
  expect(await refusalOf(start("c", { urls }, "s", { namespace: "x" }))).toMatch(/'namespace'/);
  expect(await refusalOf(start("c", { urls: `127.0.0.1:${port}/z` }))).toMatch(/another node/);
  expect(await a.call("s.work")).toBe("b");
  expect(() => new Transporters.TCP({ udpDiscover: false } as never)).toThrow(/'udpDiscovery'\?/);
  expect(() => new Transporters.TCP({ token: undefined })).toThrow(/at least 16/);
});

test("malformed packets on the port leave the node serving", async () => {
  const { url: urls, port } = await seat("b");
  const b = await start("b", { urls }, "s");
  const hello = writePacket(8, JSON.stringify({ ver: "5", sender: "x", port }));
  const rows = fc.dictionary(fc.constantFrom("x", "b", "__proto__"), fc.jsonValue({ maxDepth: 2 }));
  const gossip = fc.record({ online: rows, offline: rows }).map((each) => JSON.stringify(each));
  const type = fc.constantFrom(1, 2, 3, 6, 6, 7, 7, 8, 32, 33, 35, 38, 39, 40, 200);
  const packet = fc.tuple(type, fc.oneof(fc.string(), fc.json(), gossip));
  const streams = fc.tuple(fc.boolean(), fc.array(packet, { maxLength: 6 }));
  for (const [greets, packets] of fc.sample(streams, { seed: 17, numRuns: 200 })) {
    const socket = net.connect(port, "127.0.0.1").resume();
    socket.end(
      Buffer.concat([...(greets ? [hello] : []), ...packets.map((p) => writePacket(...p))]),
    );
    await once(socket, "close").catch(() => {});
  }
  const a = await start("a", { urls });
  await sees(a, "s", [b]);
  expect(await a.call("s.work")).toBe("b");
  expect(b.lines.join("\n")).toMatch(/Closed a connection from 127.0.0.1/);
});

describe("who can join", () => {
  const [ours, theirs] = [makeCertificate(), makeCertificate()];
  afterAll(() => [ours, theirs].forEach(({ remove }) => remove()));
  const tlsOf = ({ ca, keyFile }: typeof ours) => ({
    ca,
    cert: ca,
    key: fs.readFileSync(keyFile, "utf8"),
  });
  const tls = tlsOf(ours);

  test.each([
    ["a token", { token: "the-right-secret-token" }, [{}, { token: "the-wrong-secret-token" }]],
    ["TLS", { tls }, [{}, { tls: tlsOf(theirs) }, { tls: { ...tlsOf(theirs), ca: ours.ca } }]],
  ])("with %s, only nodes that have it, and it is not logged", async (_name, right, wrongs) => {
    const { url: urls } = await seat("b");
    const b = await start("b", { urls, ...right }, "s", { logLevel: "trace" });
    const a = await start("a", { urls, ...right }, undefined, { logLevel: "trace" });
    await sees(a, "s", [b]);
    expect(await a.call("s.work")).toBe("b");
    const said: string[] = [];
    for (const wrong of wrongs) {
      said.push(await refusalOf(start("c", { urls, ...wrong }, "t")));
      expect(said.at(-1)).toMatch(/No connection to node 'b'/);
    }
    expect(b.lines.join()).not.toMatch(/'c' connected/);
    const shown = inspect(new Transporters.TCP(right), { showHidden: true });
    expect([said, a.lines, b.lines, shown].join()).not.toMatch(/secret-token|PRIVATE KEY/);
  });

  test("TLS that cannot check the other node is refused", () => {
    for (const wrong of [true, { ...tls, ca: undefined }, { ...tls, key: "secret" }]) {
      expect(() => new ServiceBroker({ transporter: tcp({ tls: wrong }) })).toThrow(/needs 'key'/);
    }
  });
});

test("after stop the process ends by itself", async () => {
  const { url: urls } = await seat("a");
  const a = await start("a", { urls });
  const host = startHost("isomerjs");
  afterTest(() => host.kill());
  const b = await host.start({ nodeID: "b", serves: "s", transporter: tcp({ urls }) });
  await sees(a, "s", [b]);
  await b.stop();
  expect(await host.letGo()).toBe(0);
});

import { createHash, randomBytes } from "node:crypto";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { type ServiceBroker, type ServiceSchema, Transporters } from "isomerjs";
import { until } from "../support";
import { largeService } from "../support/large-service";
import { onEveryTransporter, settle, useNetwork } from "../support/networks";

const small = (name: string, metadata = {}): ServiceSchema => ({
  name,
  metadata,
  actions: { who: (ctx) => ctx.broker.nodeID },
});

const servicesOn = (viewer: ServiceBroker, nodeID: string) =>
  viewer.registry
    .getServiceList({ onlyAvailable: true, skipInternal: true })
    .filter((row) => row.nodeID === nodeID)
    .map(({ name }) => name)
    .sort();

/** Records the INFO and CATALOG packets that a node sends. `drops` may swallow some. */
function watch({ transporter }: { transporter: any }, drops = (_packet: any) => false) {
  const sent: any[] = [];
  const publish = transporter.publish.bind(transporter);
  transporter.publish = (topic: string, data: string, receipt?: string) => {
    const [, kind, target] = topic.split(".");
    if (kind === "INFO" || kind === "CATALOG") {
      sent.push({ kind, target, ...JSON.parse(data) });
      if (drops(sent.at(-1))) return;
    }
    publish(topic, data, receipt);
  };
  return sent;
}

const inflate = (data: string) => JSON.parse(String(inflateRawSync(Buffer.from(data, "base64"))));
const carried = (sent: any[]) =>
  sent.flatMap(({ pieces = [] }) => pieces.map(({ data }) => inflate(data).name));

onEveryTransporter((network) => {
  test.each(["JSON", "MsgPack"])(
    "%s: a node with 10,000 actions announces itself, to a node that is there and to one that comes",
    async (serializer) => {
      const early = await network.start({ nodeID: "early", serializer });
      const big = await network.start({ nodeID: "big", serializer }, largeService("big", 10_000));
      const late = await network.start({ nodeID: "late", serializer });
      for (const node of [early, late]) {
        await node.waitForServices("big");
        expect(node.registry.getActionList({ skipInternal: true })).toHaveLength(10_000);
        expect(await node.call("big.action9999")).toBe(9999);
      }
      expect([early, big, late].flatMap((node) => node.warnings())).toEqual([]);
    },
    60_000,
  );
});

describe("between Isomer nodes", () => {
  const network = useNetwork();

  test("a replica sends digests alone, and a change sends only what has changed", async () => {
    const first = await network.start("first", small("a"), small("b"));
    const replica = network.create("replica", small("a"), small("b"));
    const [sent, asked] = [watch(replica), watch(first)];
    await replica.start();
    expect(servicesOn(first, "replica")).toEqual(["a", "b"]);
    await replica.replaceService(small("b", { release: 2 }));
    await replica.replaceService(small("c"));
    await replica.destroyService("a");
    expect(servicesOn(first, "replica")).toEqual(["b", "c"]);
    expect(carried(sent)).toEqual(["b", "c"]);
    expect(asked.filter(({ want }) => want)).toEqual([]);
    expect(sent.filter(({ kind }) => kind === "INFO")).toEqual([]);
    const rows = first.registry.getServiceList().filter(({ name }) => name === "b");
    expect(rows.map(({ metadata }) => metadata)).toEqual([{}, { release: 2 }]);
  });

  test("a newcomer fetches each service from one replica, before its start ends", async () => {
    const replicas = await Promise.all(["x", "y", "z"].map((id) => network.start(id, small("a"))));
    const sent = replicas.map((replica) => watch(replica));
    const newcomer = await network.start("newcomer");
    expect(newcomer.registry.getActionList({ skipInternal: true })).toMatchObject([{ count: 3 }]);
    expect(carried(sent.flat()).sort()).toEqual(["$node", "a"]);
  });

  test("a new service is known before the call that follows it, with no question asked", async () => {
    const front = await network.start("front", {
      name: "front",
      actions: { back: (ctx) => ctx.call("added.who") },
    });
    const node = await network.start("node");
    const sent = watch(front);
    await node.replaceService(small("added"));
    expect(await node.call("front.back")).toBe("node");
    expect(sent).toEqual([]);
  });

  test("if the replica that is asked does not answer, another is asked", async () => {
    const replicas = await Promise.all(["x", "y"].map((id) => network.start(id, small("a"))));
    let mute: string | undefined;
    for (const replica of replicas) {
      watch(replica, ({ pieces, sender }) => pieces && (mute ??= sender) === sender);
    }
    const newcomer = await network.start("newcomer");
    await until(() => servicesOn(newcomer, mute!).length === 1);
  });

  test("until a lost piece has come again, the node is listed as it was", async () => {
    const viewer = await network.start("viewer");
    const node = await network.start("node", small("old"));
    let isLossy = true;
    const sent = watch(node, ({ pieces }) => isLossy && pieces?.[0].index === 1);
    await node.replaceService(small("large", { noise: randomBytes(500_000).toString("hex") }));
    await node.replaceService(small("new"));
    await until(() => sent.some(({ target, pieces }) => target && pieces?.[0].index === 2));
    expect(servicesOn(viewer, "node")).toEqual(["old"]);
    expect(await viewer.call("old.who")).toBe("node");
    isLossy = false;
    await until(() => String(servicesOn(viewer, "node")) === "large,new,old");
  });

  test("a catalog is cut to the smallest message that a transporter may have", async () => {
    const hub = {};
    const on = (nodeID: string) => ({
      nodeID,
      transporter: new Transporters.Memory({ network: hub, maxPayload: 1024 }),
    });
    const node = await network.start(on("node"), largeService("big", 200));
    const viewer = await network.start(on("viewer"));
    expect(await viewer.call("big.action199")).toBe(199);
    expect([node.warnings(), viewer.warnings()]).toEqual([[], []]);
  });

  test("replicas share a description, and not a breaker", async () => {
    const flaky: ServiceSchema = {
      name: "s",
      actions: {
        who(ctx) {
          if (ctx.broker.nodeID === "bad") throw new Error("Down");
          return ctx.broker.nodeID;
        },
      },
    };
    await Promise.all([network.start("bad", flaky), network.start("good", flaky)]);
    const circuitBreaker = { enabled: true, minRequestCount: 1 };
    const caller = await network.start({ nodeID: "caller", circuitBreaker });
    await expect(caller.call("s.who", {}, { nodeID: "bad" })).rejects.toThrow("Down");
    await network.start("third", flaky);
    const answers = [];
    for (let call = 0; call < 4; call++) answers.push(await caller.call("s.who"));
    expect(answers.sort()).toEqual(["good", "good", "third", "third"]);
  });

  test("a catalog over 64 MB fails the start, and says what to do", async () => {
    await network.start("peer");
    await expect(
      network.start("node", small("s", { blob: "x".repeat(65 * 2 ** 20) })),
    ).rejects.toThrow(/too large: 2 services take 65 MB.*'metadata'/);
  }, 60_000);
});

describe("beside nodes that need INFO", () => {
  const network = useNetwork();
  const namesIn = ({ services }: any) => services.map(({ name }: any) => name);

  test("a few are sent one each, and many share one", async () => {
    const other = await network.start("other");
    const node = await network.start("node");
    const sent = watch(node);
    async function addAfter(count: number, name: string) {
      for (let at = 0; at < count; at++) (await network.raw(`${name}${at}`)).announce([]);
      await settle(node, other);
      sent.length = 0;
      await node.replaceService(small(name));
      expect(servicesOn(other, "node")).toContain(name);
      return sent.map(({ kind, target }) => `${kind} to ${target ?? "all"}`);
    }
    expect(await addAfter(2, "a")).toEqual(["CATALOG to all", "INFO to a0", "INFO to a1"]);
    expect(await addAfter(7, "b")).toEqual(["INFO to all"]);
  });

  test("one that was unknown at the last change is told as soon as it is met", async () => {
    await network.start("other");
    await network.start("node", small("s"));
    const raw = await network.raw();
    raw.announce([]);
    expect(namesIn(await raw.next("INFO", ({ sender }) => sender === "node"))).toContain("s");
  });

  test("one that lists a node whose catalog then outgrows INFO still learns what is gone", async () => {
    const node = await network.start("node", small("kept"), small("gone"));
    const raw = await network.raw();
    raw.send("DISCOVER", {});
    await raw.next("INFO");
    await node.replaceService(largeService("big", 10_000));
    await node.destroyService("gone");
    await until(() => String(namesIn(raw.packets("INFO").at(-1)).sort()) === "$node,kept");
    expect(node.warnings()).toEqual([expect.stringMatching(/'raw' is not told of 'big'/)]);
  }, 60_000);
});

// Nodes that have been deployed read and write these packets. A change needs a new capability.
describe("the CATALOG packet", () => {
  const network = useNetwork();

  function pieceOf(content: unknown) {
    const text = typeof content === "string" ? content : JSON.stringify(content);
    const digest = createHash("sha256").update(text).digest("base64url").slice(0, 22);
    return { digest, index: 0, count: 1, data: deflateRawSync(text).toString("base64") };
  }
  const [one, two] = [pieceOf({ name: "one" }), pieceOf({ name: "two" })];
  const description = (seq: number, ...pieces: { digest: string }[]) => ({
    instanceID: "run",
    seq,
    capabilities: ["catalogs/1"],
    digests: pieces.map(({ digest }) => digest),
  });

  async function start() {
    const [node, raw] = [await network.start("node", small("s")), await network.raw()];
    async function send(...packets: object[]) {
      for (const packet of packets) raw.send("CATALOG", packet);
      await settle(node);
      return servicesOn(node, "raw");
    }
    return { node, raw, send };
  }

  test("a node answers with digests, and sends the services that are wanted", async () => {
    const { raw } = await start();
    raw.send("DISCOVER.node", { capabilities: ["catalogs/1"] });
    const { digests, ...rest } = await raw.next("CATALOG");
    expect(rest).toMatchObject({ sender: "node", hostname: expect.any(String), metadata: {} });
    raw.send("CATALOG.node", { want: [digests[1]] });
    const { pieces } = await raw.next("CATALOG", (packet) => packet.pieces);
    const service = inflate(pieces[0].data);
    expect(service).toMatchObject({ name: "s", actions: { "s.who": { rawName: "who" } } });
    expect(pieces).toEqual([{ ...pieceOf(service), data: expect.any(String) }]);

    raw.send("CATALOG.node", { want: [one.digest] });
    await until(() => raw.packets("CATALOG").filter((packet) => packet.digests).length === 2);
  });

  test("pieces count in any order and number, and an older description changes nothing", async () => {
    const { raw, send } = await start();
    const half = (index: number) => ({
      pieces: [{ ...two, index, count: 2, data: index ? two.data.slice(5) : two.data.slice(0, 5) }],
    });
    expect(await send({ ...description(2, one), pieces: [one] })).toEqual(["one"]);
    expect(await send(description(4, two))).toEqual(["one"]);
    expect(await raw.next("CATALOG")).toMatchObject({ want: [two.digest] });
    expect(await send(half(1), half(1), description(3), description(4, two))).toEqual(["one"]);
    expect(await send(half(0), half(0), description(2, one))).toEqual(["two"]);
  });

  test("a call waits a moment for a service that is being fetched, and no longer", async () => {
    const { node, raw, send } = await start();
    const piece = pieceOf({ name: "raw", actions: { "raw.get": {} } });
    await send(description(2, piece));
    const answer = node.call("raw.get");
    await send({ pieces: [piece] });
    raw.send("RES.node", { id: (await raw.next("REQ")).id, success: true, data: 1 });
    expect(await answer).toBe(1);

    await send(description(3, piece, one));
    await expect(node.call("one.get")).rejects.toMatchObject({ code: 404 });
    expect(node.warnings()).toEqual([]);
  });

  test.each([
    ["says goodbye", "DISCONNECT", {}],
    ["starts again", "DISCOVER", { instanceID: "next", capabilities: ["catalogs/1"] }],
  ])("a node that %s is not listed by a late piece", async (_, topic, packet) => {
    const { raw, send } = await start();
    await send(description(2, one));
    raw.send(topic, packet);
    expect(await send({ pieces: [one] })).toEqual([]);
  });

  const deep = `{"name":"deep","settings":${"[".repeat(300)}${"]".repeat(300)}}`;
  const padded = (name: string, megabytes: number) =>
    pieceOf(`{"name":"${name}"}${" ".repeat(megabytes * 2 ** 20)}`);
  test.each([
    ["does not match its digest", () => [{ ...one, data: two.data }]],
    ["not deflated JSON", () => [{ ...one, data: "hello" }]],
    ["not deflated JSON", () => [pieceOf("{")]],
    ["nested deeper", () => [pieceOf(deep)]],
    ["at most 67108864 bytes", () => [padded("a", 65)]],
    ["take over 64 MB", () => [padded("a", 33), padded("b", 33)]],
    ["'pieces' is missing or wrong", () => [{ ...one, index: 1 }]],
    ["'pieces' is missing or wrong", () => [{ ...one, count: 1e9 }]],
  ])(
    "a bad service is refused: %s",
    async (warning, make) => {
      const { node, send } = await start();
      const pieces = make();
      expect(await send({ ...description(2, ...pieces), pieces })).toEqual([]);
      expect(node.warnings()).toEqual([expect.stringContaining(warning)]);
      expect(await send({ ...description(3, one), pieces: [one] })).toEqual(["one"]);
    },
    60_000,
  );

  test("pieces that never end are given up", async () => {
    const { node, send } = await start();
    const data = "x".repeat(1_000_000);
    await send(description(2, one));
    for (let index = 0; index < 101; index++) {
      await send({ pieces: [{ ...one, index, count: 200, data }] });
    }
    expect(node.warnings()[0]).toContain("pieces of unfinished services");
  }, 60_000);

  test("services that no node runs any more are let go, but for the latest", async () => {
    const { raw, send } = await start();
    const versions = Array.from({ length: 8 }, (_, at) => padded(`v${at}`, 1));
    for (const [at, piece] of versions.entries()) {
      await send({ ...description(at + 2, piece), pieces: [piece] });
    }
    expect(await send(description(20, versions[6]!))).toEqual(["v6"]);
    expect(await send(description(21, versions[0]!))).toEqual(["v6"]);
    expect(await raw.next("CATALOG")).toMatchObject({ want: [versions[0]!.digest] });
  });
});

import fc from "fast-check";
import { Serializers } from "isomerjs";
import { packService } from "../../src/cluster/membership/packing";
import { settle, useNetwork } from "../support/networks";

const network = useNetwork();

const call = { id: "1", action: "s.echo", params: {}, meta: {}, headers: {}, level: 1, timeout: 5 };
const action = {
  name: "f.a",
  timeout: 1,
  retryPolicy: { enabled: true },
  strategy: "Shard",
  method: "b",
};
const service = {
  name: "f",
  version: 1,
  fullName: "f",
  settings: {},
  actions: { "f.a": action },
  events: { "f.*": { name: "f.*", group: "g" } },
};

const { digest, data } = packService({ ...service, metadata: { packed: true } });

/** A sound packet of each kind: its topic or null, its letter in a frame or null, and its fields. */
const SOUND: [string | null, string | null, object][] = [
  ["REQ.node", "Q", call],
  ["REQ.node", "Q", { ...call, id: "2", stream: true, seq: 0 }],
  ["REQ.node", "Q", { id: "2", stream: true, seq: 1, params: { type: "Buffer", data: [1] } }],
  ["REQ.node", "Q", { id: "2", stream: false, seq: 2, headers: { $streamError: { name: "E" } } }],
  ["RES.node", "R", { id: "1", success: false, error: { name: "E" }, stream: true, seq: 0 }],
  [
    "EVENT.node",
    "E",
    { id: "3", event: "news", data: 1, groups: ["s"], tracing: true, requestID: "r" },
  ],
  [
    "INFO",
    null,
    { services: [service], instanceID: "i", seq: 1, ipList: [], capabilities: ["frames/1"] },
  ],
  [
    "CATALOG",
    null,
    { instanceID: "i", seq: 2, digests: [digest], pieces: [{ digest, index: 0, count: 1, data }] },
  ],
  ["CATALOG.node", null, { want: [digest], pieces: [{ digest, index: 1, count: 2, data }] }],
  ["HEARTBEAT", null, { cpu: 1 }],
  ["DISCOVER", null, {}],
  ["DISCONNECT", null, {}],
  ["EVICT", null, { patterns: ["*"] }],
  ["PING", "P", { id: "4", time: 1 }],
  ["PONG.node", "O", { id: "4", time: 1, arrived: 1 }],
  [null, "X", { id: "1" }],
  [null, "C", { id: "2", of: "RES", bytes: 1 }],
  [null, "S", { id: "2", of: "RES" }],
  [null, "K", { ids: ["1"] }],
  [null, "M", { ids: ["1"] }],
];

const oddValue = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom(undefined, "__proto__", "constructor", "a b", -1, 2 ** 53, 0.5, { toString: 1 }, [
    null,
  ]),
  fc.constant(JSON.parse('{"__proto__":{"polluted":true}}')),
);

/** Replaces one value, at any depth. */
function mutate(packet: object, place: number, value: unknown) {
  const copy = structuredClone(packet);
  const placesIn = (holder: any): [any, string][] =>
    Object.keys(holder).flatMap((key) => [
      [holder, key],
      ...(holder[key] && typeof holder[key] === "object" ? placesIn(holder[key]) : []),
    ]);
  const places = placesIn(copy);
  const [holder, key] = places[place % places.length]!;
  holder[key] = value;
  return copy;
}

const messages = fc.record({
  kind: fc.constantFrom(...SOUND),
  framed: fc.boolean(),
  place: fc.noBias(fc.nat()),
  value: oddValue,
  damage: fc.constantFrom("none", "none", "none", "flip", "cut", "noise", "chunk"),
  noise: fc.uint8Array({ minLength: 1 }),
});

test.each(["JSON", "MsgPack", "CBOR"] as const)(
  "%s: 6000 damaged packets and frames do no harm",
  async (name) => {
    const node = await network.start(
      { nodeID: "node", serializer: name, cacher: "memory" },
      {
        name: "s",
        actions: { echo: (ctx) => ctx.stream ?? ctx.params },
        events: { news: () => {} },
      },
    );
    const peer = await network.start({ nodeID: "peer", serializer: name });
    const raw = await network.raw();
    const serializer = new Serializers[name]();

    const samples = fc.sample(messages, { seed: 4, numRuns: 6000 });
    for (const [index, { kind, framed, place, value, damage, noise }] of samples.entries()) {
      let [topic] = kind;
      const packet = mutate({ ver: "5", sender: "raw", ...kind[2] }, place, value);
      let data = Buffer.from(serializer.serialize(packet));
      if (kind[1] !== null && (framed || topic === null)) {
        const length = Buffer.alloc(name === "JSON" ? 0 : 4);
        if (name !== "JSON") length.writeUInt32BE(data.length);
        const head = `1 ${name === "JSON" ? "text" : "sized"} raw\n${kind[1]}`;
        [topic, data] = ["FRAME.node", Buffer.concat([Buffer.from(head), length, data])];
      }
      if (damage === "flip") data[place % data.length] = noise[0]!;
      if (damage === "cut") data = data.subarray(0, place % data.length);
      if (damage === "noise") data = Buffer.from(noise);
      if (damage === "chunk") {
        const line = JSON.stringify(
          mutate({ line: ["REQ", "2", 1] }, place, value)["line" as never],
        );
        [topic, data] = ["FRAME.node", Buffer.from(`1 chunk raw\n${line}\n${noise}`)];
      }
      raw.publish(topic!, data);
      if (index % 50 > 0) continue;
      await settle(node);
      // Whatever was taken in must also be usable.
      node.registry.getServiceList({ withActions: true, withEvents: true });
      await node.emit("f.x");
      await expect(node.call("f.a", {}, { timeout: 1, retries: 0 })).rejects.toHaveProperty(
        "retryable",
        true,
      );
    }

    expect(await peer.call("s.echo", "still here")).toBe("still here");
    expect(({} as any).polluted).toBeUndefined();
    expect(node.warnings().filter((line) => /^error|Could not handle/.test(line))).toEqual([]);
    expect(node.warnings().join()).toMatch(/missing or wrong/);
  },
);

test("3000 frames with senseless link headers do no harm", async () => {
  const node = await network.start("node", { name: "s", actions: { echo: (ctx) => ctx.params } });
  const peer = await network.start("peer");
  const raw = await network.raw();
  const { instanceID } = node.registry.getNodeList()[0]!;
  const frames = fc.tuple(
    fc.constantFrom("text", "text", "ack", "sized", "chunk", "other"),
    fc.constantFrom("one", "one", "one", "two", "", "*"),
    fc.constantFrom(instanceID, instanceID, instanceID, "another"),
    fc.array(fc.oneof({ weight: 20, arbitrary: fc.nat(4) }, fc.maxSafeNat()), {
      minLength: 9,
      maxLength: 10,
    }),
  );
  for (const [index, [kind, from, to, counts]] of fc
    .sample(frames, { seed: 5, numRuns: 3000 })
    .entries()) {
    const body = `Q{"id":"${index}","action":"s.echo"}`;
    raw.publish(
      "FRAME.node",
      `2 ${kind} raw ${from && from + Math.floor(index / 20)} ${to} ${counts.join(" ")}\n${body}`,
    );
    if (index % 50 === 0) await settle(node);
  }
  raw.send("DISCONNECT", {});
  expect(await peer.call("s.echo", "still here")).toBe("still here");
  expect(node.warnings().filter((line) => /^error|Could not handle/.test(line))).toEqual([]);
  expect(raw.messages.some(({ data }) => data.includes('"success":true'))).toBe(true);
});

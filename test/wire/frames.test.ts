import { Readable } from "node:stream";
import fc from "fast-check";
import {
  type DirectType,
  readFrame,
  writeChunkFrame,
  writeFrame,
  writeLinkFrame,
} from "../../src/wire/frames";
import { until } from "../support";
import { useNetwork } from "../support/networks";

const TYPES: DirectType[] = [
  "REQ",
  "RES",
  "EVENT",
  "PING",
  "PONG",
  "CANCEL",
  "CREDIT",
  "STOP",
  "CHECK",
  "MISSING",
];

const frameOf = (sender: string, packets: [DirectType, string | Buffer][]) =>
  writeFrame(
    sender,
    packets.map(([type, data]) => ({ type, data })),
  );

function contentsOf(frame: string | Buffer, parts: unknown[] = []) {
  readFrame(Buffer.from(frame), (sender) => ({
    packet: (type, data) => parts.push([sender, type, data]),
    chunk: (...fields) => parts.push([sender, ...fields]),
    fault: (problem) => parts.push(problem),
  }));
  return parts;
}

// Released nodes read and write these bytes. A change needs a new format number and capability.
describe("frame format 1", () => {
  test("text", () => {
    const frame = "1 text nœud\nQ0\nR1\nE2\nP3\nO4\nX5\nC6\nS7\nK8\nM9";
    const packets = TYPES.map((type, n) => ({ type, data: String(n) }));
    expect(writeFrame("nœud", packets)).toBe(frame);
    expect(contentsOf(frame)).toEqual(TYPES.map((type, n) => ["nœud", type, String(n)]));
  });

  test("sized", () => {
    const frame = Buffer.from("1 sized a\nQ\0\0\0\x02\n\xffR\0\0\0\0", "latin1");
    const packets = [
      { type: "REQ", data: Buffer.from([10, 255]) },
      { type: "RES", data: Buffer.alloc(0) },
    ] as const;
    expect(writeFrame("a", packets)).toEqual(frame);
    expect(contentsOf(frame)).toEqual([
      ["a", "REQ", Buffer.from([10, 255])],
      ["a", "RES", Buffer.alloc(0)],
    ]);
  });

  test("chunk", () => {
    const frame = Buffer.from('1 chunk a\n["RES","id",7]\n\0\n\xff', "latin1");
    const bytes = Buffer.from([0, 10, 255]);
    expect(writeChunkFrame("a", "RES", "id", 7, bytes)).toEqual(frame);
    expect(contentsOf(frame)).toEqual([["a", "RES", "id", 7, bytes]]);
  });

  const network = useNetwork();

  test("a node answers these frames with those", async () => {
    const file = () => Readable.from([Buffer.from("hi")], { objectMode: false });
    await network.start("node", { name: "s", actions: { echo: (ctx) => ctx.params, file } });
    const raw = await network.raw();
    const exchange = async (packets: string, count: number) => {
      raw.messages.length = 0;
      raw.publish("FRAME.node", `1 text raw\n${packets}`);
      await until(() => raw.messages.length === count);
      return raw.messages.map(({ data }) => data.toString());
    };
    expect(await exchange('Q{"id":"1","action":"s.echo","params":5,"meta":{"a":1}}', 1)).toEqual([
      '1 text node\nR{"id":"1","success":true,"data":5,"meta":{"a":1}}',
    ]);
    expect(await exchange('K{"ids":["1"]}', 1)).toEqual(['1 text node\nM{"ids":["1"]}']);
    expect(await exchange('Q{"id":"2","action":"s.file"}', 3)).toEqual([
      '1 text node\nR{"id":"2","success":true,"data":null,"stream":true,"seq":0}',
      '1 chunk node\n["RES","2",1]\nhi',
      '1 text node\nR{"id":"2","seq":2,"stream":false,"meta":{},"success":true,"data":null}',
    ]);
  });
});

describe("framing", () => {
  const settings = { seed: 4, numRuns: 300 };
  const bytes = fc.uint8Array().map((array) => Buffer.from(array));
  const json = fc.jsonValue({ stringUnit: "binary" }).map((value) => JSON.stringify(value));
  const packetsOf = <T>(data: fc.Arbitrary<T>) =>
    fc.array(fc.tuple(fc.constantFrom(...TYPES), data), { minLength: 1 });

  test.each([
    ["text", json],
    ["sized", bytes],
  ])("%s frames give back their packets, in order", (_kind, data) => {
    const property = fc.property(packetsOf<string | Buffer>(data), (packets) => {
      expect(contentsOf(frameOf("nœud-1", packets))).toEqual(
        packets.map((packet) => ["nœud-1", ...packet]),
      );
    });
    fc.assert(property, settings);
  });

  test("a link's header gives back its fields, and one that is cut short is refused", () => {
    const names = ["seq", "first", "ack", "time", "round", "echo", "flags", "info", "evictions"];
    const counts = Object.fromEntries(names.map((name) => [name, fc.maxSafeNat()]));
    const headers = fc.record(
      { from: fc.uuid(), to: fc.uuid(), ...counts },
      { noNullPrototype: true },
    );
    const property = fc.property(headers, fc.nat(), (header, cut) => {
      const frame = writeLinkFrame("nœud", header as never, undefined) as string;
      const open = jest.fn();
      readFrame(Buffer.from(frame), open);
      expect(open.mock.calls).toEqual([["nœud", header, 0]]);
      const short = `${frame.slice(0, 2 + (cut % frame.lastIndexOf(" ")))}\n`;
      expect(() => readFrame(Buffer.from(short), open)).toThrow(/malformed/);
    });
    fc.assert(property, settings);
  });

  test("a chunk keeps its bytes, whatever its ID", () => {
    const ids = fc.oneof(fc.string({ unit: "binary" }), fc.constant("\0".repeat(512)));
    const property = fc.property(ids, fc.maxSafeNat(), bytes, (id, seq, chunk) => {
      expect(contentsOf(writeChunkFrame("a", "REQ", id, seq, chunk))).toEqual([
        ["a", "REQ", id, seq, chunk],
      ]);
    });
    fc.assert(property, settings);
  });

  test("a sized frame that is cut short yields only whole packets", () => {
    const property = fc.property(packetsOf(bytes), fc.nat(), (packets, cut) => {
      const frame = frameOf("a", packets) as Buffer;
      const parts: unknown[] = [];
      try {
        contentsOf(frame.subarray(0, cut % frame.length), parts);
      } catch (error) {
        expect(String(error)).toMatch(/header line|middle of a packet/);
      }
      expect(parts.length).toBeLessThan(packets.length);
      expect(parts).toEqual(packets.slice(0, parts.length).map((packet) => ["a", ...packet]));
    });
    fc.assert(property, settings);
  });
});

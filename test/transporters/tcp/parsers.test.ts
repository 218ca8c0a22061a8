import fc from "fast-check";
import { isHost, isPort, readUrls } from "../../../src/transporters/tcp/addresses";
import { PacketReader, writePacket } from "../../../src/transporters/tcp/framing";
import { readAnnouncement } from "../../../src/transporters/tcp/udp-discovery";

const SEEDED = { seed: 17, numRuns: 500 };
const LIMIT = 300;
const bytes = (maxLength: number) =>
  fc.uint8Array({ maxLength, size: "max" }).map((array) => Buffer.from(array));
const packets = fc.array(fc.tuple(fc.nat(255), bytes(LIMIT - 6)), { minLength: 1 });
const cuts = fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 });

function read(stream: Buffer, sizes: number[]) {
  const found: [number, Buffer][] = [];
  const reader = new PacketReader(LIMIT, (type, body) => found.push([type, body]));
  try {
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      reader.push(stream.subarray(at, (at += sizes[turn % sizes.length]!)));
    }
    return { found };
  } catch (error) {
    return { found, problem: (error as Error).message };
  }
}

const join = (sent: [number, Buffer][]) => Buffer.concat(sent.map((each) => writePacket(...each)));

test("packets come out whole, however the bytes are cut", () => {
  const property = fc.property(packets, cuts, (sent, sizes) => {
    expect(read(join(sent), sizes)).toEqual({ found: sent });
  });
  fc.assert(property, { ...SEEDED, numRuns: 100 });
});

test("damaged bytes give packets within the limit or a clear error, however they are cut", () => {
  const property = fc.property(packets, cuts, fc.nat(), bytes(12), (sent, sizes, at, junk) => {
    const stream = join(sent);
    junk.copy(stream, at % stream.length);
    const { found, problem } = read(stream, sizes);
    expect(problem ?? "none").toMatch(/^none$|is no packet|the limit is 300/);
    expect(found.every(([, body]) => body.length + 6 <= LIMIT)).toBe(true);
    expect(join(found).equals(join(read(stream, [stream.length]).found))).toBe(true);
  });
  fc.assert(property, SEEDED);
});

test.each([0, 5, LIMIT + 1, 2 ** 31, 2 ** 32 - 1])(
  "a length of %d is refused at once",
  (length) => {
    const header = Buffer.alloc(6);
    header.writeUInt32BE(length, 1);
    header[0] = header.reduce((sum, byte) => sum ^ byte);
    expect(read(header, [1]).problem).toMatch(length < 6 ? /no packet/ : /the limit is/);
  },
);

test("an announcement gives a usable address or nothing", () => {
  const text = fc.array(fc.oneof(fc.constantFrom("ns", "|", "80", "99999", " "), fc.string()));
  const near = text.map((parts) => Buffer.from(`ns|${parts.join("")}|80`));
  const any = fc.oneof(
    bytes(60),
    near,
    text.map((parts) => Buffer.from(parts.join(""))),
  );
  const property = fc.property(any, (data) => {
    const found = readAnnouncement(data, "ns", "127.0.0.1");
    if (found === undefined) return;
    expect(isPort(found.port) && isHost(found.host)).toBe(true);
    expect(data.toString().startsWith(`ns|${found.nodeID}|`)).toBe(true);
  });
  fc.assert(property, SEEDED);
  const parse = (message: string) => readAnnouncement(Buffer.from(message), "a|b", "::1");
  expect(parse("a|b|c|d|80")).toEqual({ nodeID: "c|d", host: "::1", port: 80 });
  const wrong = ["a|b|80", "a|c|d|80", "a|b|c|0", "a|b|c|65536", `a|b|${"c".repeat(5000)}|80`];
  expect(wrong.map(parse)).toEqual(wrong.map(() => undefined));
});

test("urls are a list, text or an object, and a wrong entry is not repeated", () => {
  const both = [
    { nodeID: "a", host: "one", port: 1 },
    { nodeID: "b/c", host: "::1", port: 2 },
  ];
  expect(readUrls(["one:1/a", "tcp://[::1]:2/b/c"])).toEqual(both);
  expect(readUrls("tcp://one:1/a, ::1:2/b/c")).toEqual(both);
  expect(readUrls({ a: "one:1", "b/c": "[::1]:2" })).toEqual(both);
  for (const entry of ["one:1", "one/a", "one:70000/a", "me:secret@one:1/a"]) {
    expect(() => readUrls(["one:1/a", entry])).toThrow(/^Entry 2 .* host:port\/nodeID\.$/);
  }
});

import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { StreamableFile } from "@nestjs/common";
import type { Context } from "isomerjs";
import { cleanUpAfterEach, deferred, recordingLogger } from "../support";
import { failureOf, PLACES, startPair } from "../support/topology";

const afterTest = cleanUpAfterEach();
const returning = (get: () => unknown, more = {}) => [
  { name: "s", actions: { get: { handler: get, ...more } } },
];

const KINDS: [string, () => any][] = [
  ["a web stream", () => new Blob(["he", "llo"]).stream()],
  ["a Blob", () => new Blob(["he", "llo"])],
  ["a StreamableFile", () => new StreamableFile(Buffer.from("hello"))],
  [
    "an async generator",
    async function* () {
      yield* ["he", "llo"];
    },
  ],
];

describe.each(KINDS)("%s", (_, make) => {
  test("reaches another node as a stream, and is never cached", async () => {
    const services = returning(async () => make(), { cache: true });
    const { caller } = await startPair("remote", services, { cacher: "Memory", strict: true });
    const read = async () => {
      const stream = await caller.call<Readable>("s.get");
      expect(stream).toBeInstanceOf(Readable);
      return text(stream);
    };
    expect([...(await Promise.all([read(), read()])), await read()]).toEqual(
      Array(3).fill("hello"),
    );
  });

  test("reaches a local caller as it is", async () => {
    const value = make();
    const { caller } = await startPair(
      "local",
      returning(() => value),
    );
    expect(await caller.call("s.get")).toBe(value);
  });

  test.each(PLACES)("can be the stream of a call to a %s handler", async (place) => {
    const save = (ctx: Context) => text(ctx.stream!);
    const { caller } = await startPair(place, [{ name: "s", actions: { save } }]);
    expect(await caller.call("s.save", {}, { stream: make() })).toBe("hello");
  });
});

test("a reader that gives up cancels a web stream, and ends a generator", async () => {
  const [cancelled, ended] = [deferred<void>(), deferred<void>()];
  const web = () => new ReadableStream({ cancel: () => cancelled.resolve() });
  async function* rows() {
    try {
      for (;;) yield Buffer.alloc(100_000);
    } finally {
      ended.resolve();
    }
  }
  const { caller } = await startPair("remote", [{ name: "s", actions: { web, rows } }]);
  for (const action of ["s.web", "s.rows"]) (await caller.call<Readable>(action)).destroy();
  await expect(Promise.all([cancelled.promise, ended.promise])).resolves.toHaveLength(2);
});

test("a generator's error reaches the reader, and its own node's log", async () => {
  const logger = recordingLogger();
  async function* get() {
    yield 1;
    throw new TypeError("Oops");
  }
  const { caller } = await startPair("remote", returning(get), { logger: () => logger });
  await expect((await caller.call<Readable>("s.get")).toArray()).rejects.toThrow("Oops");
  expect(logger.lines.filter((line) => line.includes("Oops"))).toHaveLength(1);
});

test("a web stream that is being read already fails the call", async () => {
  const locked = new ReadableStream();
  locked.getReader();
  const { caller } = await startPair(
    "remote",
    returning(() => locked),
  );
  expect((await failureOf(caller.call("s.get"))).message).toMatch(/locked/);
});

test("a page that can be iterated is sent for its fields", async () => {
  const page = { items: [1], async *[Symbol.asyncIterator]() {} };
  const { caller } = await startPair(
    "remote",
    returning(() => page),
  );
  expect(await caller.call("s.get")).toEqual({ items: [1] });
});

describe.each(PLACES)("with a %s handler", (place) => {
  test.each(["base64", "hex", "latin1", "utf8", "utf16le"] as const)(
    "a stream with the encoding %s gives its text, in both directions",
    async (encoding) => {
      const bytes = Buffer.from("€é😀".repeat(10_000));
      const source = () => new PassThrough().end(bytes).setEncoding(encoding);
      const read = async (stream: Readable) => (await stream.toArray()).join("");
      const actions = { get: source, save: (ctx: Context) => read(ctx.stream!) };
      const { caller } = await startPair(place, [{ name: "s", actions }]);
      const texts = [
        await read(await caller.call("s.get")),
        await caller.call("s.save", {}, { stream: source() }),
      ];
      expect(texts.map((each) => each === bytes.toString(encoding))).toEqual([true, true]);
    },
  );

  test.each([
    [422, {}, {}],
    [504, { name: "a" }, { timeout: 20 }],
  ])("the client of an upload that fails gets its %i", async (status, params, options) => {
    const save = { params: { name: "string" }, handler: () => new Promise(() => {}) };
    const { caller } = await startPair(place, [{ name: "s", actions: { save } }]);
    const server = createServer((stream, response) => {
      const call = caller.call("s.save", params, { ...options, stream });
      call.catch((error) => response.writeHead(error.code).end());
    });
    await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
    afterTest(() => server.close().closeAllConnections());
    const { port } = server.address() as AddressInfo;
    const upload = request({ host: "127.0.0.1", port, method: "POST" });
    const answered = new Promise((resolve, reject) => {
      upload.on("response", (response) => resolve(response.statusCode)).on("error", reject);
    });
    const sent = new Promise<void>((resolve) => upload.end(Buffer.alloc(20e6), resolve));
    expect(await answered).toBe(status);
    await sent;
  });
});

import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { PassThrough, Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { deferred, until } from "../support";
import { cleanUp, startNode, startSidecar } from "./support";

const BYTES = "application/octet-stream";
const LINES = "application/x-ndjson";
const accept = `${BYTES}, ${LINES}`;
const hash = (bytes: Buffer) => createHash("sha1").update(bytes).digest("hex");
const serving = (actions: object, env = {}) =>
  startSidecar({ env, services: [{ name: "s", actions }] as any });

function open(url: string, action: string, headers: http.OutgoingHttpHeaders) {
  const request = http.request(`${url}/v1/call/${action}`, {
    method: "POST",
    agent: false,
    headers,
  });
  cleanUp(() => request.destroy());
  const answer = new Promise<http.IncomingMessage>((resolve) => request.on("response", resolve));
  request.on("error", () => {}).flushHeaders();
  return { request, answer };
}

/** A source with no end, which counts the chunks that were taken from it. */
function endless() {
  const chunk = Buffer.alloc(64 * 1024);
  const source = Object.assign(new Readable({ read: () => (source.taken++, source.push(chunk)) }), {
    taken: 0,
  });
  return source;
}

describe("a client", () => {
  test("sends bytes, past the limits on a body's size and time", async () => {
    const begun = deferred();
    const { url } = await serving(
      {
        save: async (ctx) => (
          begun.resolve(),
          [ctx.params, ctx.meta, hash(await buffer(ctx.stream))]
        ),
      },
      { SIDECAR_MAX_BODY_SIZE: "1000", SIDECAR_REQUEST_TIMEOUT: "1000" },
    );
    const envelope = '{"params":{"name":"Zo\\u00eb \\u20ac"},"meta":{"m":1}}';
    const { request, answer } = open(url, "s.save", { "isomer-envelope": envelope });
    await begun.promise;
    expect((await open(url, "s.save", { "content-length": 5 }).answer).statusCode).toBe(408);
    const bytes = randomBytes(3e6);
    request.end(bytes);
    expect(JSON.parse(await text(await answer)).response).toEqual([
      { name: "Zoë €" },
      { m: 1 },
      hash(bytes),
    ]);
  });

  test("sends values, one a line, compressed or not", async () => {
    const { call } = await serving(
      { all: (ctx) => ctx.stream.toArray() },
      { SIDECAR_MAX_BODY_SIZE: "100" },
    );
    const headers = { "isomer-envelope": "{}", "content-type": LINES };
    const lines = '{"a":"é"}\r\n\n2\n"x"';
    expect((await call("s.all", lines, { headers })).body.response).toEqual([{ a: "é" }, 2, "x"]);
    const gzip = { headers: { ...headers, "content-encoding": "gzip" } };
    expect((await call("s.all", gzipSync(lines), gzip)).body.response).toHaveLength(3);
    for (const [body, status] of [
      ["1\n{", 400],
      ["null\n", 400],
      [`"${"x".repeat(100)}"`, 413],
    ]) {
      expect((await call("s.all", body, { headers })).status).toBe(status);
    }
  });

  test("hears of a refusal while it is still sending", async () => {
    const { call, post } = await serving({ ignore: () => 1 });
    const send = (action: string, envelope = "{}") =>
      call(action, Buffer.alloc(5e6), { headers: { "isomer-envelope": envelope } });
    const answers = await Promise.all([send("s.none"), send("s.ignore"), send("s.ignore", "{")]);
    expect(answers.map(({ status }) => status)).toEqual([404, 200, 400]);
    expect(answers[2].body.error.message).toMatch(/Isomer-Envelope header is not valid JSON/);
    expect((await post("/v1/emit/e", "x", { headers: { "isomer-envelope": "{}" } })).status).toBe(
      400,
    );
  });

  test("that hangs up leaves the handler with an error, not with half a stream", async () => {
    let reading: Promise<unknown> | undefined;
    const { url } = await serving({ save: (ctx) => (reading = buffer(ctx.stream)) });
    const { request } = open(url, "s.save", { "isomer-envelope": "{}" });
    request.write("half");
    await until(() => reading !== undefined);
    request.destroy();
    await expect(reading).rejects.toBeDefined();
  });

  test("reads any kind of stream, with its meta and headers", async () => {
    const { call } = await serving({
      bytes(ctx) {
        ctx.responseHeaders.name = "é.txt";
        return Readable.from([Buffer.from("a"), "b"]);
      },
      async *rows() {
        yield* [{ id: 1 }, "x"];
      },
      blob: () => new Blob(["ab"]),
      web: () => new Blob(["ab"]).stream(),
      words: () => Readable.from(["a", "b"]),
    });
    const read = async (action: string, accepted = accept) => {
      const { headers, text } = await call(`s.${action}`, {}, { headers: { accept: accepted } });
      return [headers["content-type"], text, JSON.parse(headers["isomer-envelope"] as string)];
    };
    expect(await read("bytes")).toEqual([BYTES, "ab", { meta: {}, headers: { name: "é.txt" } }]);
    expect(await read("rows")).toEqual([LINES, '{"id":1}\n"x"\n', { meta: {} }]);
    for (const kind of ["blob", "web", "words"])
      expect(await read(kind)).toEqual([BYTES, "ab", { meta: {} }]);
    expect(await read("words", LINES)).toEqual([LINES, '"a"\n"b"\n', { meta: {} }]);
    expect((await call("s.rows")).body.error.message).toContain("Accept");
  });

  test("never takes a stream that failed for a whole one", async () => {
    const source = new PassThrough();
    const { url } = await serving({ get: () => source });
    const { request, answer } = open(url, "s.get", { accept });
    request.end();
    source.write("half");
    const reading = text(await answer);
    source.destroy(new Error("Boom"));
    await expect(reading).rejects.toMatchObject({ code: "ECONNRESET" });
  });

  test("that stalls holds the source back, and is dropped in the end", async () => {
    const source = endless();
    const { url } = await serving({ get: () => source }, { SIDECAR_REQUEST_TIMEOUT: "500" });
    open(url, "s.get", { accept }).request.end();
    await until(() => source.destroyed);
    expect(source.taken).toBeLessThan(1000);
  });
});

describe("an outside action, called from another node,", () => {
  async function setUp(serve: http.RequestListener) {
    const server = http.createServer(serve);
    await once(server.listen(0, "127.0.0.1"), "listening");
    cleanUp(() => server.close().closeAllConnections());
    const handler = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const options = { transporter: "memory", namespace: "sidecar-streams" };
    const { register } = await startSidecar({ options });
    await register({ name: "out", actions: { run: { handler, stream: true } } });
    const caller = await startNode({ ...options, nodeID: "caller" });
    await caller.waitForServices("out");
    return caller;
  }

  test("takes a stream and gives one at the same time, of bytes or of values", async () => {
    const caller = await setUp((request, response) => {
      const { params } = JSON.parse(request.headers["isomer-envelope"] as string);
      const headers = {
        "content-type": request.headers["content-type"],
        "isomer-envelope": JSON.stringify({ meta: { length: params.name.length } }),
      };
      request.pipe(response.writeHead(200, headers));
    });
    const [bytes, meta] = [randomBytes(5e6), {}];
    const run = (chunks: unknown[]) =>
      caller.call<Readable>("out.run", { name: "€😀\n" }, { stream: Readable.from(chunks), meta });
    expect(hash(await buffer(await run([bytes])))).toBe(hash(bytes));
    expect(await (await run([{ id: 1 }, [2]])).toArray()).toEqual([{ id: 1 }, [2]]);
    expect(meta).toEqual({ length: 4 });
    const long = caller.call(
      "out.run",
      { name: "x".repeat(20_000) },
      { stream: Readable.from(["a"]) },
    );
    await expect(long).rejects.toMatchObject({ type: "ENVELOPE_TOO_LARGE" });
  });

  test("sees a source that fails as a broken request", async () => {
    let reading: Promise<unknown> | undefined;
    const caller = await setUp((request) => void (reading = buffer(request).catch(() => "broken")));
    const stream = new PassThrough();
    stream.write("half");
    const call = caller.call("out.run", {}, { stream }).catch(() => "failed");
    await until(() => reading !== undefined);
    stream.destroy(new Error("Boom"));
    expect([await call, await reading]).toEqual(["failed", "broken"]);
  });

  test("may answer before it has read all, which closes the source", async () => {
    const caller = await setUp((_request, response) => response.end('{"response":"enough"}'));
    const stream = endless();
    expect(await caller.call("out.run", {}, { stream })).toBe("enough");
    await until(() => stream.destroyed);
  });

  test("has its answer closed by a reader that leaves, and breaks one that it cuts short", async () => {
    const responses: http.ServerResponse[] = [];
    const caller = await setUp((_request, response) => {
      responses.push(response);
      response.writeHead(200, { "isomer-envelope": "{}" }).write("half");
    });
    (await caller.call<Readable>("out.run")).destroy();
    await until(() => responses[0].destroyed);
    const reading = text(await caller.call<Readable>("out.run"));
    responses[1].destroy();
    await expect(reading).rejects.toMatchObject({ type: "BAD_GATEWAY" });
  });
});

import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { syntaxErrorIndex } from "../../src/sidecar/http/json-syntax";
import { recordingLogger } from "../support";
import { startOutside, startSidecar } from "./support";

const json = '{"params":{"name":"Zoë €"}}';
const utf16 = (text: string) => Buffer.from(text, "utf16le");
const cp1252 = Buffer.from(json.replace("€", "\x80"), "latin1");
const encoded = (name: string) => ({ headers: { "content-encoding": name } });
const typed = (type?: string) => ({ headers: type ? { "content-type": type } : {} });

test.each([
  ["no content type", json, undefined],
  ["curl's default content type", json, "application/x-www-form-urlencoded"],
  ["a charset", json, 'application/json; charset="UTF-8"'],
  ["a BOM and CRLF", `\ufeff${json}\r\n`, "application/json"],
  ["UTF-16 with a BOM", utf16(`\ufeff${json}`), "application/json; charset=utf-8"],
  ["big-endian UTF-16", utf16(`\ufeff${json}`).swap16(), undefined],
  ["UTF-16 with no BOM", utf16(json), undefined],
  ["a declared code page", cp1252, "application/json;charset=windows-1252"],
])("reads JSON with %s", async (_name, body, type) => {
  const { call } = await startSidecar();
  expect((await call("echo.params", body, typed(type))).body.response).toEqual({ name: "Zoë €" });
});

test.each(["", " \r\n", "\ufeff"])("reads the body %j as no params", async (body) => {
  const { call } = await startSidecar();
  expect((await call("echo.params", body)).body).toEqual({ response: {}, meta: {} });
});

test("does not guess an encoding", async () => {
  const { call } = await startSidecar();
  expect((await call("echo.params", cp1252)).body.error).toMatchObject({
    code: 400,
    type: "INVALID_ENCODING",
  });
  expect((await call("echo.params", json, typed("text/plain; charset=klingon"))).status).toBe(415);
  expect((await call("echo.params", json, encoded("zip"))).status).toBe(415);
  expect((await call("echo.params", json, encoded("gzip"))).body.error.type).toBe(
    "INVALID_ENCODING",
  );
});

test.each([
  ["gzip", gzipSync],
  ["deflate", deflateSync],
  ["br", brotliCompressSync],
])("reads %s in a request and in an answer, up to the limit once inflated", async (name, pack) => {
  const outside = await startOutside(({ body, response }) => {
    const answer = JSON.stringify({ response: "x".repeat(body.params) });
    response.writeHead(200, encoded(name).headers).end(pack(answer));
  });
  const { call, register } = await startSidecar({ env: { SIDECAR_MAX_BODY_SIZE: "1000" } });
  await register({ name: "s", actions: { run: outside.url } });
  const send = (params: unknown) => call("s.run", pack(JSON.stringify({ params })), encoded(name));
  expect((await send(3)).body.response).toBe("xxx");
  expect((await send("x".repeat(1000))).status).toBe(413);
  expect((await send(1000)).body.error).toMatchObject({
    code: 502,
    message: expect.stringContaining("larger than 1000 bytes"),
  });
});

test.each([
  ['{"params": nope}', 11, 1, 12],
  ['{\n  "params": 1,\n}', 17, 3, 1],
  ['{"params": [1, 2', 16, 1, 17],
  ["{'params': 1}", 1, 1, 2],
  ['{"params": NaN}', 11, 1, 12],
  ['{"params": "\\x"}', 12, 1, 13],
  ["{} {}", 3, 1, 4],
])("gives the position of the mistake in %j", async (body, position, line, column) => {
  const { call } = await startSidecar();
  const answer = await call("echo.params", body);
  expect(answer.status).toBe(400);
  expect(answer.body.error.message).toContain(`position ${position}`);
  expect(answer.body.error.data).toEqual({ position, line, column });
});

test("finds a stray character wherever it stands outside a literal", () => {
  const property = fc.property(fc.jsonValue(), fc.nat(), (value, seed) => {
    const text = `${JSON.stringify(value, null, 1)}\n`;
    expect(syntaxErrorIndex(text)).toBe(text.length);
    const breaks = [...text.matchAll(/\n/g)];
    const at = breaks[seed % breaks.length].index;
    expect(syntaxErrorIndex(`${text.slice(0, at)}#${text.slice(at)}`)).toBe(at);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("limits the size, declared or not, and the client hears of it", async () => {
  const { call } = await startSidecar({ env: { SIDECAR_MAX_BODY_SIZE: "1000" } });
  const sized = (bytes: number) => `{"params":"${"x".repeat(bytes - 13)}"}`;
  expect((await call("echo.params", sized(1000))).status).toBe(200);
  for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
    for (const size of [1001, 5e6]) {
      const { status, body } = await call("echo.params", sized(size), { headers });
      expect([status, body.error.data]).toEqual([413, { limit: 1000 }]);
    }
  }
});

test("limits the depth", async () => {
  const { call } = await startSidecar();
  const nested = (levels: number) =>
    `{"params":${"[".repeat(levels - 1)}${"]".repeat(levels - 1)}}`;
  expect((await call("echo.params", nested(128))).status).toBe(200);
  for (const levels of [129, 200_000]) {
    expect((await call("echo.params", nested(levels))).body.error).toMatchObject({
      code: 400,
      type: "BODY_TOO_DEEP",
    });
  }
});

test("changes no prototype", async () => {
  const { call } = await startSidecar();
  const keys = '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}}}';
  const answer = await call(
    "echo.params",
    `{"params":${keys},"meta":${keys},"headers":${keys},"options":${keys}}`,
  );
  expect(answer.status).toBe(200);
  expect({}).not.toHaveProperty("polluted");
});

test("an integer that gets rounded is logged once, and refused by a strict broker", async () => {
  const exact = '{"params":["\\"9007199254740993",9007199254740992,0.12345678901234567891,1e21]}';
  const rounded = '{"params":{"id":-9007199254740993}}';
  const logger = recordingLogger();
  const warnings = () => logger.lines.filter((line) => line.startsWith("warn"));
  const { call } = await startSidecar({ options: { logger } });
  expect([(await call("echo.params", exact)).status, warnings()]).toEqual([200, []]);
  for (const body of [rounded, rounded]) expect((await call("echo.params", body)).status).toBe(200);
  expect(warnings()).toEqual([expect.stringMatching(/16 digits.*as strings/)]);

  const strict = await startSidecar({ options: { strict: true } });
  expect((await strict.call("echo.params", exact)).status).toBe(200);
  expect((await strict.call("echo.params", rounded)).body.error.type).toBe("INEXACT_NUMBER");
});

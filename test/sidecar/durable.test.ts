import { until } from "../support";
import { type Received, startOutside, startSidecar } from "./support";

async function setUp(serve: (received: Received) => unknown, fields = {}, env = {}) {
  const outside = await startOutside(serve);
  const sidecar = await startSidecar({ env });
  const placed = {
    handler: outside.url,
    durable: true,
    retryPolicy: { retries: 2, delay: 1 },
    ...fields,
  };
  expect((await sidecar.register({ name: "billing", events: { placed } })).status).toBe(200);
  const emit = (params: unknown, options = {}) =>
    sidecar.post("/v1/emit/placed", {
      params,
      meta: { m: 1 },
      options: { durable: true, ...options },
    });
  return { outside, emit, ...sidecar };
}

test("a durable event is stored once for its ID, and sent until it gets 2xx", async () => {
  const { emit, outside, broker, post } = await setUp(({ body }) => [
    body.attempt < 2 ? 500 : 204,
    "",
  ]);
  for (let n = 0; n < 2; n++) expect((await emit(7, { id: "order-7", key: "" })).status).toBe(200);
  await broker.idle();
  const sent = {
    event: "placed",
    id: "order-7",
    params: 7,
    meta: { m: 1 },
    eventGroups: ["billing"],
  };
  expect(outside.received.map(({ body }) => body)).toMatchObject([
    { ...sent, attempt: 1 },
    { ...sent, attempt: 2 },
  ]);
  expect(await broker.deadLetters.list()).toEqual([]);
  expect((await post("/v1/broadcast/placed", { options: { durable: true } })).status).toBe(400);
});

test.each([
  [[422, { error: { message: "No" } }], 1, "No"],
  [[400, "Bad Request"], 1, "answered with the status 400"],
  [[408, ""], 3, "answered with the status 408"],
  [[429, ""], 3, "answered with the status 429"],
  [[302, ""], 3, "redirects"],
  [[500, { error: { name: "ValidationError", message: "Odd", code: 422 } }], 3, "Odd"],
  [undefined, 3, "timed out"],
])("the answer %j makes a dead letter after %d attempt(s)", async (answer, attempts, reason) => {
  const { emit, broker, get } = await setUp(() => answer, answer ? {} : { timeout: 50 });
  await emit(7);
  await broker.idle();
  expect((await get("/v1/dead-letters")).body).toMatchObject([
    { event: "placed", params: 7, attempts, error: { message: expect.stringContaining(reason) } },
  ]);
});

test("dead letters are listed, replayed and removed over HTTP", async () => {
  let status = 400;
  const { emit, broker, get, post, send, outside } = await setUp(() => [status, ""]);
  for (const n of [1, 2]) await emit(n, { key: "in-order" });
  await broker.idle();
  const [first] = (await get("/v1/dead-letters?limit=1&group=billing")).body;
  const [second] = (await get(`/v1/dead-letters?after=${first.id}`)).body;
  status = 200;
  expect((await post(`/v1/dead-letters/replay/${first.id}`)).status).toBe(200);
  expect((await send("DELETE", `/v1/dead-letters/${second.id}`)).status).toBe(200);
  await broker.idle();
  expect(outside.received.map(({ body }) => body.params)).toEqual([1, 2, 1]);
  expect((await get("/v1/dead-letters")).body).toEqual([]);
});

test("events wait in the store while the program is dead", async () => {
  const fields = { retryPolicy: { retries: 3, delay: 1 } };
  const { emit, outside, broker } = await setUp(() => ({}), fields, {
    SIDECAR_HEALTH_INTERVAL: "40",
  });
  await outside.stop();
  await emit(1);
  await until(() => !broker.registry.hasService("billing"));
  await emit(2);
  const { received } = await startOutside(() => ({}), outside.port);
  await until(() => received.length === 2);
  expect(received.map(({ body }) => body.params).sort()).toEqual([1, 2]);
});

test("a schedule posts each tick, and a wrong one is refused", async () => {
  const outside = await startOutside(() => [204, ""]);
  const { register, broker } = await startSidecar();
  const withCron = (cron: string) =>
    register({ name: "s", version: 2, schedules: { sweep: { cron, handler: outside.url } } });
  expect((await withCron("at noon")).status).toBe(422);
  await withCron("* * * * * *");
  await until(() => outside.received.length);
  expect(outside.received[0].body).toEqual({
    schedule: "v2.s.sweep",
    nodeID: broker.nodeID,
    params: { tick: expect.any(Number) },
  });
});

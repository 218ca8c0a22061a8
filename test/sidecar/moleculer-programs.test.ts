import { until } from "../support";
import { startOutside, startSidecar } from "./support";

const meta = { user: { id: 7 } };
const failure = {
  name: "MoleculerClientError",
  code: 400,
  type: "OUT_OF_STOCK",
  message: "None left",
  data: { sku: "tea" },
};

test("a program for Moleculer's sidecar goes through all of its routes", async () => {
  const outside = await startOutside(({ path, body }) => {
    if (path === "/events/restocked") return [200, "OK"];
    return body.params.count > 5
      ? [400, { error: failure }]
      : { response: [1], meta: { seen: true } };
  });
  const { post, get, send, broker } = await startSidecar();
  const json = { headers: { "content-type": "application/json" } };
  const schema = {
    name: "stock",
    version: 1,
    settings: { baseUrl: outside.url.replace("127.0.0.1", "localhost") },
    actions: {
      take: {
        params: { count: "number", sku: "string|no-empty|trim|optional" },
        bulkhead: { enabled: true, concurrency: 10, maxQueueSize: 100 },
        retryPolicy: { enabled: true, retries: 2, delay: 100, maxDelay: 1000, factor: 2 },
        circuitBreaker: {
          enabled: true,
          threshold: 0.5,
          windowTime: 60,
          minRequestCount: 20,
          halfOpenTime: 10_000,
        },
        tracing: { spanName: "take", tags: { params: ["sku"], meta: true } },
        metrics: { params: true },
        handler: "/actions/take",
      },
    },
    events: { "stock.restocked": { handler: "/events/restocked" } },
  };
  expect(await post("/v1/registry/services", schema, json)).toMatchObject({
    status: 200,
    body: { status: "OK" },
    headers: { "content-type": "application/json; charset=utf-8" },
  });

  const take = (count: unknown) =>
    post("/v1/call/v1.stock.take", { params: { count }, meta, options: { timeout: 20_000 } }, json);
  expect((await take(1)).body).toEqual({ response: [1], meta: { ...meta, seen: true } });
  expect(outside.received[0]).toMatchObject({
    path: "/actions/take",
    headers: json.headers,
    body: {
      action: "v1.stock.take",
      nodeID: broker.nodeID,
      params: { count: 1 },
      meta,
      options: { timeout: 20_000 },
    },
  });
  expect(await take(9)).toMatchObject({ status: 400, body: { error: failure, meta } });
  expect(await take("x")).toMatchObject({
    status: 422,
    body: { error: { name: "ValidationError", code: 422, type: "VALIDATION_ERROR" } },
  });

  for (const [route, eventType] of [
    ["/v1/emit", "emit"],
    ["/broadcast", "broadcast"],
  ]) {
    const event = { params: { sku: "tea" }, meta };
    const before = outside.received.length;
    const answer = await post(
      `${route}/stock.restocked`,
      { ...event, options: { groups: "stock" } },
      json,
    );
    expect(answer.status).toBe(200);
    await until(() => outside.received.length > before);
    expect(outside.received.at(-1)!.body).toMatchObject({
      event: "stock.restocked",
      eventType,
      eventGroups: ["stock"],
      nodeID: broker.nodeID,
      ...event,
    });
  }

  for (const [list, row] of Object.entries({
    nodes: { id: broker.nodeID, available: true },
    services: { name: "stock", version: 1, fullName: "v1.stock" },
    actions: { name: "v1.stock.take", count: 1 },
    events: { name: "stock.restocked", group: "stock" },
  })) {
    expect((await get(`/v1/registry/${list}`)).body).toContainEqual(expect.objectContaining(row));
  }
  expect((await send("DELETE", "/v1/registry/services/v1.stock")).body).toEqual({ status: "OK" });
  expect((await take(1)).body.error).toMatchObject({ name: "ServiceNotFoundError", code: 404 });
});

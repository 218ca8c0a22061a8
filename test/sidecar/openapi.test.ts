import SwaggerParser from "@apidevtools/swagger-parser";
import Ajv from "ajv/dist/2020";
import { createRoutes } from "../../src/sidecar/routes";
import { until } from "../support";
import { startOutside, startSidecar } from "./support";

test("the OpenAPI description is valid, and every operation in it matches real traffic", async () => {
  const outside = await startOutside(() => ({ response: 1, headers: { a: 1 } }));
  const { get, send } = await startSidecar({ options: { metrics: true } });
  const api: any = await SwaggerParser.validate((await get("/v1/openapi.json")).body);
  expect(api.openapi).toBe("3.1.0");
  const ajv = new Ajv({ allowUnionTypes: true });
  const check = ({ content }: any, value: unknown, type = "application/json") => {
    ajv.validate(content[type].schema, value);
    expect({ value, errors: ajv.errors }).toEqual({ value, errors: null });
  };

  const service = {
    name: "s",
    version: 1,
    settings: { baseUrl: outside.url },
    actions: { run: { handler: "/run", params: { n: "number" }, timeout: 20_000 } },
    events: { e: "/e" },
  };
  const message = { params: { n: 1 }, meta: { m: 1 }, headers: { h: 1 } };
  const traffic: [string, string, number, unknown?][] = [
    ["post", "/v1/registry/services", 200, [service]],
    ["post", "/v1/registry/services", 409, { name: "echo" }],
    ["post", "/v1/call/v1.s.run", 200, { ...message, options: { timeout: 20_000, retries: 1 } }],
    ["post", "/v1/call/v1.s.run", 422, {}],
    ["post", "/v1/call/nothing", 404, {}],
    ["post", "/v1/emit/e", 200, { ...message, options: { groups: "s" } }],
    ["post", "/v1/broadcast/e", 200, message],
    ["get", "/v1/registry/nodes?withServices=true", 200],
    ["get", "/v1/registry/services", 200],
    ["get", "/v1/registry/actions?withEndpoints=true", 200],
    ["get", "/v1/registry/events", 200],
    ["delete", "/v1/registry/services/v1.s", 200],
    ["delete", "/v1/registry/services/v1.s", 404],
    ["get", "/v1/dead-letters?limit=5", 200],
    ["post", "/v1/dead-letters/replay/1", 404],
    ["delete", "/v1/dead-letters/1", 404],
    ["get", "/v1/openapi.json", 200],
    ["get", "/live", 200],
    ["get", "/ready", 200],
    ["get", "/metrics", 200],
  ];
  const unseen = new Set(Object.values(api.paths).flatMap((item: any) => Object.values(item)));
  for (const [method, url, status, body] of traffic) {
    const template = Object.keys(api.paths).find((each) =>
      new RegExp(`^${each.replace(/{\w+}/, "[^/]+")}(\\?|$)`).test(url),
    );
    const operation = api.paths[template!][method];
    unseen.delete(operation);
    if (body !== undefined) check(operation.requestBody, body);
    const answer = await send(method, url, body);
    expect([url, answer.status]).toEqual([url, status]);
    const type = answer.headers["content-type"]!.split(";")[0];
    check(
      operation.responses[status] ?? operation.responses.default,
      answer.body || answer.text,
      type,
    );
  }
  expect([...unseen]).toEqual([]);

  const described = Object.entries(api.paths).flatMap(([template, item]: [string, any]) =>
    Object.keys(item).map((method) => `${method.toUpperCase()} ${template.replace(/{\w+}$/, "")}`),
  );
  const served = [...createRoutes(undefined!, undefined!, undefined!, undefined!)].flatMap(
    ([route, methods]) => Object.keys(methods).map((method) => `${method} /v1${route}`),
  );
  expect(described.sort()).toEqual([...served, "GET /live", "GET /metrics", "GET /ready"].sort());

  await until(() => outside.received.length === 3);
  for (const { path, body } of outside.received) {
    check(api.webhooks[path === "/run" ? "action" : "event"].post.requestBody, body);
  }
});

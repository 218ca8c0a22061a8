import { resolveRedisOptions } from "../../src/redis/redis-options";
import { createTransporter, Transporters } from "../../src/transporters";
import { serversOf } from "../../src/transporters/nats/nats-options";

test.each([
  ["Memory", Transporters.Memory],
  ["fake", Transporters.Memory],
  ["nats", Transporters.NATS],
  ["tls://127.0.0.1:1", Transporters.NATS],
  [{ options: { url: "127.0.0.1:1" } }, Transporters.NATS],
  ["REDIS", Transporters.Redis],
  [{ type: "Redis", options: "rediss://127.0.0.1:1" }, Transporters.Redis],
])("%j names a built-in transporter", (option, Class) => {
  expect(createTransporter(option)).toBeInstanceOf(Class);
});

test.each([
  ["stan://user:secret@host", /^The transporter 'stan' is not supported(?!.*secret)/],
  ["user:secret@host", /^The transporter is not supported(?!.*secret)/],
  ["nats://user:secret@host:99999", /^The NATS URL is malformed(?!.*secret)/],
  ["redis://user:secret%@host", /^The Redis URL is malformed(?!.*secret)/],
  [{ connect() {} }, /written for Moleculer/],
  [{ type: "NATS", options: { pingInterval: -1 } }, /'transporter.options.pingInterval' must be/],
  [{ type: "Redis", options: { db: NaN } }, /'db' must be a whole number/],
  ["redis://host?db=main", /'db' must be a whole number/],
  ["redis://host?tls=secret", /^The connection option 'tls' must be true or false.$/],
  [{ type: "NATS", options: { tls: "ca.pem" } }, /'tls' must be true or false/],
  [{ type: "Redis", options: { sentinels: [], name: "main" } }, /Sentinel needs 'sentinels'/],
  [{ type: "Redis", options: { sentinels: [{ port: 1 }] } }, /the 'name' of the primary/],
  [{ type: "Redis", options: { cluster: {} } }, /Redis Cluster is not supported/],
])("%j is refused", (option, message) => {
  expect(() => createTransporter(option)).toThrow(message);
});

test("NATS servers without a login take the list's first", () => {
  expect(serversOf({ url: "nats://u:p%40@a:1,[::1], tls://c" })).toEqual([
    { host: "a", port: 1, options: { user: "u", pass: "p@" } },
    { host: "::1", port: 4222, options: { user: "u", pass: "p@" } },
    { host: "c", port: 4222, options: { user: "u", pass: "p@", tls: {} } },
  ]);
});

test("a Redis URL is taken apart", () => {
  expect(resolveRedisOptions({ url: "rediss://u:p%40@[::1]:7/2?family=6", port: 1 })).toEqual({
    username: "u",
    password: "p@",
    host: "::1",
    port: 7,
    db: 2,
    family: 6,
    tls: {},
  });
});

const group = { sentinels: [{ host: "a" }], name: "main" };

test.each([
  [{ url: "redis://a?tls=false" }, undefined, undefined],
  [{ url: "redis://a?tls=" }, undefined, undefined],
  [{ url: "redis://a?tls=true", tls: { ca: "x" } }, { ca: "x" }, undefined],
  [{ url: "redis://a?ssl=1" }, {}, undefined],
  [{ url: "rediss://a?tls=false" }, {}, undefined],
  [{ tls: "false" }, undefined, undefined],
  [{ tls: "TRUE" }, {}, undefined],
  [{ socket: { tls: true } }, {}, undefined],
  [{ tls: { rejectUnauthorized: "false" } }, { rejectUnauthorized: false }, undefined],
  [{ ...group, tls: true }, {}, {}],
  [{ ...group, url: "rediss://" }, {}, {}],
  [{ ...group, tls: true, sentinelTLS: false }, {}, undefined],
  [{ ...group, sentinelTLS: true }, undefined, {}],
  [{ ...group, tls: { ca: "x" }, enableTLSForSentinelMode: true }, { ca: "x" }, undefined],
])("Redis reads %j as TLS %j, and %j for sentinels", (given, tls, sentinelTLS) => {
  const options = resolveRedisOptions(given as never);
  expect([options.tls, options.sentinelTLS]).toEqual([tls, sentinelTLS]);
});

describe("MQTT, AMQP and Kafka", () => {
  test.each([
    ["mqtt://user:secret/x@host", /^(?!.*secret)The transporter's URL is malformed/],
    ["amqp://user:secret%@host", /^(?!.*secret)The transporter's URL is malformed/],
    ["kafka://user:secret@host", /^(?!.*secret).*Set the option 'sasl'/],
    [{ type: "Kafka", options: { sasl: "user:secret" } }, /^(?!.*secret).*sasl' must be an object/],
    [{ type: "MQTT", options: { qos: 3 } }, /qos' must be a whole number from 0 to 2/],
    [{ type: "MQTT", options: { topicSeparator: "#" } }, /topicSeparator' must be/],
    [{ type: "AMQP", options: { url: ["redis://host"] } }, /Write it as amqp:/],
  ])("refuse %j", (option, message) => {
    expect(() => createTransporter(option)).toThrow(message);
  });

  test.each([
    ["mqtt://host", "mqtt"],
    ["amqp://host", "amqplib"],
    ["kafka://host", "@platformatic/kafka"],
  ])("%s says how to install its client", (url, name) => {
    jest.doMock(name, () => {
      throw Object.assign(new Error("Cannot find module"), { code: "MODULE_NOT_FOUND" });
    });
    expect(() => createTransporter(url)).toThrow(`Install it with "npm install ${name}`);
  });
});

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
  ["amqp://user:secret@host", /^The transporter 'amqp' is not supported(?!.*secret)/],
  ["user:secret@host", /^The transporter is not supported(?!.*secret)/],
  ["nats://user:secret@host:99999", /^The NATS URL is malformed(?!.*secret)/],
  ["redis://user:secret%@host", /^The Redis URL is malformed(?!.*secret)/],
  [{ connect() {} }, /written for Moleculer/],
  [{ type: "NATS", options: { pingInterval: -1 } }, /'transporter.options.pingInterval' must be/],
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

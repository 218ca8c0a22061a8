import { inspect } from "node:util";
import { Cachers, createCacher } from "../../src/cachers";
import { recordingLogger } from "../support";

test.each([
  [true, Cachers.Memory],
  ["MEMORY", Cachers.Memory],
  ["memorylru", Cachers.Memory],
  [{ options: { ttl: 5, clone: true } }, Cachers.Memory],
  ["Redis", Cachers.Redis],
  ["rediss://127.0.0.1:1/2", Cachers.Redis],
  [{ type: "redis", options: "redis://127.0.0.1:1" }, Cachers.Redis],
  [{ type: "redis://127.0.0.1:1", options: { prefix: "a" } }, Cachers.Redis],
  [{ type: "Redis", options: { monitor: false, redis: { port: 1 } } }, Cachers.Redis],
])("%j names a built-in cacher", (option, Class) => {
  expect(createCacher(option)).toBeInstanceOf(Class);
});

test("an instance is used as it is, and nothing means no cacher", () => {
  const cacher = new Cachers.Memory();
  expect(createCacher(cacher)).toBe(cacher);
  for (const option of [undefined, null, false, ""]) expect(createCacher(option)).toBeUndefined();
});

test.each([
  ["memcached://user:secret@host", /^The cacher 'memcached' is not supported(?!.*secret)/],
  ["redis://user:secret@host:port", /^The Redis URL is malformed(?!.*secret)/],
  [{ get() {} }, /written for Moleculer/],
  [{ type: "memory", ttl: 5 }, /not understood/],
  [{ type: "memory", options: { max: 0 } }, /'cacher.options.max' must be a whole number/],
  [{ type: "memory", options: { ttl: NaN } }, /'cacher.options.ttl' must be a number of seconds/],
  [{ type: "memory", options: { tll: 1 } }, /Did you mean 'ttl'/],
  [{ type: "memory", options: { keygen: "id" } }, /'cacher.options.keygen' must be a function/],
  [{ type: "redis", options: { cluster: { nodes: [] } } }, /needs 'nodes'/],
  [
    { type: "redis", options: { cluster: { nodes: [1], options: { tls: {} } } } },
    /'tls' in the wrong place/,
  ],
  [
    { type: "redis", options: { cluster: { nodes: ["redis://127.0.0.1:1/2"] } } },
    /only the database 0/,
  ],
])("%j is refused", (option, message) => {
  expect(() => createCacher(option)).toThrow(message);
});

test.each([
  { url: "rediss://127.0.0.1:1", redis: { tls: false } },
  { cluster: { nodes: ["rediss://127.0.0.1:1"], options: { redisOptions: { tls: false } } } },
])("%j contradicts itself about TLS, which is logged", (options) => {
  const logger = recordingLogger();
  new Cachers.Redis(options).init({ namespace: "", logger });
  expect(logger.lines).toEqual([expect.stringMatching(/^warn: .*TLS/)]);
});

test.each([
  [{ serializer: "MsgPack" }, ["serializer"]],
  [{ serializer: { serialize() {}, deserialize() {} } }, ["serializer"]],
  [{ redlock: { retryCount: 3 } }, ["redlock"]],
  [{ serializer: "JSON", redlock: false }, []],
])("%j is accepted, with a warning for each option that has no effect", (options, named) => {
  const logger = recordingLogger();
  const cacher = createCacher({ type: "redis://127.0.0.1:1", options })!;
  cacher.init({ namespace: "", logger });
  expect(logger.lines).toEqual(named.map((name) => expect.stringMatching(`'${name}' has no eff`)));
});

test("printing a cacher shows no password", () => {
  expect(inspect(createCacher("redis://:hunter2@127.0.0.1:1"), { depth: 9 })).not.toContain(
    "hunter2",
  );
});

import { recordingLogger } from "../support";
import { SCENARIOS } from "./scenarios";
import { requirePeer, useBrokers } from "./set-up";

const POSTS = {
  name: "posts",
  version: 2,
  settings: { pageSize: 5, token: "secret", $secureSettings: ["token"] },
  metadata: { team: "blog" },
  actions: { get: { rest: "GET /:id", params: { id: "number" }, handler() {} } },
  events: { "user.*": { group: "blog", handler() {} } },
};

/** The names of an object's fields at every depth. */
function pathsOf(value: any, prefix = ""): string[] {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return [];
  return Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .flatMap(([key, item]) => [prefix + key, ...pathsOf(item, `${prefix}${key}.`)]);
}

const missingFrom = (ours: unknown, theirs: unknown) =>
  pathsOf(theirs)
    .filter((path) => !pathsOf(ours).includes(path))
    .sort();

/** Runs the same programs on Isomer and on one Moleculer package from test/peers. */
export function describeBeside(packageName: string) {
  const { create, start, moleculer } = useBrokers();

  test.each(Object.entries(SCENARIOS))("%s", async (_, scenario) => {
    const expected = await scenario((...args) => moleculer(packageName, ...args));
    expect(await scenario(create)).toEqual(expected);
  });

  test("its default options load without a warning", async () => {
    const logger = recordingLogger();
    const { defaultOptions } = requirePeer(packageName).ServiceBroker;
    const broker = await start({ ...defaultOptions, logger });
    expect(logger.lines.filter((line) => !line.startsWith("info"))).toEqual([]);
    expect(broker.options).toMatchObject({
      maxPendingCalls: 50_000,
      bulkhead: { concurrency: 10 },
    });
  });

  describe("$node", () => {
    async function ask(action: string, params?: object) {
      const theirs = moleculer(packageName, { nodeID: "n" }, POSTS);
      await theirs.start();
      const ours = await start({ nodeID: "n" }, POSTS);
      const answers = [ours, theirs].map((broker) => broker.call(`$node.${action}`, params));
      return JSON.parse(JSON.stringify(await Promise.all(answers)));
    }

    test.each([
      ["services", {}],
      ["services", { grouping: false }],
      ["services", { withActions: true, withEvents: true }],
      ["actions", { withEndpoints: true }],
      ["events", { withEndpoints: true }],
    ])("%s %j has all that Moleculer's has", async (action, params) => {
      const [ours, theirs] = await ask(action, { skipInternal: true, ...params });
      expect(theirs).toHaveLength(1);
      expect(ours).toMatchObject(theirs);
    });

    test("health lacks only the command line, which may hold secrets", async () => {
      const [ours, theirs] = await ask("health");
      expect(missingFrom(ours, theirs)).toEqual(["process.argv"]);
    });

    test("list lacks only the fields that the manual names", async () => {
      const [[ours], [theirs]] = await ask("list");
      expect(missingFrom(ours, theirs)).toEqual([
        "config",
        "cpuSeq",
        "lastHeartbeatTime",
        "port",
        "udpAddress",
      ]);
    });
  });

  test("differs in that middlewares run outside validation and the cache", async () => {
    const seenBy = async (make: (...args: any[]) => any) => {
      const seen: unknown[] = [];
      const localAction = (next: any) => (ctx: any) => (seen.push(ctx.params.id), next(ctx));
      const get = { cache: true, params: { id: "number|convert" }, handler: () => 1 };
      const options = { cacher: "Memory", middlewares: [{ localAction }] };
      const broker = make(options, { name: "s", actions: { get } });
      await broker.start();
      for (const id of ["1", "1"]) await broker.call("s.get", { id });
      return seen;
    };
    expect(await seenBy((...args) => moleculer(packageName, ...args))).toEqual([1]);
    expect(await seenBy(create)).toEqual(["1", "1"]);
  });

  test("differs in that an array in the settings replaces a mixin's", () => {
    const mixins = [{ settings: { fields: ["id", "password"] } }];
    const schema = { name: "s", mixins, settings: { fields: ["name"] } };
    const fieldsOn = (broker: any) => broker.createService(schema).settings.fields;
    expect(fieldsOn(moleculer(packageName))).toEqual(["name", "password"]);
    expect(fieldsOn(create())).toEqual(["name"]);
  });
}

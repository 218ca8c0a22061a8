import { describeWithServers, startNats } from "../support";
import { useProjects } from "./command";

const project = useProjects();

const js = (nodeID: string) => `module.exports = { nodeID: "${nodeID}" };`;
const utf16 = (text: string) => Buffer.from(text, "utf16le");

describe("the config file", () => {
  test("comes from the environment, then --config, then the folder", async () => {
    const { inspect, remove } = project({
      "i.js": js("isomer-variable"),
      "m.js": js("moleculer-variable"),
      "conf/flag.js": js("flag"),
      "isomer.config.js": js("isomer"),
      "moleculer.config.js": js("moleculer"),
      "moleculer.config.json": `{ "nodeID": "json" }`,
    });
    const chosen = async (...given: Parameters<typeof inspect>) =>
      (await inspect(...given)).options.nodeID;
    const env = { MOLECULER_CONFIG: "m.js" };
    expect(
      await Promise.all([
        chosen(["-c", "conf/flag.js"], { ...env, ISOMER_CONFIG: "i.js" }),
        chosen(["-c", "conf/flag.js"], env),
        chosen(["-c=conf/flag"]),
        chosen(),
      ]),
    ).toEqual(["isomer-variable", "moleculer-variable", "flag", "isomer"]);
    remove("isomer.config.js");
    expect(await chosen()).toBe("moleculer");
    remove("moleculer.config.js");
    expect(await chosen()).toBe("json");
  });

  test.each([
    ["isomer.config.ts", `const nodeID: string = "x"; export default { nodeID };`],
    [
      "isomer.config.mts",
      `const nodeID: string = await "x"; export default async () => ({ nodeID });`,
    ],
    ["moleculer.config.mjs", `export default { nodeID: await "x" };`],
    ["moleculer.config.js", `export default { nodeID: "x" };`],
  ])("may be %s: %s", async (name, text) => {
    expect((await project({ [name]: text }).inspect()).options.nodeID).toBe("x");
  });

  test("may be an async function whose this is the runner", async () => {
    const { inspect } = project({
      "moleculer.config.js": `module.exports = async function () {
        await new Promise(setImmediate);
        return { metadata: { silent: this.flags.silent, paths: this.servicePaths } };
      };`,
    });
    expect((await inspect(["-s", "!x"])).options.metadata).toEqual({ silent: true, paths: ["!x"] });
  });

  test.each([
    ["a BOM and CRLF", '\uFEFF{\r\n"metadata": { "city": "Köln" }\r\n}\r\n'],
    ["UTF-16", utf16('\uFEFF{\r\n"metadata": { "city": "Köln" }\r\n}')],
    ["UTF-16 BE and no BOM", utf16('{ "metadata": { "city": "Köln" } }').swap16()],
  ])("may be JSON with %s", async (_, content) => {
    const { options } = await project({ "moleculer.config.json": content }).inspect();
    expect(options.metadata).toEqual({ city: "Köln" });
  });

  test.each([
    ["c.js", undefined, /'c.js', named by --config, does not exist/],
    ["c.yaml", "a: 1", /'c.yaml' must be TypeScript, JavaScript or JSON/],
    ["c.json", '{\n"pass": "secret",\n}', /'c.json'.*not valid JSON.* in line 3/],
    ["c.json", '{ "pass": secret }', /'c.json'.*not valid JSON/],
    ["c.json", Buffer.from('{\n"a": "Köln" }', "latin1"), /'c.json': Line 2 is not UTF-8/],
    ["c.js", "\nnull.x;", /'c.js': TypeError[^]*c.js:2/],
    ["c.js", "module.exports = () => {};", /'c.js'.*gives undefined/],
    ["c.ts", "export const nodeID = 'a';", /'c.ts'.*no default export/],
    ["c.js", "exports.requestTimeout = -1;", /'c.js'.*'requestTimeout' must be/],
  ])("is refused: %s with %j", async (name, content, message) => {
    const text = await project(content ? { [name]: content } : {}).refusal(["-c", name]);
    expect(text).toMatch(message);
    expect(text).not.toContain("secret");
  });
});

describeWithServers("the documented examples", () => {
  const expected = {
    nodeID: "node-test",
    logger: true,
    logLevel: "debug",
    requestTimeout: 5000,
    circuitBreaker: { enabled: true },
    metrics: { enabled: true },
  };

  test("give the same options from a file and from the environment", async () => {
    const nats = await startNats();
    const { inspect, write, afterTest } = project();
    afterTest(() => nats.stop());
    const fromEnv = await inspect([], {
      NODEID: "node-test",
      LOGGER: "true",
      LOGLEVEL: "debug",
      TRANSPORTER: nats.url,
      REQUESTTIMEOUT: "5000",
      CIRCUITBREAKER_ENABLED: "true",
      METRICS: "true",
    });
    const config = { ...expected, transporter: nats.url, metrics: true };
    write({ "moleculer.config.js": `module.exports = ${JSON.stringify(config)};` });
    expect(fromEnv.options).toMatchObject({ ...expected, transporter: nats.url });
    expect((await inspect()).options).toEqual(fromEnv.options);
  });
});

describe("the environment", () => {
  const withConfig = (config: object) => project({ "isomer.config.json": JSON.stringify(config) });

  test("is converted by the option's type, and beats the config", async () => {
    const { options } = await withConfig({
      logLevel: "warn",
      metadata: { zone: "a", weight: 1 },
      tracing: { sampling: { rate: 0.5 } },
      tracking: { shutdownTimeout: 700 },
      namespace: "kept",
    }).inspect([], {
      LOGGER: "FALSE",
      METRICS: "True",
      NODEID: "007",
      LOGLEVEL: "debug",
      TRACING: "1",
      METADATA_ZONE: "01",
      METADATA_WEIGHT: "02",
      RETRYPOLICY_RETRIES: "3",
      MOL_CIRCUIT_BREAKER__HALF_OPEN_TIME: "250",
      MOL_METADATA__BUILD_ID: "1e3",
      NAMESPACE: "",
      PROTOCOL: "https",
    });
    expect(options).toMatchObject({
      logger: false,
      metrics: { enabled: true },
      nodeID: "007",
      logLevel: "debug",
      tracing: { enabled: true, sampling: { rate: 0.5 } },
      metadata: { zone: "01", weight: 2, buildId: "1e3" },
      retryPolicy: { retries: 3 },
      circuitBreaker: { halfOpenTime: 250 },
      gracefulStopTimeout: 700,
      namespace: "kept",
      protocol: "5",
    });
  });

  test("adds a field to a part that the config gives by name", async () => {
    const { options } = await withConfig({ cacher: "memory", transporter: "memory" }).inspect([], {
      MOL_CACHER__OPTIONS__PREFIX: "007",
      MOL_CACHER__OPTIONS__TTL: "30",
      MOL_TRANSPORTER__OPTIONS__MAX_PAYLOAD: "4096",
      MOL_NODE_ID: "n",
    });
    expect(options.cacher).toEqual({ type: "memory", options: { prefix: "007", ttl: 30 } });
    expect(options.transporter).toEqual({ type: "memory", options: { maxPayload: 4096 } });
    expect(options.nodeID).toBe("n");
  });

  test("leaves a project its own TRANSPORTER_TYPE, and switches no cacher on by a field", async () => {
    const env = {
      TRANSPORTER_TYPE: "own",
      LOGGER_TYPE: "own",
      CACHER_TYPE: "memory",
      CACHER_OPTIONS_TTL: "5",
    };
    const short = await withConfig({ transporter: "memory" }).inspect([], env);
    expect(short.options).toMatchObject({ transporter: "memory", logger: true, cacher: null });
    const long = await withConfig({ cacher: { type: "redis" } }).inspect([], env);
    expect(long.options.cacher).toEqual({ type: "memory", options: { ttl: 5 } });
  });

  test.each([
    [{ REQUESTTIMEOUT: "5s" }, "REQUESTTIMEOUT must be a number, but is '5s'"],
    [{ BULKHEAD_ENABLED: "maybe" }, "BULKHEAD_ENABLED must be true or false"],
    [{ MOLECULER_CONFIG: "no.js" }, "'no.js', named by MOLECULER_CONFIG, does not exist"],
  ])("is refused: %j", async (env, message) => {
    expect(await project().refusal([], env)).toContain(message);
  });
});

describe("an env file", () => {
  const text = [
    "export NODEID = 007 # the agent",
    "# a comment",
    "METRICS='TRUE'",
    'MOL_METADATA__NOTE="Köln',
    'two lines"',
    "NAMESPACE=from-file",
  ].join("\r\n");

  test.each([
    [".env", "--env", `\uFEFF${text}`],
    [".my-env", "--envfile .my-env", utf16(`\uFEFF${text}`)],
  ])("%s is read with %s, as Windows saves it", async (name, args, content) => {
    const { inspect } = project({ [name]: content });
    const { options, output } = await inspect(args.split(" "), { NAMESPACE: "set-already" });
    expect(options).toMatchObject({
      nodeID: "007",
      metrics: { enabled: true },
      metadata: { note: "Köln\ntwo lines" },
      namespace: "set-already",
    });
    expect(output).not.toContain("WARN");
  });

  test("is read only on request, before the config, and a stray line is named", async () => {
    const { inspect } = project({
      ".env": "MOLECULER_CONFIG=c.js\nset SECRET=x\nWHO=me",
      "c.js": "exports.nodeID = process.env.WHO;",
    });
    const [asked, unasked] = await Promise.all([inspect(["-e"]), inspect()]);
    expect(asked.options.nodeID).toBe("me");
    expect(asked.output).toContain("Line 2 of '.env' is not NAME=value");
    expect(unasked.options.nodeID).not.toBe("me");
  });

  test("may be missing for --env, but not if it is named or in a code page", async () => {
    const { inspect, refusal } = project({ ansi: Buffer.from("A=1\nPASS=Köln", "latin1") });
    expect((await inspect(["-e"])).output).toContain("There is no '.env' file");
    expect(await refusal(["-E", "prod.env"])).toContain("'prod.env' does not exist");
    expect(await refusal(["-E", "ansi"])).toContain("'ansi': Line 2 is not UTF-8");
  });
});

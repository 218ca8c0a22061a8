// `node run-scenarios.cjs <moleculer|mode> <file>...` runs every scenario of these files on one
// side, and prints what each one observed as JSON.
const assert = require("node:assert");
const { createRequire } = require("node:module");
const path = require("node:path");

const [side, ...files] = process.argv.slice(2);
if (side === "mode") require("../../dist/moleculer/runner/register");
const peer = createRequire(path.join(__dirname, "../peers/package.json"));
const M = peer("moleculer");
assert.equal(
  Object.keys(require.cache).some((file) => /node_modules.moleculer.src/.test(file)),
  side !== "mode",
);

/** Milliseconds after which a scenario counts as hung. */
const LIMIT = 60_000;

/** A value as JSON, with what JSON would lose spelled out. */
function plain(value, depth = 0) {
  if (value === undefined) return "(undefined)";
  if (typeof value === "function") return "(function)";
  if (typeof value !== "object" || value === null) return value;
  if (depth > 12) return "(deep)";
  if (Buffer.isBuffer(value)) return `(bytes ${value.toString("hex")})`;
  if (value instanceof Date) return `(date ${value.toISOString()})`;
  if (Array.isArray(value)) return value.map((item) => plain(item, depth + 1));
  const more = value instanceof Error && {
    ...{ "(class)": value.constructor.name, name: value.name, message: value.message },
  };
  const entries = Object.entries({ ...value, ...more });
  return Object.fromEntries(entries.map(([key, item]) => [key, plain(item, depth + 1)]));
}

async function until(condition) {
  for (const end = Date.now() + LIMIT / 2; !(await condition());) {
    if (Date.now() > end) throw new Error(`Still false: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

async function run(name, scenario) {
  const seen = [];
  const brokers = [];
  const namespace = `s${process.pid}-${name.replace(/\W+/g, "-")}`;
  const tools = {
    M,
    until,
    /** Loads a package of `test/peers`. */
    peer,
    /** Records values, in order. */
    note: (...values) => void seen.push(plain(values)),
    /** Records what a promise or a function gives or throws. */
    async outcome(work) {
      try {
        const result = await (typeof work === "function" ? work() : work);
        tools.note("gave", result);
        return result;
      } catch (error) {
        tools.note("threw", error);
        return error;
      }
    },
    /** A broker with these services that is stopped afterwards. */
    broker(options = {}, ...services) {
      const broker = new M.ServiceBroker({
        ...{ nodeID: "a", logger: false, ...options },
        registry: { stopDelay: 0, ...options.registry },
        transit: { serviceChangedDebounceTime: 0, ...options.transit },
      });
      brokers.push(broker);
      for (const service of services) broker.createService(service);
      return broker;
    },
    async started(...args) {
      const broker = tools.broker(...args);
      await broker.start();
      return broker;
    },
    /** Nodes `a`, `b` and so on, each with a list of services, that know all of each other. */
    async cluster(options, ...lists) {
      const nodes = lists.map((services, at) => {
        const own = typeof options === "function" ? options(at) : options;
        return tools.broker(
          { namespace, transporter: "Fake", nodeID: "abcd"[at], ...own },
          ...services,
        );
      });
      await Promise.all(nodes.map((node) => node.start()));
      const knows = (node, other) =>
        other.services.every(({ fullName }) => node.registry.hasService(fullName, other.nodeID));
      await until(() => nodes.every((node) => nodes.every((other) => knows(node, other))));
      return nodes;
    },
    namespace,
  };
  let timer;
  try {
    const hung = new Promise(
      (_, reject) => (timer = setTimeout(reject, LIMIT, new Error("Hung."))),
    );
    await Promise.race([scenario(tools), hung]);
    return { seen: [...seen] };
  } catch (error) {
    return { seen: [...seen], failure: error?.stack ?? String(error) };
  } finally {
    clearTimeout(timer);
    await Promise.all(brokers.filter(({ started }) => started).map((broker) => broker.stop()));
  }
}

async function main() {
  const results = {};
  for (const file of files) {
    // Side by side, since most of their time is spent waiting.
    const scenarios = Object.entries(require(path.resolve(file))).filter(
      ([name]) => process.env.NATS_URL || !/ (NATS|Redis)$/.test(name),
    );
    await Promise.all(
      scenarios.map(async ([name, each]) => (results[name] = await run(name, each))),
    );
  }
  // On a line of its own, since an add-on may print too.
  process.stdout.write(`\n${JSON.stringify(results)}`, () => process.exit(0));
}

void main();

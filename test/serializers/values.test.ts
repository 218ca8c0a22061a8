import fs from "node:fs";
import path from "node:path";
import { Readable } from "node:stream";
import { inspect } from "node:util";
import v8 from "node:v8";
import fc from "fast-check";
import { MoleculerClientError, Serializers, type ServiceBroker } from "isomerjs";
import { deferred } from "../support";
import { collectLogs, failureOf, startNode, startPair } from "../support/topology";

class Point {
  x = 1;
}
class Secret {
  #id = 7;
  get id() {
    return this.#id;
  }
}

const circular = () => {
  const list: unknown[] = [];
  list.push(list);
  return list;
};

/** The rows of the manual's table. */
const VALUES: Record<string, () => unknown> = {
  "JSON's own values": () => ({ list: [1.5, "é", true, null], "[[DT]]1": "[[BI]]1" }),
  "`new Date(0)`": () => new Date(0),
  "`new Date(NaN)`": () => new Date(NaN),
  "`Buffer.from([1])`": () => Buffer.from([1]),
  "`Uint8Array.of(1)`": () => Uint8Array.of(1),
  "`Float64Array.of(1)`": () => Float64Array.of(1),
  "`new ArrayBuffer(1)`": () => new ArrayBuffer(1),
  "`new Set([1])`": () => new Set([1]),
  '`new Map([["a", 1]])`': () => new Map([["a", 1]]),
  "`new Map([[1, 1]])`": () => new Map([[1, 1]]),
  "`/a/g`": () => /a/g,
  "`1n`": () => 1n,
  "`NaN`": () => NaN,
  "`Infinity`": () => Infinity,
  "`-0`": () => -0,
  "`[undefined]`": () => [undefined],
  "`{ a: undefined }`": () => ({ a: undefined }),
  "`{ a() {} }`": () => ({ a() {} }),
  "`{ a: Symbol() }`": () => ({ a: Symbol() }),
  "`new Number(1)`": () => new Number(1),
  "Half of a surrogate pair": () => "\ud83d",
  "A field named `__proto__`": () => JSON.parse('{"__proto__":1}'),
  "An instance with the field `x`": () => new Point(),
  "An instance with private state only": () => new Secret(),
  "An object with `toJSON`": () => ({ hidden: new Set(), toJSON: () => "text" }),
  "An `Error` that is not thrown": () => new Error("x"),
  "A promise": () => Promise.resolve(),
  "A `WeakMap`": () => new WeakMap(),
  "A `DataView`": () => new DataView(new ArrayBuffer(1)),
  "A generator": () => (function* () {})(),
  "`Headers`": () => new Headers({ a: "1" }),
  "A circular value": circular,
  "A nested Node stream": () => Readable.from([]),
  "A nested web stream": () => new ReadableStream(),
  "A nested async generator": () => (async function* () {})(),
  "A nested `Blob`": () => new Blob([]),
};

const own = { serialize: v8.serialize, deserialize: v8.deserialize, binary: true };
const COLUMNS = { ...Object.fromEntries(Object.keys(Serializers).map((it) => [it, it])), v8: own };

const spell = (value: unknown) =>
  inspect(value, { breakLength: Infinity, depth: 9 })
    .replace(/\n[^]*|(?<=DataView) .*/, "")
    .replace(/\ufffd+/, "\ufffd");

/** Sends one value through each part of a packet, and gives what arrived. */
async function connect(options: object, actions: string[] = []) {
  let make: () => unknown;
  let heard = deferred<unknown>();
  const wrap = () => ({ deep: [{ value: make() }] });
  const unwrap = (wrapped: any) => spell(wrapped.deep[0].value);
  const service = {
    name: "s",
    actions: {
      ...Object.fromEntries(actions.map((name) => [name, wrap])),
      read: (ctx: any) => unwrap({ ...ctx.params, ...ctx.headers }),
      takeMeta: (ctx: any) => [unwrap(ctx.meta), (ctx.meta = {})][0],
      result: wrap,
      meta: (ctx: any) => void (ctx.meta = wrap()),
      headers: (ctx: any) => void (ctx.responseHeaders = wrap()),
      fail: () => Promise.reject(new MoleculerClientError("No.", 400, "NO", wrap())),
      rows: () => Readable.from([wrap()]),
    },
    events: { told: (ctx: any) => heard.resolve(unwrap(ctx.params)) },
  };
  const { lines, logger } = collectLogs();
  const { caller } = await startPair("remote", [service], { ...options, logger });
  const parts: Record<string, (caller: ServiceBroker) => Promise<unknown>> = {
    params: () => caller.call("s.read", wrap()),
    headers: () => caller.call("s.read", {}, { headers: wrap() }),
    meta: () => caller.call("s.takeMeta", {}, { meta: wrap() }),
    result: () => caller.call("s.result").then(unwrap),
    async returnedMeta() {
      const meta = {};
      await caller.call("s.meta", {}, { meta });
      return unwrap(meta);
    },
    async responseHeaders() {
      let headers;
      await caller.call("s.headers", {}, { onHeaders: (all) => (headers = all) });
      return unwrap(headers);
    },
    async errorData() {
      const error = await failureOf(caller.call("s.fail"));
      return error.data ? unwrap(error.data) : Promise.reject(error);
    },
    chunk: async () => unwrap((await (await caller.call<Readable>("s.rows")).toArray())[0]),
    async payload() {
      heard = deferred();
      await caller.emit("told", wrap());
      return heard.promise;
    },
  };
  return {
    caller,
    lines,
    /** What arrives, which must be the same in every part. */
    async send(value: () => unknown) {
      make = value;
      const outcomes = new Set<unknown>();
      for (const send of Object.values(parts)) {
        const refused = (error: Error) =>
          /cannot be serialized/.test(error.message) ? "refused" : Promise.reject(error);
        outcomes.add(await send(caller).catch(refused));
      }
      expect([...outcomes]).toHaveLength(1);
      return [...outcomes][0] as string;
    },
  };
}

function manualTable() {
  const page = fs.readFileSync(path.resolve(__dirname, "../../docs/values.md"), "utf8");
  const lines = page.split("## Each kind")[1]!.split("\n## ")[0]!.split("\n");
  const rows = lines.filter((line) => line.startsWith("|"));
  return rows.map((row) =>
    row
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}

describe.each(Object.entries(COLUMNS))("with %s", (name, serializer) => {
  const [head, , ...rows] = manualTable();
  const column = head!.findIndex(
    (title) => title.includes(name) && (name !== "JSON" || title === name),
  );
  const promised = Object.fromEntries(rows.map((row) => [row[0], row[column]!]));

  test("each value arrives as the manual says, with a warning where it says so", async () => {
    const names = Object.keys(VALUES).map((_, at) => `row${at}`);
    const { send, caller, lines } = await connect({ serializer }, names);
    const cells: Record<string, string> = {};
    for (const [at, [title, make]] of Object.entries(VALUES).entries()) {
      const arrived = await send(make);
      await caller.call(`s.row${at}`).catch(() => {});
      const warns = lines.some((line) => line.includes(`"s.row${at}" is`) && /changed/.test(line));
      const isSame = arrived === spell(make());
      const cell = arrived === "refused" ? arrived : isSame ? "same" : `\`${arrived}\``;
      cells[title] = warns ? `${cell} ⚠` : cell;
    }
    expect(cells).toEqual(promised);
  });

  test("a strict broker refuses exactly what another warns of", async () => {
    const { send } = await connect({ serializer, strict: true });
    for (const [title, make] of Object.entries(VALUES)) {
      const isRefused = (await send(make)) === "refused";
      expect([title, isRefused]).toEqual([title, /⚠|refused/.test(promised[title]!)]);
    }
  });
});

describe("a value that would change", () => {
  const service = (get: () => unknown) => ({ name: "s", actions: { get, other: get } });

  test("is logged once for each action, with its path and the serializers that keep it", async () => {
    const { lines, logger } = collectLogs();
    const get = () => ({ at: new Date(), report: { tags: new Set(["a"]) } });
    const { caller } = await startPair("remote", [service(get)], { logger });
    for (const action of ["s.get", "s.get", "s.other"]) await caller.call(action);
    expect(lines.filter((line) => line.includes("Set"))).toEqual([
      expect.stringMatching(
        /"result\.at".*"result\.report\.tags" of "s\.get" is a Set.*: CBOR, JSONExt\.$/,
      ),
      expect.stringContaining('"s.other"'),
    ]);
  });

  test("is a SERIALIZATION_ERROR in a strict broker, wherever it lies", async () => {
    const { caller } = await startPair("remote", [service(() => 1)], { strict: true });
    const steps = fc.array(fc.constantFrom("a", "b", "0", "toJSON"), { maxLength: 30 });
    const nest = (inner: unknown, key: string) =>
      key === "0"
        ? [inner, 1]
        : key === "toJSON"
          ? { toJSON: () => ({ c: inner }) }
          : { z: 1, [key]: inner };
    const property = fc.asyncProperty(steps, async (keys) => {
      const error = await failureOf(caller.call("s.get", keys.reduceRight(nest, new Map())));
      const path = ["params", ...keys.map((key) => (key === "toJSON" ? "c" : key))].join(".");
      expect(error.type).toBe("SERIALIZATION_ERROR");
      expect(error.message).toContain(`"${path}" of "s.get" is a Map`);
    });
    await fc.assert(property, { seed: 1, numRuns: 100 });
  });

  test("does not hide a stream, even after the warning", async () => {
    const get = () => ({ at: new Date(), report: { body: Readable.from([]) } });
    const { caller } = await startPair("remote", [service(get)]);
    await caller.call("s.get", { at: new Date() }).catch(() => {});
    const error = await failureOf(caller.call("s.get"));
    expect(error.type).toBe("SERIALIZATION_ERROR");
    expect(error.message).toContain('"result.report.body" of "s.get" is a stream');
  });

  test("is found behind toJSON in an action's first call", async () => {
    const { lines, logger } = collectLogs();
    const get = () => ({ toJSON: () => ({ tags: new Set() }) });
    await (await startPair("remote", [service(get)], { logger })).caller.call("s.get");
    expect(lines.join()).toContain('"result.tags"');
  });

  test("stays as it is in a local call, strict or not", async () => {
    const value = { tags: new Set(), file: Readable.from([]) };
    const { caller } = await startPair("local", [service(() => value)], { strict: true });
    expect(await caller.call("s.get", value)).toBe(value);
  });
});

test("a BigInt that cannot be sent is named by its path", async () => {
  const { caller } = await startPair("remote", [{ name: "s", actions: { get() {} } }]);
  const { message } = await failureOf(caller.call("s.get", { user: { id: 1n } }));
  expect(message).toMatch(/"params\.user\.id" of "s\.get" is a BigInt.*CBOR, JSONExt/);
});

test("an empty DTO, and an instance's own methods, are no mistakes", async () => {
  class Filter {
    declare text?: string;
  }
  class Order {
    id = 1;
    total = () => 2;
  }
  const echo = (ctx: any) => ctx.params;
  const { caller } = await startPair("remote", [{ name: "s", actions: { echo } }], {
    strict: true,
  });
  expect(await caller.call("s.echo", [new Filter(), new Order()])).toEqual([{}, { id: 1 }]);
});

test("the $node service answers a strict cluster", async () => {
  const { caller } = await startPair("remote", [], {
    strict: true,
    statistics: true,
    metrics: true,
  });
  for (const action of ["stats", "list", "services", "actions", "events", "health", "stats"]) {
    const params = { withServices: true, withActions: true, withEndpoints: true };
    expect(await caller.call(`$node.${action}`, params, { nodeID: "callee" })).toBeDefined();
  }
});

describe("a serializer of the user's", () => {
  const echo = { name: "s", actions: { echo: (ctx: any) => ctx.params } };
  const deserialize = (data: Buffer) => JSON.parse(data.toString());

  test.each([
    ["text", (packet: object) => JSON.stringify(packet)],
    ["a Uint8Array", (packet: object) => new TextEncoder().encode(JSON.stringify(packet))],
  ])("may return %s", async (_, serialize: any) => {
    const { caller } = await startPair("remote", [echo], {
      serializer: { serialize, deserialize },
    });
    expect(await caller.call("s.echo", { a: "é" })).toEqual({ a: "é" });
  });

  test("is given the broker, if it has init", async () => {
    const serializer = { ...own, init: jest.fn() };
    const broker = await startNode("a", [], { serializer });
    expect(serializer.init.mock.calls).toEqual([[broker]]);
  });
});

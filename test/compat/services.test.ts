import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { LocalService, type ServiceBroker, ServiceSchemaError } from "isomerjs";
import { deferred, recordingLogger, until } from "../support";
import { useBrokers } from "./set-up";

const { create, start, join, transporter, cleanUp } = useBrokers();

describe("a plain schema", () => {
  test("may keep anything on this", async () => {
    const seen: unknown[] = [];
    const broker = await start(
      {},
      {
        name: "s",
        created(this: any) {
          Object.assign(this, { instance: {}, routes: [], events: [], state: 1, client: 1 });
        },
        started(this: any) {
          seen.push(this.name);
        },
        stopped(this: any) {
          seen.push(this.name);
        },
        actions: {
          hidden: { visibility: "private", handler: () => "hidden" },
          run: (ctx: any) => ctx.call("s.hidden"),
        },
      },
    );
    expect(await broker.call("s.run")).toBe("hidden");
    await broker.stop();
    expect(seen).toEqual(["s", "s"]);
  });

  test("shares no settings between two brokers", () => {
    const schema = { name: "s", settings: { list: [1] } };
    (create().createService(schema).settings.list as number[]).push(2);
    expect(create().createService(schema).settings).toEqual({ list: [1] });
  });

  test("takes changes as a second argument", () => {
    const schema = { name: "s", settings: { a: 1, b: 1 } };
    const service = create().createService(schema, { name: "t", settings: { b: 2 } });
    expect([service.name, service.settings]).toEqual(["t", { a: 1, b: 2 }]);
  });

  test("may be parsed by a subclass of LocalService", async () => {
    class Greeter extends LocalService {
      constructor(broker: ServiceBroker) {
        super(broker);
        this.parseServiceSchema({ name: "greeter", actions: { hello: this.hello } });
      }
      hello() {
        return `Hello from ${this.name}`;
      }
    }
    expect(await (await start({}, Greeter)).call("greeter.hello")).toBe("Hello from greeter");
  });

  test("starts after its dependencies, wherever they run", async () => {
    const started = jest.fn();
    const dependencies = ["users", { name: "tags", version: 2 }];
    const starting = join("a", {}, { name: "posts", dependencies, started }, { name: "users" });
    const other = await join("b");
    await other.waitForServices("users");
    expect(started).not.toHaveBeenCalled();
    other.createService({ name: "tags", version: 2 });
    await starting;
    expect(started).toHaveBeenCalledTimes(1);
  });

  test("gives up on a dependency after $dependencyTimeout", async () => {
    const schema = { name: "s", dependencies: "users", settings: { $dependencyTimeout: 5 } };
    await expect(start({}, schema)).rejects.toThrow(/users/);
  });

  test("warns that throttle and debounce are ignored", () => {
    const logger = recordingLogger();
    const events = { a: { throttle: 5, handler() {} }, b: { debounce: 5, handler() {} } };
    create({ logger }, { name: "s", events });
    expect(logger.lines).toEqual([
      expect.stringMatching(/^warn: 'throttle'.*'a'/),
      expect.stringMatching(/^warn: 'debounce'.*'b'/),
    ]);
  });

  const cyclic: any = { name: "s" };
  cyclic.mixins = [{ mixins: [cyclic] }];
  const get = () => 1;
  test.each<[string, any, RegExp]>([
    ["no schema", undefined, /Check its import/],
    ["no name", {}, /'name' is undefined/],
    ["a name with a space", { name: "a b" }, /white space/],
    ["an undefined mixin", { name: "s", mixins: [undefined] }, /Check its import/],
    ["a mixin factory", { name: "s", mixins: [() => ({})] }, /Call it/],
    ["a cycle of mixins", cyclic, /cycle/],
    ["actions as a list", { name: "s", actions: [get] }, /'actions' must be an object/],
    ["an action with no handler", { name: "s", actions: { a: {} } }, /"s.a".*'handler'/],
    ["an event with no handler", { name: "s", events: { a: {} } }, /"a".*'handler'/],
    ["a reserved method", { name: "s", methods: { broker: get } }, /'broker' is reserved/],
    ["started as text", { name: "s", started: "go" }, /'started' must be a function/],
    ["merged as text", { name: "s", merged: "go" }, /'merged' must be a function/],
    ["a missing hook", { name: "s", hooks: { before: { get: "x" } }, actions: { get } }, /"x"/],
    ["a misspelt hook", { name: "s", hooks: { befor: {} }, actions: { get } }, /"befor"/],
    ["a hook for no action", { name: "s", hooks: { before: get }, actions: { get } }, /'\*'/],
    ["a taken name", { name: "$node" }, /already/],
  ])("is refused with %s", (_, schema, message) => {
    const broker = create();
    expect(() => broker.createService(schema)).toThrow(ServiceSchemaError);
    expect(() => broker.createService(schema)).toThrow(message);
    expect(broker.services.map(({ name }) => name)).toEqual(["$node"]);
  });
});

describe("settings", () => {
  class Pool {
    password = "secret in an instance";
  }

  test("named in $secureSettings, and class instances, are never on the wire", async () => {
    const link = transporter();
    const publish = jest.spyOn(link, "publish");
    const vault = {
      name: "vault",
      mixins: [{ settings: { mixed: "secret 1", $secureSettings: ["mixed"] } }],
      settings: {
        $secureSettings: ["db.pass", "keys[0]", "all", "late", 'by["a-b"]', "dotted.key"],
        db: { host: "visible", pass: "secret 2" },
        keys: ["secret 3", "open"],
        all: { deep: "secret 4" },
        by: { "a-b": "secret 5" },
        "dotted.key": "secret 6",
        pool: new Pool(),
      },
      started(this: any) {
        this.settings.late = "secret 7";
      },
    };
    const host = await join("host", { transporter: link }, vault);
    const other = await join("other");
    for (const action of ["list", "services", "actions", "events", "health"]) {
      const params = { withServices: true, withActions: true, withEndpoints: true };
      await other.call(`$node.${action}`, params, { nodeID: "host" });
    }
    const wire = publish.mock.calls.map(([, data]) => String(data)).join();
    expect(wire).toContain("visible");
    expect(wire).not.toContain("secret");
    const [row] = await other.call<any[]>("$node.services", { skipInternal: true });
    expect(row.settings).toEqual({ db: { host: "visible" }, keys: [null, "open"], by: {} });
    expect(host.getLocalService("vault")!.settings.db).toMatchObject({ pass: "secret 2" });
  });

  test("that JSON cannot carry do not keep a service from being announced", async () => {
    const settings: any = { big: 1n, at: new Date(0), check() {} };
    settings.self = settings;
    await join("host", {}, { name: "odd", settings });
    const [row] = await (await join("other")).call<any[]>("$node.services", { skipInternal: true });
    expect(row.settings).toMatchObject({ big: "1", at: "1970-01-01T00:00:00.000Z" });
  });
});

describe("on a running broker", () => {
  test("a service is added, withdrawn once its calls end, and added again", async () => {
    const [host, other] = [await join("host"), await join("other")];
    const [entered, release, stopped] = [deferred(), deferred<string>(), jest.fn()];
    const slow = () => (entered.resolve(), release.promise);
    const service = host.createService({ name: "late", actions: { slow }, stopped });
    await other.waitForServices("late");
    const running = other.call("late.slow");
    await entered.promise;

    const destroyed = host.destroyService(service);
    await until(() => !other.registry.hasService("late"));
    await expect(other.call("late.slow")).rejects.toMatchObject({ code: 404 });
    expect(stopped).not.toHaveBeenCalled();
    release.resolve("done");
    await destroyed;
    expect([await running, stopped.mock.calls.length]).toEqual(["done", 1]);
    expect(host.getLocalService("late")).toBeUndefined();

    host.createService({ name: "late", actions: { slow: () => "again" } });
    await other.waitForServices("late");
    expect(await other.call("late.slow")).toBe("again");
  });

  test("a destroyed service hears no more events", async () => {
    const ping = jest.fn();
    const broker = await start({}, { name: "s", version: 1, events: { ping } });
    await broker.emit("ping");
    await broker.destroyService({ name: "s", version: 1 });
    await broker.emit("ping");
    expect(ping).toHaveBeenCalledTimes(1);
    await expect(broker.destroyService("v1.s")).rejects.toThrow("no service 'v1.s'");
  });

  test("a service that fails to start is logged and removed", async () => {
    const logger = recordingLogger();
    const broker = await start({ logger });
    broker.createService({ name: "bad", started: () => Promise.reject(new Error("no disk")) });
    await until(() => broker.getLocalService("bad") === undefined);
    expect(logger.lines.at(-1)).toMatch(/^error: .*'bad'.*no disk/);
  });
});

describe("service files", () => {
  function folderOf(files: Record<string, string>) {
    const folder = mkdtempSync(path.join(tmpdir(), "isomer services (1) "));
    cleanUp(() => rmSync(folder, { recursive: true }));
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
      writeFileSync(path.join(folder, name), text);
    }
    return folder;
  }
  const namesOn = (broker: ServiceBroker) => broker.services.slice(1).map(({ name }) => name);

  test("load by mask, in each way of exporting", () => {
    const folder = folderOf({
      "a.service.js": `module.exports = { name: "a" };`,
      "b.service.js": `module.exports = (broker) => ({ name: "b-" + broker.nodeID });`,
      "deep/c.service.js": `exports.__esModule = true; exports.default = { name: "c" };`,
      "e.service.js": `exports.mixin = { name: "m", methods: {} }; exports.LIMIT = { name: "x" };
        exports.e = { name: "e", mixins: [exports.mixin] };`,
      "f.js": `module.exports = { name: "f" };`,
      "node_modules/g/g.service.js": `module.exports = { name: "g" };`,
    });
    const broker = create({ nodeID: "n" });
    expect(broker.loadServices(folder)).toBe(4);
    expect(broker.loadServices(folder, "f.js")).toBe(1);
    expect(namesOn(broker)).toEqual(["a", "b-n", "c", "e", "f"]);
  });

  test("may create the service themselves", () => {
    const folder = folderOf({
      "own.js": `module.exports = (broker) => broker.createService({ name: "own" });`,
    });
    const broker = create();
    expect(broker.loadService(path.join(folder, "own"))).toBe(broker.getLocalService("own"));
  });

  test("are named when they are broken, empty or missing", () => {
    const folder = folderOf({ "broken.js": `throw new Error("oops");`, "empty.js": "" });
    const broker = create();
    expect(() => broker.loadService(`${folder}/broken.js`)).toThrow(/broken\.js': oops/);
    expect(() => broker.loadService(`${folder}/empty.js`)).toThrow(/empty\.js' exports no service/);
    expect(() => broker.loadServices(`${folder}/none`)).toThrow(/none' does not exist/);
  });
});

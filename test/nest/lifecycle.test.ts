import { Controller, Get, Global, Injectable } from "@nestjs/common";
import { Action, Service, ServiceBroker } from "isomerjs";
import { deferred, until } from "../support";
import { moduleOf, useApps } from "./apps";

const apps = useApps();
const HOOKS = ["onModuleInit", "onApplicationBootstrap", "onModuleDestroy"];

function hooked(name: string, log: string[]) {
  const hooks = HOOKS.map((hook) => [
    hook,
    async () => {
      await new Promise(setImmediate);
      log.push(`${hook} ${name}`);
    },
  ]);
  return { provide: name, useValue: Object.fromEntries(hooks) };
}

test.each(["context", "http"] as const)(
  "in a %s application, services start after every provider and drain before any",
  async (kind) => {
    const log: string[] = [];
    const release = deferred();
    @Service("work")
    class Work {
      created() {
        log.push("created");
      }
      started() {
        log.push("started");
      }
      stopped() {
        log.push("stopped");
      }

      @Action()
      async run() {
        await release.promise;
        log.push("handled");
        return "done";
      }
    }
    const global = moduleOf({ providers: [hooked("global", log)] });
    Global()(global);
    const deep = moduleOf({ imports: [moduleOf({ providers: [Work, hooked("deep", log)] })] });
    const { app, broker } = await apps[kind]({
      imports: [global, deep],
      providers: [hooked("root", log)],
    });

    const call = broker.call("work.run");
    const closed = app.close();
    await until(() => broker.state === "stopping");
    release.resolve();
    await closed;
    expect(await call).toBe("done");
    const all = (hook: string) => Array(3).fill(hook);
    expect(log.map((line) => line.split(" ")[0])).toEqual([
      ...[...all("onModuleInit"), "created", ...all("onApplicationBootstrap"), "started"],
      ...["handled", "stopped", ...all("onModuleDestroy")],
    ]);
  },
);

test("another node's call reaches no handler while a provider initialises", async () => {
  const options = { transporter: "memory", namespace: "nest-lifecycle" };
  const entered = deferred();
  const ready = deferred();
  @Injectable()
  class Database {
    isOpen = false;
    async onApplicationBootstrap() {
      entered.resolve();
      await ready.promise;
      this.isOpen = true;
    }
  }
  @Service("rows")
  class Rows {
    constructor(private readonly database: Database) {}
    @Action()
    read() {
      return this.database.isOpen;
    }
  }
  const { broker } = await apps.context({}, { ...options, nodeID: "caller" });
  const starting = apps.context({ providers: [Rows, Database] }, { ...options, nodeID: "rows" });
  await entered.promise;
  await expect(broker.call("rows.read")).rejects.toMatchObject({ type: "SERVICE_NOT_FOUND" });
  ready.resolve();
  await starting;
  await broker.waitForServices("rows");
  expect(await broker.call("rows.read")).toBe(true);
});

test("calls from onApplicationBootstrap start the broker and wait for it", async () => {
  @Service("rows")
  class Rows {
    @Action()
    read() {
      return "row";
    }
  }
  @Service({ name: "report", dependencies: ["rows"] })
  class Report {
    results: unknown[] = [];
    constructor(private readonly broker: ServiceBroker) {}
    async started() {
      this.results.push(await this.broker.call("rows.read"));
    }
    async onApplicationBootstrap() {
      const rows = await this.broker.mcall([{ action: "rows.read" }, { action: "rows.read" }]);
      this.results.push(rows);
    }
  }
  const { app } = await apps.context({ providers: [Rows, Report] });
  expect(app.get(Report).results).toEqual(["row", ["row", "row"]]);
});

test("a failing started hook fails the application's start", async () => {
  @Service("broken")
  class Broken {
    started() {
      throw new Error("no licence");
    }
  }
  await expect(apps.context({ providers: [Broken] })).rejects.toThrow("no licence");
});

describe("an HTTP request that is under way when the application closes", () => {
  async function underWay(gracefulStopTimeout: number) {
    const entered = deferred();
    const release = deferred();
    @Service("rows")
    class Rows {
      isOpen = true;
      onModuleDestroy() {
        this.isOpen = false;
      }
      @Action()
      read() {
        return { isOpen: this.isOpen };
      }
    }
    @Controller()
    class Web {
      constructor(private readonly broker: ServiceBroker) {}
      @Get()
      async page() {
        entered.resolve();
        await release.promise;
        return this.broker.call("rows.read");
      }
    }
    const started = await apps.http(
      { providers: [Rows], controllers: [Web] },
      { gracefulStopTimeout },
    );
    const answer = started.get("/");
    await entered.promise;
    return { ...started, answer, release };
  }

  test("can still call its services", async () => {
    const { app, get, answer, release } = await underWay(20_000);
    const closed = app.close();
    // A whole round trip, in which a broker that did not wait would have stopped.
    expect((await get("/other")).status).toBe(404);
    release.resolve();
    expect(await answer).toEqual({ status: 200, body: { isOpen: true } });
    await closed;
  });

  test("holds the broker no longer than gracefulStopTimeout", async () => {
    const { app, broker, answer } = await underWay(20);
    await Promise.all([app.close(), expect(answer).rejects.toThrow()]);
    expect(broker.state).toBe("stopped");
  });
});

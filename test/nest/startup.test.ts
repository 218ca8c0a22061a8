import { Injectable } from "@nestjs/common";
import { LazyModuleLoader } from "@nestjs/core";
import { Action, type Context, Event, type Next, Service, ServiceBroker } from "isomerjs";
import { recordingLogger, until } from "../support";
import { moduleOf, useApps } from "./apps";

const apps = useApps();
const turn = () => new Promise(setImmediate);

/** A provider whose hook is `run`. */
function hook(run: (broker: ServiceBroker) => unknown, name = "onModuleInit") {
  return {
    provide: Symbol(name),
    inject: [ServiceBroker],
    useFactory: (broker: ServiceBroker) => ({ [name]: () => run(broker) }),
  };
}

let clusters = 0;
async function withPeer() {
  const options = { transporter: "memory", namespace: `nest-startup-${++clusters}`, strict: true };
  const peer = new ServiceBroker({ ...options, nodeID: "peer", logger: false });
  const heard: unknown[] = [];
  peer.createService({
    name: "config",
    actions: { get: (ctx) => ({ token: ctx.headers.token }) },
    events: { note: (ctx) => void heard.push(ctx.params) },
  });
  apps.cleanUp(() => peer.stop());
  await peer.start();
  return { peer, heard, options: { ...options, nodeID: "app" } };
}

@Injectable()
class Database {
  opened = 0;
  isReady = false;
  async onModuleInit() {
    await turn();
    this.opened++;
  }
  onApplicationBootstrap() {
    this.isReady = true;
  }
}

@Service("rows")
class Rows {
  wasReady = false;
  constructor(private readonly database: Database) {}
  started() {
    this.wasReady = this.database.isReady;
  }
  @Action()
  read() {
    return this.database.opened;
  }
}

test("events from a factory and from onModuleInit arrive in order, here and on another node", async () => {
  const { heard, options } = await withPeer();
  const here: unknown[] = [];
  @Service("notes")
  class Notes {
    @Event("note")
    onNote(note: unknown) {
      here.push(note);
    }
  }
  const logger = recordingLogger();
  const providers = [
    Notes,
    { provide: "F", inject: [ServiceBroker], useFactory: (b: ServiceBroker) => b.emit("note", 1) },
    hook(async (broker) => {
      await broker.emit("note", 2);
      await broker.broadcast("note", 3);
      await broker.broadcastLocal("note", 4);
    }),
    hook((broker) => broker.emit("note", 5), "onApplicationBootstrap"),
  ];
  await apps.context({ providers }, { ...options, logger, logLevel: "warn" });
  await until(() => heard.length === 4 && here.length === 5);
  expect([here, heard]).toEqual([
    [1, 2, 3, 4, 5],
    [1, 2, 3, 5],
  ]);
  expect(logger.lines).toEqual([]);
});

test("onModuleInit may wait for and call another node, while this one's services stay back", async () => {
  const { peer, options } = await withPeer();
  @Injectable()
  class Token {
    token: string | undefined;
    onModuleInit() {
      this.token = "t";
    }
    intercept(ctx: Context, next: Next) {
      ctx.headers.token = this.token;
      return next(ctx);
    }
  }
  const seen: unknown[] = [];
  const deep = moduleOf({
    providers: [
      hook(async (broker) => {
        await broker.waitForServices("config");
        seen.push(await broker.call("config.get"), broker.started);
      }),
    ],
  });
  const { app, broker } = await apps.context(
    { imports: [deep], providers: [Rows, Database, Token] },
    { ...options, callInterceptors: [Token] },
  );
  expect(seen).toEqual([{ token: "t" }, false]);
  expect(app.get(Rows).wasReady).toBe(true);
  expect(broker.services.map(({ name }) => name)).toEqual(["$node", "rows"]);
  await peer.waitForServices("rows");
  expect(await peer.call("rows.read")).toBe(1);
});

test.each(["the same", "an earlier", "a later"])(
  "onModuleInit may wait for and call a service of %s module, which is initialised once",
  async (where) => {
    @Service({ name: "report", version: 2, dependencies: "rows" })
    class Report {
      constructor(private readonly broker: ServiceBroker) {}
      @Action()
      make() {
        return this.broker.call("rows.read");
      }
    }
    let answer: unknown;
    const user = [
      hook(async (broker) => {
        await broker.waitForServices({ name: "report", version: 2 });
        answer = await broker.call("v2.report.make");
      }),
    ];
    const served = [Report, Rows, Database];
    const [deep, root] = {
      "the same": [[], [...user, ...served]],
      "an earlier": [served, user],
      "a later": [user, served],
    }[where]!;
    const { app, broker } = await apps.context({
      imports: [moduleOf({ providers: deep })],
      providers: root,
    });
    expect([answer, app.get(Database).opened, broker.started]).toEqual([1, 1, true]);
    expect(Object.hasOwn(app.get(Database), "onModuleInit")).toBe(false);
  },
);

test("two services may call each other from their own onModuleInit", async () => {
  const answers: unknown[] = [];
  const side = (own: string, other: string) => {
    @Service(own)
    class Side {
      constructor(private readonly broker: ServiceBroker) {}
      async onModuleInit() {
        answers.push(await this.broker.call(`${other}.name`));
      }
      @Action()
      name() {
        return own;
      }
    }
    return Side;
  };
  await apps.context({ providers: [side("a", "b"), side("b", "a")] });
  expect(answers.sort()).toEqual(["a", "b"]);
});

test("a wait that onModuleInit leaves behind brings nothing forward", async () => {
  let waited!: Promise<unknown>;
  const deep = moduleOf({
    providers: [hook((broker) => void (waited = broker.waitForServices("rows")))],
  });
  const slow = hook(() => turn().then(turn).then(turn));
  const { app } = await apps.context({ imports: [deep], providers: [Rows, Database, slow] });
  await waited;
  expect(app.get(Rows).wasReady).toBe(true);
});

test("a wait that can never end is refused, and leaves no connection open", async () => {
  const { options } = await withPeer();
  let broker!: ServiceBroker;
  @Injectable()
  class Settings {
    constructor(given: ServiceBroker) {
      broker = given;
    }
    onModuleInit() {
      return broker.waitForServices("late");
    }
  }
  @Service("late")
  class Late {
    constructor(readonly settings: Settings) {}
    onModuleInit() {}
  }
  const imports = [moduleOf({ providers: [Settings], exports: [Settings] })];
  await expect(apps.context({ imports, providers: [Late] }, options)).rejects.toThrow(
    /Settings\.onModuleInit waits for a service that needs Late.*onApplicationBootstrap/,
  );
  expect([broker.state, broker.connected]).toEqual(["stopped", false]);
});

test.each(["broken.run", "$node.health"])(
  "a failing started hook fails a start that a call of %s brought forward",
  async (action) => {
    @Service("broken")
    class Broken {
      started() {
        throw new Error("no licence");
      }
    }
    const providers = [Broken, hook((broker) => broker.call(action))];
    await expect(apps.context({ providers })).rejects.toThrow("no licence");
  },
);

test("a call from a factory and an event from onModuleDestroy are explained, once each", async () => {
  const logger = recordingLogger();
  const twice = (use: () => Promise<unknown>) => Promise.allSettled([use(), use()]);
  const providers = [
    {
      provide: "F",
      inject: [ServiceBroker],
      useFactory: (broker: ServiceBroker) => twice(() => broker.call("rows.read")),
    },
    hook((broker) => twice(() => broker.emit("bye")), "onModuleDestroy"),
  ];
  const { app } = await apps.context({ providers }, { logger, logLevel: "warn" });
  await app.close();
  expect(logger.lines).toEqual([
    expect.stringMatching(/broker\.call\(\).*onModuleInit/),
    expect.stringMatching(/'bye' reaches nobody.*'stopped' hook/),
  ]);
});

describe("a lazily loaded module", () => {
  test("has its services served once it is loaded", async () => {
    const { app, broker } = await apps.context({});
    const lazy = moduleOf({ imports: [moduleOf({ providers: [Rows, Database] })] });
    const load = () => app.get(LazyModuleLoader).load(() => lazy, { logger: false });
    await load();
    expect(await broker.call("rows.read")).toBe(0);
    await load();
    expect(broker.services).toHaveLength(2);
  });

  test("fails to load if one of them cannot start", async () => {
    @Service("broken")
    class Broken {
      started() {
        throw new Error("no licence");
      }
    }
    const { app } = await apps.context({});
    const loading = app.get(LazyModuleLoader).load(() => moduleOf({ providers: [Broken] }));
    await expect(loading).rejects.toThrow("no licence");
  });
});

describe("a provider with handlers and no @Service", () => {
  @Injectable()
  class Forgotten {
    @Action()
    run() {}
  }

  test("is named in a warning, or refused by a strict broker", async () => {
    const logger = recordingLogger();
    const message = /Forgotten\.run .*Add @Service/;
    await apps.context({ providers: [Forgotten, Database] }, { logger, logLevel: "warn" });
    expect(logger.lines).toEqual([expect.stringMatching(message)]);
    const providers = [{ provide: "F", useFactory: () => new Forgotten() }];
    await expect(apps.context({ providers }, { strict: true })).rejects.toThrow(message);
  });

  test("may be the base of a service", async () => {
    @Service("kept")
    class Kept extends Forgotten {}
    const { broker } = await apps.context({ providers: [Forgotten, Kept] }, { strict: true });
    await expect(broker.call("kept.run")).resolves.toBeUndefined();
  });
});

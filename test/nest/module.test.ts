import { Controller, Get, Injectable, Logger, Scope } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { HealthCheckService, TerminusModule } from "@nestjs/terminus";
import { Test } from "@nestjs/testing";
import {
  Action,
  type Client,
  Context,
  Event,
  Fallback,
  getClientToken,
  InjectClient,
  type Interceptor,
  Meta,
  type Next,
  Params,
  Service,
  ServiceBroker,
  UseInterceptors,
} from "isomerjs";
import { IsomerHealthIndicator, IsomerModule } from "isomerjs/nest";
import { describeWithServers, startNats, until } from "../support";
import { moduleOf, QUIET, useApps } from "./apps";

const apps = useApps();

@Injectable()
class Names {
  of(id: number) {
    return `user ${id}`;
  }
}

@Service({ name: "users", version: 2 })
class Users {
  constructor(private readonly names: Names) {}

  @Action("fetch")
  get(@Params("id") id: number, @Meta("tenant") tenant?: string) {
    return { name: this.names.of(id), tenant };
  }
}

@Service("posts")
class Posts {
  heard: unknown[] = [];
  constructor(@InjectClient(() => Users) readonly users: Client<Users>) {}

  @Action()
  author() {
    return this.users.get({ id: 7 });
  }

  @Event("user.*")
  onUser(payload: unknown) {
    this.heard.push(payload);
  }
}

describe("options", () => {
  @Injectable()
  class Settings {
    async create() {
      return { nodeID: "from-settings" };
    }
  }
  const SettingsModule = moduleOf({ providers: [Settings], exports: [Settings] });
  const imports = [SettingsModule];

  test.each([
    ["useFactory", { imports, inject: [Settings], useFactory: (s: Settings) => s.create() }],
    ["useClass", { useClass: Settings }],
    ["useExisting", { imports, useExisting: Settings }],
  ])("come from %s, and the broker is injectable anywhere", async (_, options) => {
    @Injectable()
    class Consumer {
      constructor(readonly broker: ServiceBroker) {}
    }
    const root = moduleOf({
      imports: [IsomerModule.forRootAsync(options), moduleOf({ providers: [Consumer] })],
    });
    const app = await NestFactory.createApplicationContext(root, QUIET);
    apps.cleanUp(() => app.close());
    expect(app.get(Consumer).broker).toMatchObject({ nodeID: "from-settings", started: true });
  });

  test("isGlobal: false keeps the broker from other modules", async () => {
    const imports = [IsomerModule.forFeature(["users"])];
    await expect(apps.context({ imports }, { isGlobal: false })).rejects.toThrow(
      "forFeature() found no broker",
    );
    const { broker } = await apps.context({ providers: [Users, Names] }, { isGlobal: false });
    expect(await broker.call("v2.users.fetch", { id: 1 })).toEqual({ name: "user 1" });
  });

  test("mistakes are named", async () => {
    expect(() => IsomerModule.forRootAsync({})).toThrow("needs 'useFactory'");
    await expect(apps.context({}, { requestTimeout: -1 })).rejects.toThrow("requestTimeout");
    await expect(apps.context({ imports: [IsomerModule.forRoot()] })).rejects.toThrow(
      "forRoot() is imported twice",
    );
  });

  test("the broker logs through Nest's logger", async () => {
    const { broker } = await apps.context({});
    const lines: unknown[][] = [];
    const note = (...args: unknown[]) => void lines.push(args);
    Logger.overrideLogger({ log: note, warn: note, error: note, debug: note });
    apps.cleanUp(() => Logger.overrideLogger(false));
    broker.getLogger("shop").info("sold", 3);
    broker.getLogger("shop").debug("too fine");
    expect(lines).toEqual([["sold 3", "Isomer:shop"]]);
  });
});

describe("services", () => {
  const shop = { imports: [IsomerModule.forFeature([Users])], providers: [Users, Names, Posts] };

  test("are Nest's own instances, and an injected client carries the handler's meta", async () => {
    const { app, broker } = await apps.context(shop);
    const author = await broker.call("posts.author", {}, { meta: { tenant: "a" } });
    expect(author).toEqual({ name: "user 7", tenant: "a" });
    await broker.emit("user.created", { id: 1 });
    expect(app.get(Posts).heard).toEqual([{ id: 1 }]);
  });

  test("may get their clients from a module that exports IsomerModule", async () => {
    const clients = moduleOf({ imports: shop.imports, exports: [IsomerModule] });
    const others = moduleOf({ imports: [IsomerModule.forFeature(["other"])] });
    const { broker } = await apps.context({ ...shop, imports: [others, clients] });
    expect(await broker.call("posts.author")).toEqual({ name: "user 7" });
  });

  test("run unchanged on a plain broker, before and after Nest", async () => {
    await apps.context(shop);
    const broker = new ServiceBroker({ logger: false }).register(Users, Posts);
    apps.cleanUp(() => broker.stop());
    await broker.start();
    expect(await broker.call("posts.author")).toEqual({ name: "user 7" });
  });

  test("may be controllers, and a controller may inject a client by name", async () => {
    @Service("pages")
    @Controller()
    class Pages {
      constructor(@InjectClient("v2.users") private readonly users: Client<Users>) {}

      @Get("me")
      @Action()
      me() {
        return this.users.get({ id: 3 });
      }
    }
    const { get, broker } = await apps.http({
      imports: [IsomerModule.forFeature(["v2.users"])],
      controllers: [Pages],
      providers: [Users, Names],
    });
    expect((await get("/me")).body).toEqual({ name: "user 3" });
    expect(await broker.call("pages.me")).toEqual({ name: "user 3" });
  });

  test.each([
    ["useClass", [{ provide: "U", useClass: Users }]],
    ["useValue", [{ provide: "U", useValue: new Users(new Names()) }]],
    ["useFactory", [{ provide: "U", useFactory: async () => new Users(new Names()) }]],
    ["an alias", [Users, { provide: "U", useExisting: Users }]],
    ["a second name", [{ provide: "U", useFactory: (u: Users) => u, inject: [Users] }, Users]],
    ["a transient provider", [{ provide: Users, useClass: Users, scope: Scope.TRANSIENT }]],
  ])("are found behind %s", async (_, providers) => {
    const { broker } = await apps.context({ providers: [Names, ...providers] });
    expect(await broker.call("v2.users.fetch", { id: 1 })).toEqual({ name: "user 1" });
  });

  test("one that two modules build is refused", async () => {
    const imports = ["A", "B"].map((name) => moduleOf({ providers: [Users, Names] }, name));
    await expect(apps.context({ imports })).rejects.toThrow(
      "Users is provided twice, in A and in B",
    );
  });

  test("have their fallback methods", async () => {
    @Service("rates")
    class Rates {
      last = 4;
      @Action()
      @Fallback("lastKnown")
      today() {
        throw new Error("down");
      }
      lastKnown() {
        return this.last;
      }
    }
    const { broker } = await apps.context({ providers: [Rates] });
    expect(await broker.call("rates.today")).toBe(4);
  });

  test("with no enhancers get no interceptor, and their handler runs within the call", async () => {
    let definition: any;
    @Service("plain")
    class Plain {
      @Action()
      run(ctx: Context) {
        definition = ctx.action;
      }
    }
    const { broker } = await apps.http({ providers: [Plain] });
    const call = broker.call("plain.run");
    expect(definition.name).toBe("plain.run");
    expect(definition.interceptors).toBeUndefined();
    await call;
  });
});

describe("Isomer's interceptor classes", () => {
  @Injectable()
  class Trail {
    steps: string[] = [];
  }

  function tracer(label: string, only?: string) {
    @Injectable()
    class Tracer implements Interceptor {
      constructor(private readonly trail: Trail) {}
      onModuleInit() {
        this.trail.steps.push(`init ${label}`);
      }
      onModuleDestroy() {
        this.trail.steps.push(`destroy ${label}`);
      }
      appliesTo({ name }: { name: string }) {
        return name.startsWith(only ?? "work.");
      }
      intercept(ctx: Context, next: Next) {
        this.trail.steps.push(label);
        return next(ctx);
      }
    }
    return Tracer;
  }

  test.each([true, false])("are built once by Nest (listed as providers: %s)", async (listed) => {
    const labels = ["out", "in", "class", "method"];
    const [Out, In, OnClass, OnMethod] = labels.map((label) => tracer(label)) as any[];
    const Elsewhere = tracer("elsewhere", "other.");
    @Service("work")
    @UseInterceptors(OnClass)
    class Work {
      @Action()
      @UseInterceptors(OnMethod)
      run() {}

      @Action()
      @UseInterceptors(OnMethod)
      again() {}
    }
    const { app, broker } = await apps.context(
      { providers: [Trail, Work, ...(listed ? [Out, In, OnClass, OnMethod] : [])] },
      { interceptors: [In, Elsewhere], callInterceptors: [Out] },
    );
    const { steps } = app.get(Trail);
    const each = (hook: string) => [...labels, "elsewhere"].map((l) => `${hook} ${l}`).sort();
    expect(steps.splice(0).sort()).toEqual(each("init"));
    await broker.call("work.run");
    expect(steps.splice(0)).toEqual(labels);
    await app.close();
    expect(steps.sort()).toEqual(each("destroy"));
  });

  test("one in the options may use what forRootAsync imports", async () => {
    const root = moduleOf({
      imports: [
        IsomerModule.forRootAsync({
          imports: [moduleOf({ providers: [Trail], exports: [Trail] })],
          useFactory: () => ({ interceptors: [tracer("in", "$node.")] }),
        }),
      ],
    });
    const app = await NestFactory.createApplicationContext(root, QUIET);
    apps.cleanUp(() => app.close());
    await app.get(ServiceBroker).call("$node.list");
    expect(app.get(Trail).steps).toEqual(["init in", "in"]);
  });

  test("one that cannot be built fails the start with Nest's message", async () => {
    await expect(apps.context({}, { interceptors: [tracer("in")] })).rejects.toThrow(
      /can't resolve dependencies of the Tracer/,
    );
    await expect(apps.context({}, { interceptors: [Trail as any] })).rejects.toThrow(
      "Trail has no intercept(ctx, next) method",
    );
  });
});

describe("a testing module", () => {
  test("connects to nothing when compiled, and may replace a client", async () => {
    const module = await Test.createTestingModule({
      imports: [IsomerModule.forRoot({ transporter: "memory" }), IsomerModule.forFeature([Users])],
      providers: [Posts],
    })
      .overrideProvider(getClientToken(Users))
      .useValue({ get: async () => "stand-in" })
      .compile();
    const broker = module.get(ServiceBroker);
    expect(broker).toMatchObject({ state: "created", connected: false });
    expect(await module.get(Posts).author()).toBe("stand-in");

    await module.init();
    const app = await module.createNestApplication().init();
    expect(await broker.call("posts.author")).toBe("stand-in");
    await app.close();
    expect(broker.state).toBe("stopped");
  });

  test("serves a stand-in for a service under that service's name", async () => {
    const module = await Test.createTestingModule({
      imports: [IsomerModule.forRoot()],
      providers: [Users],
    })
      .overrideProvider(Users)
      .useValue({ get: (id: number) => `fake ${id}` })
      .compile();
    apps.cleanUp(() => module.close());
    await module.init();
    expect(await module.get(ServiceBroker).call("v2.users.fetch", { id: 1 })).toBe("fake 1");
  });
});

describeWithServers("the health indicator", () => {
  test("reports the connection and the wanted services through Terminus", async () => {
    @Controller()
    class Health {
      constructor(
        private readonly health: HealthCheckService,
        private readonly isomer: IsomerHealthIndicator,
      ) {}

      @Get("health")
      check() {
        return this.health.check([() => this.isomer.isHealthy("mesh", { services: ["v2.users"] })]);
      }
    }
    const nats = await startNats();
    apps.cleanUp(() => nats.stop());
    const { app, get } = await apps.http(
      { imports: [TerminusModule.forRoot({ logger: false })], controllers: [Health] },
      { transporter: nats.url, nodeID: "web" },
    );
    expect(await get("/health")).toMatchObject({
      status: 503,
      body: { error: { mesh: { status: "down", message: "No node runs v2.users." } } },
    });

    await apps.context({ providers: [Users, Names] }, { transporter: nats.url, nodeID: "users" });
    await until(async () => (await get("/health")).status === 200);

    await nats.kill();
    await until(async () => /no connection/.test((await get("/health")).body.error.mesh.message));
    await app.close();
    expect(await app.get(IsomerHealthIndicator).isHealthy()).toEqual({
      isomer: { status: "down", message: "The broker is stopped." },
    });
  });
});

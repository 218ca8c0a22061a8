import {
  Action,
  Bulkhead,
  Cache,
  CacheEvict,
  CircuitBreaker,
  compileService,
  Context,
  Ctx,
  Event,
  Fallback,
  Header,
  Meta,
  Params,
  Retry,
  Service,
  Timeout,
  UseInterceptors,
} from "isomerjs";
import { inject, injectable } from "tsyringe";
import { until } from "../support";
import { BOTH_WAYS, createBroker, serve, serveRemotely } from "./brokers";

describe.each(BOTH_WAYS)("a service class %s", (_, reach) => {
  @Service({ name: "echo", version: 2 })
  class Echo {
    @Action()
    none(@Ctx() ctx: Context) {
      return ctx.action.name;
    }
    @Action("renamed")
    first(params: object) {
      return params;
    }
    @Action()
    typed(params: object, ctx: Context) {
      return [params, ctx.level];
    }
    @Action()
    three(@Header("a.b") a: string, @Params("id") id: number, @Meta("user.id") user: number) {
      return { a, id, user };
    }
    @Action()
    four(@Meta() meta: object, @Header() headers: object, @Params() params: object, ctx: Context) {
      Object.assign(meta, { seen: true });
      return { headers, params, same: meta === ctx.meta };
    }
    @Action()
    inherited(@Header("constructor") a: unknown, @Params("toString") b: unknown) {
      return [typeof a, typeof b];
    }
  }

  it("fills each parameter from its source", async () => {
    const broker = await reach(Echo);
    expect(await broker.call("v2.echo.none")).toBe("v2.echo.none");
    expect(await broker.call("v2.echo.renamed", { a: 1 })).toEqual({ a: 1 });
    expect(await broker.call("v2.echo.renamed")).toEqual({});
    expect(await broker.call("v2.echo.typed", { a: 1 })).toEqual([{ a: 1 }, 1]);
    const options = { headers: { a: { b: "x" } }, meta: { user: { id: 7 } } };
    expect(await broker.call("v2.echo.three", { id: 5 }, options)).toEqual({
      a: "x",
      id: 5,
      user: 7,
    });
    expect(await broker.call("v2.echo.three")).toEqual({});
    expect(await broker.call("v2.echo.inherited", {}, options)).toEqual(["undefined", "undefined"]);

    const meta = {};
    const result = await broker.call("v2.echo.four", { id: 1 }, { meta, headers: { h: 1 } });
    expect(result).toMatchObject({ headers: { h: 1 }, params: { id: 1 }, same: true });
    expect(meta).toEqual({ seen: true });
  });

  it("is called through a client by its methods' names", async () => {
    const broker = await reach(Echo);
    expect(await broker.client(Echo).first({ a: 1 })).toEqual({ a: 1 });
    expect(await broker.client<Echo>("v2.echo").first({ a: 2 })).toEqual({ a: 2 });
  });

  it("has a client that is not mistaken for a promise", async () => {
    const client = (await reach(Echo)).client(Echo);
    expect((await (async () => client)()) === client).toBe(true);
  });

  it("runs every method of a pattern, and a method for each of its patterns", async () => {
    const heard: string[] = [];
    @Service("audit")
    class Audit {
      @Event("user.created")
      @Event("order.*")
      log(@Params("id") id: number, ctx: Context) {
        heard.push(`log ${ctx.eventName} ${id}`);
      }
      @Event("user.created")
      greet(@Header("lang") lang: string) {
        heard.push(`greet ${lang}`);
      }
      @Event("user.created", { group: "mail" })
      mail(user: { id: number }) {
        heard.push(`mail ${user.id}`);
      }
    }
    const broker = await reach(Audit, { legacyEventHandlers: true });
    await broker.emit("user.created", { id: 1 }, { headers: { lang: "fi" } });
    await broker.emit("user.created", { id: 2 }, "mail");
    await broker.emit("order.paid", { id: 3 });
    await until(() => heard.includes("log order.paid 3"));
    expect(heard.sort()).toEqual([
      "greet fi",
      "log order.paid 3",
      "log user.created 1",
      "mail 1",
      "mail 2",
    ]);
  });
});

describe("lifecycle", () => {
  it("runs the hooks on the instance, after those of its dependencies", async () => {
    const log: string[] = [];
    @Service({ name: "posts", dependencies: ["users"] })
    class Posts {
      label = "posts";
      created() {
        log.push(`${this.label} created`);
      }
      started = () => log.push("posts started");
      async stopped() {
        await Promise.resolve();
        log.push(`${this.label} stopped`);
      }
    }
    @Service("users")
    class Users {
      async started() {
        await new Promise(setImmediate);
        log.push("users started");
      }
    }
    const broker = createBroker().register(Posts, Users);
    expect(log).toEqual(["posts created"]);
    await broker.start();
    await broker.stop();
    expect(log).toEqual(["posts created", "users started", "posts started", "posts stopped"]);
  });
});

describe("visibility", () => {
  @Service("vault")
  class Vault {
    @Action({ visibility: "private" })
    own() {
      return "own";
    }
    @Action({ visibility: "protected" })
    node() {
      return "node";
    }
    @Action()
    open(ctx: Context) {
      return ctx.call("vault.own");
    }
  }

  it("keeps a private action to its service and a protected one to its node", async () => {
    const notFound = { name: "ServiceNotFoundError" };
    const local = await serve(Vault);
    expect(await local.call("vault.node")).toBe("node");
    await expect(local.call("vault.own")).rejects.toMatchObject(notFound);
    const remote = await serveRemotely(Vault);
    expect(await remote.call("vault.open")).toBe("own");
    await expect(remote.call("vault.node")).rejects.toMatchObject(notFound);
    await expect(remote.call("vault.own")).rejects.toMatchObject(notFound);
  });
});

describe("inheritance", () => {
  let built = 0;
  @injectable()
  class Store {
    name = "store";
  }
  @Service({ name: "base", settings: { a: 1, key: "k", $secureSettings: ["key"] } })
  @Timeout(100)
  class Base {
    @Action()
    who(@Header("h") header?: string) {
      return `base ${header}`;
    }
    @Action("old")
    @Retry()
    moved() {
      return "old";
    }
    @Action()
    slow(@Params("id") id: number, @Header("h") header: string) {
      return [id, header];
    }
    @Action()
    self() {
      return this.constructor.name;
    }
  }
  const before = JSON.stringify(compileService(Base));

  @Service({ name: "derived", settings: { b: 2, $secureSettings: ["b"] } })
  class Derived extends Base {
    constructor(private readonly store: Store) {
      super();
      built++;
    }
    who(header?: string) {
      return `${this.store.name} ${header}`;
    }
    @Action("new")
    moved() {
      return "new";
    }
    @Timeout(5000)
    slow(id: number, header: string) {
      return [header, id];
    }
  }

  it("builds the subclass once, serves what it inherits and leaves the base unchanged", async () => {
    const broker = await serve([Derived, Base]);
    const options = { headers: { h: "x" } };
    expect(await broker.call("derived.self")).toBe("Derived");
    expect(await broker.call("derived.who", {}, options)).toBe("store x");
    expect(await broker.call("derived.slow", { id: 1 }, options)).toEqual(["x", 1]);
    expect(await broker.call("base.who", {}, options)).toBe("base x");
    expect(built).toBe(1);
    expect(JSON.stringify(compileService(Base))).toBe(before);
  });

  it("starts afresh where @Action is repeated, and adds otherwise", () => {
    const { actions, settings } = compileService(Derived);
    expect(Object.keys(actions)).toEqual(["who", "new", "slow", "self"]);
    expect(actions).toMatchObject({ new: { timeout: 100 }, slow: { timeout: 5000 } });
    expect(actions.new).not.toHaveProperty("retryPolicy");
    expect(settings).toEqual({ a: 1, b: 2, key: "k", $secureSettings: ["key", "b"] });
  });

  it("inherits a constructor together with its tokens", async () => {
    class Configured {
      constructor(@inject("url") readonly url: string) {}
    }
    @Service("child")
    class Child extends Configured {
      @Action()
      get() {
        return this.url;
      }
    }
    const broker = createBroker();
    broker.container.registerInstance("url", "db://");
    await broker.register(Child).start();
    expect(await broker.call("child.get")).toBe("db://");
  });
});

describe("policy decorators", () => {
  it("become fields of a plain schema, a method's over its class's", () => {
    @Service("shop")
    @Retry({ retries: 2, delay: 5 })
    @Bulkhead({ concurrency: 4 })
    @Timeout(100)
    class Shop {
      @Action({ rest: "GET /", extra: { roles: ["admin"] } })
      @Timeout(0)
      @Retry({ retries: 1 })
      @CircuitBreaker()
      @CacheEvict("a.*")
      @CacheEvict("b.*")
      list(@Params("id") id: number) {
        return id;
      }
      @Event("sold")
      sold() {}
    }
    const schema = compileService(Shop);
    const shared = { bulkhead: { enabled: true, concurrency: 4 }, handler: expect.any(Function) };
    expect(schema.useClass).toBe(Shop);
    expect(schema.actions.list).toEqual({
      ...shared,
      name: "list",
      method: "list",
      bindings: [{ source: "params", key: "id", type: Number }],
      rest: "GET /",
      roles: ["admin"],
      timeout: 0,
      retryPolicy: { enabled: true, retries: 1, delay: 5 },
      circuitBreaker: { enabled: true },
      cacheEvict: ["a.*", "b.*"],
    });
    expect(schema.events.sold).toEqual({
      ...shared,
      name: "sold",
      method: "sold",
      bindings: [],
      context: true,
    });
  });

  it("retry and fall back", async () => {
    let runs = 0;
    @Service("flaky")
    class Flaky {
      spare = "spare";
      @Action()
      @Retry({ retries: 2, delay: 1, check: () => true })
      retried() {
        throw new Error(`run ${++runs}`);
      }
      @Action()
      @Fallback("answer")
      rescued() {
        throw new Error("down");
      }
      answer(_: Context, error: Error) {
        return `${this.spare} ${error.message}`;
      }
    }
    const broker = await serve(Flaky);
    await expect(broker.call("flaky.retried")).rejects.toThrow("run 3");
    expect(await broker.call("flaky.rescued")).toBe("spare down");
  });

  it.each(["decorator", "option", "setting"])(
    "keep tenants apart in a cache set by %s",
    async (way) => {
      let runs = 0;
      @Service({ name: "docs", settings: { $cache: true } })
      class Docs {
        @Action()
        @Cache()
        decorator(@Meta("tenant") tenant: string, @Header("lang") lang: string) {
          return `${tenant} ${lang} ${++runs}`;
        }
        @Action({ cache: true })
        option(@Meta() meta: { tenant: string }, @Header() headers: { lang: string }) {
          return this.decorator(meta.tenant, headers.lang);
        }
        @Action()
        setting(@Meta("tenant") tenant: string, @Header("lang") lang: string) {
          return this.decorator(tenant, lang);
        }
      }
      const broker = await serve(Docs, { cacher: "memory" });
      const get = (tenant: string, lang: string) =>
        broker.call(`docs.${way}`, {}, { meta: { tenant }, headers: { lang } });
      const answers = [
        await get("a", "en"),
        await get("b", "en"),
        await get("a", "fi"),
        await get("a", "en"),
      ];
      expect(answers).toEqual(["a en 1", "b en 2", "a fi 3", "a en 1"]);
    },
  );

  it("run interceptors in the order written, the class's first", async () => {
    const tag = (name: string) =>
      class {
        async intercept(ctx, next) {
          return `${name}(${await next(ctx)})`;
        }
      };
    @Service("wrapped")
    @UseInterceptors(tag("a"))
    class Wrapped {
      @Action()
      @UseInterceptors(tag("b"), new (tag("c"))())
      @UseInterceptors(tag("d"))
      get() {
        return "x";
      }
    }
    expect(await (await serve(Wrapped)).call("wrapped.get")).toBe("a(b(c(d(x))))");
  });
});

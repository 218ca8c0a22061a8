import {
  Action,
  type Client,
  getClientToken,
  InjectClient,
  Meta,
  Service,
  ServiceBroker,
  UseInterceptors,
} from "isomerjs";
import { Test } from "@nestjs/testing";
import {
  container,
  delay,
  inject,
  injectable,
  injectAll,
  instanceCachingFactory,
  Lifecycle,
  scoped,
} from "tsyringe";
import { createBroker, serve } from "../decorators/brokers";
import { load, swc, tsc } from "../decorators/compilers";

describe("constructor injection", () => {
  it("gives classes, tokens, factories, lists, optional tokens and the broker", async () => {
    const PORT = Symbol("port");
    @injectable()
    class Store {
      constructor(@inject("url") readonly url: string) {}
    }
    @Service("app")
    class App {
      constructor(
        readonly store: Store,
        readonly broker: ServiceBroker,
        @inject(PORT) readonly port: number,
        @injectAll("plugin") readonly plugins: string[],
        @inject("absent", { isOptional: true }) readonly absent?: string,
      ) {}
    }
    const parent = container.createChildContainer().registerInstance("url", "db://x");
    const broker = createBroker({ container: parent });
    broker.container
      .register(PORT, {
        useFactory: instanceCachingFactory((c) => c.resolve<string>("url").length),
      })
      .registerInstance("plugin", "a")
      .registerInstance("plugin", "b");
    const app = broker.register(App).container.resolve(App);
    expect(app).toMatchObject({
      store: { url: "db://x" },
      port: 6,
      plugins: ["a", "b"],
      absent: undefined,
    });
    expect(app.broker === broker).toBe(true);
    expect(parent.isRegistered(PORT)).toBe(false);
  });

  it("shares nothing between brokers but the singletons of their parent", async () => {
    class Counter {
      count = 0;
    }
    class Shared extends Counter {}
    @scoped(Lifecycle.ContainerScoped)
    class Scoped extends Counter {}
    @Service({ name: "app", settings: { nested: { list: [] } } })
    class App extends Counter {
      constructor(
        readonly own: Counter,
        readonly scoped: Scoped,
        readonly shared: Shared,
      ) {
        super();
      }
      @Action()
      count1() {
        return [this, this.own, this.scoped, this.shared].map((counter) => ++counter.count);
      }
    }
    container.registerSingleton(Shared);
    const [first, second] = [await serve(App), await serve(App)];
    expect(await first.call("app.count1")).toEqual([1, 1, 1, 1]);
    expect(await first.call("app.count1")).toEqual([2, 2, 2, 2]);
    expect(await second.call("app.count1")).toEqual([1, 1, 1, 3]);
    expect(first.getLocalService("app").settings.nested).not.toBe(
      second.getLocalService("app").settings.nested,
    );
  });

  it("builds a service or an interceptor once, in whichever order they come", async () => {
    const built: string[] = [];
    @Service("users")
    class Users {
      constructor() {
        built.push("users");
      }
    }
    @injectable()
    class Guard {
      constructor(readonly users: Users) {
        built.push("guard");
      }
      intercept(ctx, next) {
        return next(ctx);
      }
    }
    @Service("posts")
    @UseInterceptors(Guard)
    class Posts {
      constructor(readonly users: Users) {}
      @Action() a() {}
      @Action() b() {}
    }
    const broker = await serve([Posts, Users], { interceptors: [Guard] });
    expect(built).toEqual(["users", "guard"]);
    expect(broker.container.resolve(Posts).users).toBe(broker.getLocalService("users").instance);
  });

  it("uses the provider that the application registered for a service, and builds anew after destroyService", async () => {
    let serial = 0;
    @Service("app")
    class App {
      constructor(readonly id: number) {}
      @Action()
      get() {
        return this.id;
      }
    }
    const broker = createBroker();
    broker.container.register(App, { useFactory: () => new App(++serial) });
    await broker.register(App).start();
    expect(await broker.call("app.get")).toBe(1);
    await broker.destroyService("app");
    await broker.register(App).waitForServices("app");
    expect(await broker.call("app.get")).toBe(2);
  });

  it("names a cycle of constructors, which delay() breaks", () => {
    @Service("a")
    class A {
      constructor(@inject("b") readonly b: object) {}
    }
    @injectable()
    class B {
      constructor(readonly a: A) {}
    }
    const broker = createBroker();
    broker.container.register("b", B);
    expect(() => broker.register(A)).toThrow(/^A: .*cycle: A -> b -> A/);

    broker.container.register("b", { useClass: delay(() => B) });
    const a = broker.register(A).container.resolve(A);
    expect((a.b as B).a).toBe(a);
  });
});

describe("@InjectClient", () => {
  @Service({ name: "users", version: 2 })
  class Users {
    @Action()
    whoami(@Meta("user") user: string) {
      return user;
    }
  }
  @injectable()
  class Directory {
    constructor(@InjectClient(() => Users) readonly users: Client<Users>) {}
  }
  @Service("posts")
  class Posts {
    constructor(
      readonly directory: Directory,
      @InjectClient("v2.users") readonly users: Client<Users>,
    ) {}
    @Action()
    authors() {
      return Promise.all([this.users.whoami({}), this.directory.users.whoami({})]);
    }
  }

  it("works in services and in providers, and carries the handler's meta", async () => {
    await serve(Users, { transporter: "memory" });
    const broker = await serve(Posts, { transporter: "memory" });
    await broker.waitForServices("v2.users");
    expect(await broker.call("posts.authors", {}, { meta: { user: "u" } })).toEqual(["u", "u"]);
  });

  it("takes a stand-in that is registered under getClientToken", async () => {
    const parent = container.createChildContainer();
    parent.registerInstance(getClientToken(Users), { whoami: async () => "fake" });
    const broker = await serve(Posts, { container: parent });
    expect(await broker.call("posts.authors")).toEqual(["fake", "fake"]);
  });

  it("says what to do outside a broker's container", () => {
    expect(() => container.resolve(Directory)).toThrow("broker.container");
  });

  it("lets Nest build the same class", async () => {
    const users = { whoami: async () => "nest" };
    const app = await Test.createTestingModule({
      providers: [Posts, Directory, { provide: getClientToken("v2.users"), useValue: users }],
    }).compile();
    expect(await app.get(Posts).authors()).toEqual(["nest", "nest"]);
  });

  const file = (own: string, other: string, parameter: string) => `
      import { Action, type Client, InjectClient, Service } from "isomerjs";
      import { ${other} } from "${other}";
      export const both = () => [${own}, ${other}];
      @Service("${own}") export class ${own} {
        constructor(${parameter}) {}
        @Action() async hit(params: { n: number }) {
          return "${own}" + (params.n > 0 ? await this.other.hit({ n: params.n - 1 }) : "");
        }
      }`;

  describe.each([
    ["tsc", tsc()],
    ["swc", swc],
  ])("in files that import each other, compiled by %s", (_, compile) => {
    it("works lazily", async () => {
      const { both } = load(compile, {
        A: file("A", "B", "@InjectClient(() => B) private other: Client<B>"),
        B: file("B", "A", "@InjectClient(() => A) private other: Client<A>"),
      });
      expect(await (await serve(both())).call("A.hit", { n: 2 })).toBe("ABA");
    });
  });

  it("is the fix that is named when such files inject each other directly", () => {
    const { both } = load(tsc(), {
      A: file("A", "B", "private other: B"),
      B: file("B", "A", "private other: A"),
    });
    expect(() => createBroker().register(...both())).toThrow(
      /^A: .*"A" constructor.*"B" constructor.*\n.*import each other.*@InjectClient/,
    );
  });
});

describe("disposal", () => {
  let log: string[];
  beforeEach(() => (log = []));

  class Socket {
    async dispose() {
      await new Promise(setImmediate);
      log.push("socket");
    }
  }
  @injectable()
  class Pool {
    constructor(readonly socket: Socket) {}
    dispose() {
      log.push("pool");
    }
  }
  @injectable()
  class Repository {
    constructor(readonly pool: Pool) {}
  }
  @Service("app")
  class App {
    constructor(readonly repository: Repository) {}
    stopped() {
      log.push("stopped");
    }
  }

  it("comes after the stopped hooks, once, and each object before its dependencies", async () => {
    const broker = await serve(App);
    await broker.stop();
    await broker.stop();
    expect(log).toEqual(["stopped", "pool", "socket"]);
    await expect(broker.start()).rejects.toThrow("cannot start again");
  });

  it("goes on past a provider that fails", async () => {
    @injectable()
    class Broken extends Pool {
      dispose() {
        throw new Error("stuck");
      }
    }
    const parent = container.createChildContainer().register(Pool, Broken);
    await (await serve(App, { container: parent })).stop();
    expect(log).toEqual(["stopped", "socket"]);
  });

  it("leaves a parent's singleton to the last broker that uses it, and never hands it out again", async () => {
    const parent = container
      .createChildContainer()
      .registerSingleton(Pool)
      .registerSingleton(Repository);
    const first = await serve(App, { container: parent });
    const second = await serve(App, { container: parent });
    const { pool } = parent.resolve(Repository);
    await first.stop();
    expect(log).toEqual(["stopped"]);
    await second.stop();
    expect(log).toEqual(["stopped", "stopped", "pool", "socket"]);
    const third = await serve(App, { container: parent });
    expect(third.container.resolve(App).repository.pool).not.toBe(pool);
  });

  it("leaves alone what the application built, and the broker can then start again", async () => {
    const parent = container.createChildContainer().registerSingleton(Pool);
    parent.resolve(Pool);
    const broker = await serve(App, { container: parent });
    await broker.stop();
    expect(log).toEqual(["stopped"]);
    await broker.start();
    expect(broker.container.resolve(Repository).pool).toBe(parent.resolve(Pool));
  });
});

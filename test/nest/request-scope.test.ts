import {
  Catch,
  Controller,
  createParamDecorator,
  Inject,
  Injectable,
  Scope,
  UseFilters,
  UseGuards,
} from "@nestjs/common";
import { APP_GUARD, APP_INTERCEPTOR, ContextIdFactory, ModuleRef, REQUEST } from "@nestjs/core";
import {
  Action,
  Cache,
  Context,
  Event,
  Fallback,
  type Next,
  Service,
  UseInterceptors,
} from "isomerjs";
import { map } from "rxjs";
import { recordingLogger } from "../support";
import { useApps } from "./apps";

const apps = useApps();
const as = (user: string) => ({ meta: { user } });

@Injectable({ scope: Scope.REQUEST })
class Session {
  readonly notes: string[] = [];
  constructor(@Inject(REQUEST) readonly ctx: Context) {}

  get user() {
    return this.ctx.meta.user as string;
  }
}

@Injectable({ scope: Scope.REQUEST })
class SessionGuard {
  constructor(private readonly session: Session) {}

  canActivate() {
    this.session.notes.push("guard");
    return this.session.user !== "eve";
  }
}

test.each(["providers", "controllers"])(
  "a dependant of a request-scoped provider in %s is built for each call and event",
  async (list) => {
    const instances = new Set<object>();
    @Service("me")
    @Controller()
    class Me {
      constructor(private readonly session: Session) {}

      @Action()
      @Event("visit")
      async who(ctx: Context) {
        instances.add(this);
        await new Promise(setImmediate);
        return this.session.ctx === ctx && this.session.user;
      }
    }
    const { broker } = await apps.context(
      list === "providers"
        ? { providers: [Session, Me] }
        : { providers: [Session], controllers: [Me] },
    );
    const users = ["a", "b", "c"];
    expect(await Promise.all(users.map((u) => broker.call("me.who", {}, as(u))))).toEqual(users);
    await broker.emit("visit");
    await broker.idle();
    expect(instances.size).toBe(4);
  },
);

test("guards, Isomer's interceptors, ModuleRef and the service share one scope", async () => {
  const noting = (label: string) => {
    @Injectable()
    class Noting {
      constructor(private readonly session: Session) {}
      appliesTo() {
        return label !== "never";
      }
      intercept(ctx: Context, next: Next) {
        this.session.notes.push(label);
        return next(ctx);
      }
    }
    return Noting;
  };
  @Service("me")
  class Me {
    constructor(
      private readonly session: Session,
      private readonly moduleRef: ModuleRef,
    ) {}

    @Action()
    @UseGuards(SessionGuard)
    @UseInterceptors(noting("own"), noting("never"))
    async notes(ctx: Context) {
      const same = await this.moduleRef.resolve(Session, ContextIdFactory.getByRequest(ctx));
      return same === this.session && same.notes;
    }
  }
  const { broker } = await apps.context(
    { providers: [Session, Me] },
    { interceptors: [noting("broker")] },
  );
  for (const user of ["a", "b"]) {
    expect(await broker.call("me.notes", {}, as(user))).toEqual(["broker", "guard", "own"]);
  }
  await expect(broker.call("me.notes", {}, as("eve"))).rejects.toMatchObject({ code: 403 });
});

test("request-scoped global enhancers apply to a singleton, which keeps its hooks", async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Sign {
    constructor(private readonly session: Session) {}
    intercept(_: unknown, next: any) {
      return next.handle().pipe(map((result) => `${result} for ${this.session.user}`));
    }
  }
  @Service("count")
  class Count {
    n = 0;
    started() {
      this.n = 10;
    }
    @Action()
    next() {
      return ++this.n;
    }
  }
  const { broker } = await apps.context({
    providers: [
      Session,
      Count,
      { provide: APP_GUARD, useClass: SessionGuard },
      { provide: APP_INTERCEPTOR, useClass: Sign },
    ],
  });
  expect(await broker.call("count.next", {}, as("a"))).toBe("11 for a");
  await expect(broker.call("count.next", {}, as("eve"))).rejects.toMatchObject({ code: 403 });
  expect(await broker.call("count.next", {}, as("b"))).toBe("12 for b");
});

test.each([
  ["transient", Scope.TRANSIENT],
  ["request-scoped", Scope.REQUEST],
])("a %s guard is fully built, also on a factory's service", async (_, scope) => {
  @Injectable({ scope })
  class Guard {
    verdict = true;
    canActivate(context: any) {
      return this.verdict && context.switchToRpc().getData().pass;
    }
  }
  @Service("a")
  @UseGuards(Guard)
  class A {
    @Action()
    run() {
      return "ran";
    }
  }
  for (const provider of [A, { provide: A, useFactory: () => new A() }]) {
    const { broker } = await apps.context({ providers: [provider] });
    expect(await broker.call("a.run", { pass: true })).toBe("ran");
    await expect(broker.call("a.run", { pass: false })).rejects.toMatchObject({ code: 403 });
  }
});

test("fallbacks, hooks and cache callbacks have the call's instance as this", async () => {
  @Service("me")
  class Me {
    constructor(readonly session: Session) {}

    @Action()
    @Fallback("excuse")
    fail() {
      throw new Error("down");
    }

    @Action({ hooks: { after: "sign" } })
    @Cache({
      keygen(this: any) {
        return this.session.user;
      },
    })
    cached() {
      return "result";
    }

    excuse(_ctx: Context, error: Error) {
      return `${error.message}, sorry ${this.session.user}`;
    }

    sign(_ctx: Context, result: string) {
      return `${result} of ${this.session.user}`;
    }
  }
  const { broker } = await apps.context({ providers: [Session, Me] }, { cacher: "memory" });
  for (const user of ["a", "b", "a"]) {
    expect(await broker.call("me.fail", {}, as(user))).toBe(`down, sorry ${user}`);
    expect(await broker.call("me.cached", {}, as(user))).toBe(`result of ${user}`);
  }
});

test("a request-scoped service or a custom parameter is cached only by a key that names the caller", async () => {
  let runs = 0;
  const User = createParamDecorator((_, host) => host.switchToRpc().getContext().meta.user);
  @Service("me")
  class Me {
    private readonly user: string;
    constructor(session: Session) {
      this.user = session.user;
    }
    @Action() @Cache() unkeyed() {
      return `${this.user} ${++runs}`;
    }
    @Action() @Cache({ vary: ["#user"] }) keyed() {
      return `${this.user} ${++runs}`;
    }
  }
  @Service("you")
  class You {
    @Action() @Cache() get(@User() user: string) {
      return `${user} ${++runs}`;
    }
  }
  const { broker } = await apps.context({ providers: [Session, Me, You] }, { cacher: "memory" });
  const answers: unknown[] = [];
  for (const action of ["me.unkeyed", "me.keyed", "you.get"]) {
    for (const user of "aba") answers.push(await broker.call(action, {}, as(user)));
  }
  expect(answers.join()).toBe("a 1,b 2,a 3,a 4,b 5,a 4,a 6,b 7,a 8");
});

test("an interceptor that passes on copies of the context gets an instance for each", async () => {
  const intercept = (ctx: Context, next: Next) => Promise.all([next(ctx.copy()), next(ctx.copy())]);
  @Service("me")
  class Me {
    constructor(private readonly session: Session) {}

    @Action()
    @UseInterceptors({ intercept })
    note() {
      return [this.session.notes.push("x"), this.session.user];
    }
  }
  const { broker } = await apps.context({ providers: [Session, Me] });
  expect(await broker.call("me.note", {}, as("a"))).toEqual([
    [1, "a"],
    [1, "a"],
  ]);
});

test("a constructor that throws fails that call alone, through the filters", async () => {
  @Catch(RangeError)
  class Filter {
    catch(error: Error) {
      return `caught ${error.message}`;
    }
  }
  @Service("me")
  @UseFilters(Filter)
  class Me {
    constructor(session: Session) {
      if (session.user === "eve") throw new RangeError("eve");
    }
    @Action()
    run() {
      return "ran";
    }
  }
  const { broker } = await apps.context({ providers: [Session, Me] });
  expect(await broker.call("me.run", {}, as("eve"))).toBe("caught eve");
  expect(await broker.call("me.run", {}, as("a"))).toBe("ran");
});

test("a request-scoped service is told that its hooks do not run", async () => {
  const started = jest.fn();
  @Service("me")
  @Injectable({ scope: Scope.REQUEST })
  class Me {
    started() {
      started();
    }
  }
  const logger = recordingLogger();
  await apps.context({ providers: [Me] }, { logger });
  expect(started).not.toHaveBeenCalled();
  expect(logger.lines.join()).toContain("Me is request-scoped, so its 'started' hook never runs");
});

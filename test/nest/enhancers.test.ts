import {
  type ArgumentsHost,
  type CallHandler,
  Catch,
  Controller,
  createParamDecorator,
  type ExecutionContext,
  Injectable,
  NotFoundException,
  ParseIntPipe,
  SetMetadata,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
} from "@nestjs/common";
import { APP_FILTER, APP_GUARD, BaseExceptionFilter, Reflector } from "@nestjs/core";
import { BaseRpcExceptionFilter, Payload, RpcException } from "@nestjs/microservices";
import { Transform } from "class-transformer";
import { IsInt, IsString } from "class-validator";
import {
  Action,
  Cache,
  Context,
  Ctx,
  Event,
  Fallback,
  Header,
  MoleculerClientError,
  type Next,
  Params,
  Service,
  UseInterceptors as UseIsomerInterceptors,
} from "isomerjs";
import { EMPTY, map, of, retry, throwError } from "rxjs";
import { deferred, recordingLogger, until } from "../support";
import { useApps } from "./apps";

const apps = useApps();
const admin = { headers: { role: "admin" } };
const failure = (call: Promise<unknown>) =>
  call.then(
    () => "no failure",
    (error) => error,
  );

class Query {
  @IsInt() id!: number;
}

@Injectable()
class RoleGuard {
  constructor(private readonly reflector: Reflector) {}

  async canActivate(context: ExecutionContext) {
    const role = this.reflector.get("role", context.getHandler()) ?? "admin";
    return context.switchToRpc().getContext<Context>().headers.role === role;
  }
}

describe("guards", () => {
  test("see an rpc context with the params, the Context, the class and the method", async () => {
    let seen!: ExecutionContext;
    @Service("a")
    class A {
      @Action()
      @UseGuards({ canActivate: (context) => of(Boolean((seen = context))) })
      run(ctx: Context) {
        return seen.switchToRpc().getContext() === ctx;
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    expect(await broker.call("a.run", { id: 1 })).toBe(true);
    expect(seen.getType()).toBe("rpc");
    expect(seen.switchToRpc().getData()).toEqual({ id: 1 });
    expect(seen.getClass()).toBe(A);
    expect(seen.getHandler()).toBe(A.prototype.run);
  });

  test("refuse with 403 before validation, the fallback, the cache and a shared run", async () => {
    const gate = deferred();
    let runs = 0;
    @Service("vault")
    class Vault {
      @Action()
      @Cache()
      @Fallback(() => "fallback")
      @UseGuards(RoleGuard)
      async read(_query: Query) {
        runs++;
        await gate.promise;
        return "secret";
      }
    }
    const { broker } = await apps.context({ providers: [Vault] }, { cacher: "memory" });
    const read = (params: unknown, options?: object) => broker.call("vault.read", params, options);
    const forbidden = { code: 403, message: "Forbidden resource", retryable: false };

    expect(await failure(read({ id: "x" }))).toMatchObject(forbidden);
    expect(await failure(read({ id: "x" }, admin))).toMatchObject({ code: 422 });
    const shared = [read({ id: 1 }, admin), read({ id: 1 }, admin)];
    await until(() => runs === 1);
    expect(await failure(read({ id: 1 }))).toMatchObject(forbidden);
    gate.resolve();
    expect(await Promise.all(shared)).toEqual(["secret", "secret"]);
    expect(await failure(read({ id: 1 }))).toMatchObject(forbidden);
    expect(await read({ id: 1 }, admin)).toBe("secret");
    expect(runs).toBe(1);
  });

  @Service("docs")
  @Controller()
  class Docs {
    @Action()
    @SetMetadata("role", "editor")
    @UseGuards(RoleGuard)
    edit() {
      return "edited";
    }
  }
  @Service("docs")
  class NewDocs extends Docs {
    override edit() {
      return "edited";
    }
  }

  test.each([
    ["a controller", { controllers: [Docs] }],
    ["a provider under another token", { providers: [{ provide: "D", useClass: Docs }] }],
    ["a value", { providers: [{ provide: "D", useValue: new Docs() }] }],
    ["a factory's result", { providers: [{ provide: "D", useFactory: () => new Docs() }] }],
    ["an overriding method", { providers: [NewDocs] }],
  ])("hold for %s", async (_, metadata) => {
    const { broker } = await apps.context(metadata);
    expect(await failure(broker.call("docs.edit", {}, admin))).toMatchObject({ code: 403 });
    expect(await broker.call("docs.edit", {}, { headers: { role: "editor" } })).toBe("edited");
  });

  test.each(["APP_GUARD", "useGlobalGuards"])("from %s cover actions and events", async (way) => {
    const heard: unknown[] = [];
    @Service("a")
    class A {
      @Action()
      run() {}

      @Event("note")
      onNote(note: unknown) {
        heard.push(note);
      }
    }
    const global = way === "APP_GUARD" ? [{ provide: APP_GUARD, useClass: RoleGuard }] : [];
    const { broker } = await apps.http({ providers: [A, ...global] }, {}, (app) => {
      if (global.length === 0) app.useGlobalGuards(new RoleGuard(new Reflector()));
    });
    expect(await failure(broker.call("a.run"))).toMatchObject({ code: 403 });
    await broker.emit("note", "refused");
    await broker.emit("note", "allowed", admin);
    await broker.idle();
    expect(heard).toEqual(["allowed"]);
  });

  test("a call that times out in a guard never reaches its handler", async () => {
    const verdict = deferred<boolean>();
    const handler = jest.fn();
    @Service("a")
    class A {
      @Action()
      @UseGuards({ canActivate: () => verdict.promise })
      run() {
        handler();
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    expect(await failure(broker.call("a.run", {}, { timeout: 5 }))).toMatchObject({ code: 504 });
    verdict.resolve(true);
    await broker.idle();
    expect(handler).not.toHaveBeenCalled();
  });
});

test("the steps run in Nest's order, with Isomer's interceptors around and within", async () => {
  const steps: string[] = [];
  const isomer = (label: string) => ({
    intercept: (ctx: Context, next: Next) => (steps.push(label), next(ctx)),
  });
  const guard = (label: string) => ({ canActivate: () => steps.push(label) > 0 });
  @Service("a")
  @UseIsomerInterceptors(isomer("service interceptor"))
  @UseGuards(guard("class guard"))
  class A {
    @Action()
    @UseGuards(guard("method guard"))
    @UsePipes({ transform: (value) => (steps.push("pipe"), value) })
    @UseInterceptors({ intercept: (_, next) => (steps.push("Nest interceptor"), next.handle()) })
    run(_params: object) {
      steps.push("handler");
    }
  }
  const { broker } = await apps.context(
    { providers: [A, { provide: APP_GUARD, useValue: guard("global guard") }] },
    { interceptors: [isomer("broker interceptor")] },
  );
  await broker.call("a.run");
  expect(steps.join(", ")).toBe(
    "broker interceptor, global guard, class guard, method guard, Nest interceptor, pipe, service interceptor, handler",
  );
});

describe("pipes", () => {
  test("reach @Params parameters alone, and leave the caller's object as it is", async () => {
    const seen: unknown[] = [];
    @Service("a")
    class A {
      @Action()
      @UsePipes(ParseIntPipe, { transform: (value, metadata) => (seen.push(metadata), value) })
      @Fallback(() => "fallback")
      sum(@Params("a") a: number, @Params("deep.b") b: number, @Header("unit") unit: string) {
        return `${a + b} ${unit}`;
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    const params = Object.freeze({ a: "1", deep: Object.freeze({ b: "2" }) });
    expect(await broker.call("a.sum", params, { headers: { unit: "m" } })).toBe("3 m");
    expect(seen).toEqual([
      { type: "body", metatype: Number, data: "a" },
      { type: "body", metatype: Number, data: "deep.b" },
    ]);
    expect(await failure(broker.call("a.sum", { a: "x" }))).toMatchObject({ code: 400 });
  });

  class Search {
    @IsInt() limit = 20;
    @Transform(({ value }) => `#${value}`) @IsString() tag!: string;
  }
  @Service("posts")
  class Posts {
    @Action()
    find(search: Search) {
      return { isInstance: search instanceof Search, ...search };
    }
  }
  const withPipe = async (pipe: ValidationPipe, options = {}) =>
    (await apps.http({ providers: [Posts] }, options, (app) => app.useGlobalPipes(pipe))).broker;

  test.each([{}, { transform: true }, { whitelist: true }, { whitelist: true, transform: true }])(
    "ValidationPipe(%j) refuses in its own words, and the DTO is built once",
    async (options) => {
      const broker = await withPipe(new ValidationPipe(options));
      expect(await broker.call("posts.find", { tag: "a", extra: 1 })).toEqual({
        isInstance: true,
        limit: 20,
        tag: "#a",
      });
      expect(await failure(broker.call("posts.find", { tag: "a", limit: "5" }))).toMatchObject({
        code: 400,
        data: { message: ["limit must be an integer number"] },
      });
    },
  );

  test("ValidationPipe sees unknown properties", async () => {
    const broker = await withPipe(
      new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true }),
    );
    expect(await failure(broker.call("posts.find", { tag: "a", extra: 1 }))).toMatchObject({
      data: { message: ["property extra should not exist"] },
    });
  });

  test("ValidationPipe builds the DTO where Isomer's validation is off", async () => {
    const broker = await withPipe(new ValidationPipe({ transform: true }), { validation: false });
    expect(await broker.call("posts.find", { tag: "a" })).toMatchObject({ tag: "#a", limit: 20 });
  });

  test("ValidationPipe may convert before Isomer checks", async () => {
    const transformOptions = { enableImplicitConversion: true };
    @Service("a")
    class A {
      @Action()
      @UsePipes(new ValidationPipe({ transform: true, transformOptions }))
      run(query: Query) {
        return query.id;
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    expect(await broker.call("a.run", { id: "5" })).toBe(5);
  });

  test("a decorator from createParamDecorator gives its value, never the caller's params", async () => {
    const From = createParamDecorator(
      (key: string, context) => context.switchToRpc().getContext<Context>().meta[key],
    );
    @Service("a")
    class A {
      @Action()
      run(@From("user") user: Query, @Ctx() @From("level", ParseIntPipe) level: number) {
        return [user, level];
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    const meta = { user: { id: 1 }, level: "3" };
    expect(await broker.call("a.run", { id: "forged" }, { meta })).toEqual([{ id: 1 }, 3]);
  });

  test("a key in @Payload alone is refused, not ignored", async () => {
    @Service("a")
    class A {
      @Action()
      run(@Payload("id") id: number) {
        return id;
      }
    }
    await expect(apps.context({ providers: [A] })).rejects.toThrow(/A\.run.*@Params\("id"\)/);
  });

  test("those in @Payload apply to their parameter", async () => {
    @Service("a")
    class A {
      @Action()
      run(@Payload(ParseIntPipe) @Params("id") id: number, @Params("code") code: string) {
        return [id, code];
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    expect(await broker.call("a.run", { id: "1", code: "2" })).toEqual([1, "2"]);
    await expect(broker.call("a.run", { id: "x" })).rejects.toMatchObject({ code: 400 });
  });
});

describe("Nest's interceptors", () => {
  test("shape each caller's result, also from the cache", async () => {
    let runs = 0;
    @Injectable()
    class Envelope {
      intercept(context: ExecutionContext, next: CallHandler) {
        const ctx = context.switchToRpc().getContext<Context>();
        return next.handle().pipe(map((data) => ({ data, cached: ctx.cachedResult })));
      }
    }
    @Service("a")
    @UseInterceptors(Envelope)
    class A {
      @Action()
      @Cache()
      run() {
        return ++runs;
      }
    }
    const { broker } = await apps.context({ providers: [A] }, { cacher: "memory" });
    expect(await broker.call("a.run")).toEqual({ data: 1, cached: false });
    expect(await broker.call("a.run")).toEqual({ data: 1, cached: true });
  });

  test("may retry, and the pipes then start from the same params", async () => {
    let runs = 0;
    @Service("a")
    class A {
      @Action()
      @UseInterceptors({ intercept: (_, next) => next.handle().pipe(retry(2)) })
      @UsePipes({ transform: (n: number) => n * 2 })
      run(@Params("n") n: number) {
        if (++runs < 3) throw new Error("not yet");
        return n;
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    expect(await broker.call("a.run", { n: 1 })).toBe(2);
  });

  test("a handler may return an observable", async () => {
    @Service("a")
    class A {
      @Action() now() {
        return of(1, 2);
      }
      @Action() async later() {
        return of(3);
      }
      @Action() none() {
        return EMPTY;
      }
      @Action() async fail() {
        return throwError(() => new NotFoundException());
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    const results = ["now", "later", "none"].map((name) => broker.call(`a.${name}`));
    expect(await Promise.all(results)).toEqual([2, 3, undefined]);
    expect(await failure(broker.call("a.fail"))).toMatchObject({ code: 404 });
  });
});

describe("exceptions", () => {
  const EXCEPTIONS: Record<string, [() => Error, object]> = {
    http: [() => new NotFoundException("No such post"), { code: 404, message: "No such post" }],
    text: [() => new RpcException("Out of stock"), { code: 500, message: "Out of stock" }],
    object: [
      () => new RpcException({ status: 409, message: "Taken", id: 3 }),
      { code: 409, message: "Taken", data: { id: 3 } },
    ],
    wrapped: [
      () => new RpcException(new NotFoundException("Gone")),
      { code: 404, message: "Gone" },
    ],
    isomer: [() => new MoleculerClientError("Own", 402, "PAY"), { code: 402, type: "PAY" }],
  };
  const raise = (kind: string) => {
    throw EXCEPTIONS[kind]![0]();
  };

  @Service("fail")
  class Fail {
    @Action() now(@Params("kind") kind: string) {
      raise(kind);
    }
    @Action() async later(@Params("kind") kind: string) {
      raise(kind);
    }

    @Action()
    @UseGuards({ canActivate: (context) => raise(context.switchToRpc().getData().kind) })
    guard() {}

    @Action()
    @UseIsomerInterceptors({ intercept: (ctx: Context<any>) => raise(ctx.params.kind) })
    interceptor() {}
  }

  test("keep their status and message, here and on another node", async () => {
    const options = { transporter: "memory", namespace: "nest-exceptions" };
    const here = await apps.context({ providers: [Fail] }, { ...options, nodeID: "here" });
    const there = await apps.context({}, { ...options, nodeID: "there" });
    await there.broker.waitForServices("fail");
    for (const { broker } of [here, there]) {
      for (const action of ["now", "later", "guard", "interceptor"]) {
        for (const [kind, [, expected]] of Object.entries(EXCEPTIONS)) {
          const error = await failure(broker.call(`fail.${action}`, { kind }));
          expect(error).toMatchObject({ ...expected, retryable: false });
        }
      }
    }
  });

  test("keep them from a broker-wide interceptor too", async () => {
    const intercept = () => Promise.reject(new UnauthorizedException());
    const { broker } = await apps.context({ providers: [Fail] }, { interceptors: [{ intercept }] });
    expect(await failure(broker.call("fail.now"))).toMatchObject({ code: 401 });
  });

  describe("filters", () => {
    const notFound = { code: 404, message: "No such post" };
    async function outcome(react: (error: any, host: ArgumentsHost) => unknown, kind = "http") {
      @Catch(NotFoundException)
      class Filter {
        catch = react;
      }
      @Service("a")
      class A {
        @Action()
        @UseFilters(new Filter())
        run() {
          raise(kind);
        }
      }
      const { broker } = await apps.context({ providers: [A] });
      return broker.call("a.run", { id: 1 }).catch((error) => error);
    }

    test("may answer", async () => {
      expect(await outcome((_, host) => [host.getType(), host.switchToRpc().getData()])).toEqual([
        "rpc",
        { id: 1 },
      ]);
      expect(await outcome(() => of(0))).toBe(0);
    });

    test("may replace the error", async () => {
      const replaced = { code: 401 };
      expect(await outcome(() => Promise.reject(new UnauthorizedException()))).toMatchObject(
        replaced,
      );
      expect(await outcome(() => new UnauthorizedException())).toMatchObject(replaced);
      expect(await outcome(() => throwError(() => ({ status: 401 })))).toMatchObject(replaced);
    });

    test("leave the error if they return nothing, or catch another class", async () => {
      expect(await outcome(async () => {})).toMatchObject(notFound);
      expect(await outcome(() => "answer", "text")).toMatchObject({ message: "Out of stock" });
    });

    test("may extend BaseRpcExceptionFilter", async () => {
      const providers = [Fail, { provide: APP_FILTER, useValue: new BaseRpcExceptionFilter() }];
      const { broker } = await apps.context({ providers });
      expect(await failure(broker.call("fail.now", { kind: "object" }))).toMatchObject({
        code: 409,
        message: "Taken",
      });
    });

    test("a global one that is written for HTTP does not hide the error", async () => {
      @Catch()
      class ForHttp extends BaseExceptionFilter {}
      const logger = recordingLogger();
      const { broker } = await apps.http(
        { providers: [Fail, { provide: APP_FILTER, useClass: ForHttp }] },
        { logger },
      );
      for (let n = 0; n < 2; n++) {
        expect(await failure(broker.call("fail.now", { kind: "http" }))).toMatchObject(notFound);
      }
      expect(logger.lines.filter((line) => line.includes("exception filter"))).toHaveLength(1);
    });
  });
});

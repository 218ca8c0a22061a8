import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import { ReadableStream } from "node:stream/web";
import {
  ClassSerializerInterceptor,
  Inject,
  Injectable,
  ParseArrayPipe,
  Scope,
  StreamableFile,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
} from "@nestjs/common";
import { ContextIdFactory, REQUEST } from "@nestjs/core";
import { CONTEXT, Ctx as NestCtx, Payload, type RequestContext } from "@nestjs/microservices";
import { Exclude, Transform, Type } from "class-transformer";
import { IsInt, IsString, ValidateNested } from "class-validator";
import { Action, Context, Service } from "isomerjs";
import { delay } from "rxjs";
import { recordingLogger } from "../support";
import { useApps } from "./apps";

const apps = useApps();

describe("the verdict of a ValidationPipe stands", () => {
  class Address {
    @IsString({ always: true }) city!: string;
  }
  class User {
    @IsInt({ groups: ["update"] }) id!: number;
    @Transform(({ value }) => `#${value}`) @IsString({ always: true }) name!: string;
    @ValidateNested({ always: true }) @Type(() => Address) address?: Address;
  }
  class Subclass extends ValidationPipe {
    #isOn = true;
    override transform(value: unknown, metadata: any) {
      return this.#isOn ? super.transform(value, metadata) : Promise.reject(new Error("off"));
    }
  }
  async function withPipe(pipe: ValidationPipe) {
    @Service("users")
    class Users {
      @Action()
      @UsePipes(pipe)
      save(user: User) {
        return user;
      }
    }
    const { broker } = await apps.context({ providers: [Users] }, { strict: true });
    return (params: object) => broker.call("users.save", params);
  }
  const user = (fields: object) => Object.assign(Object.create(User.prototype), fields);

  test.each([
    new ValidationPipe({ groups: ["create"] }),
    new ValidationPipe({ groups: ["create"], transform: true }),
    new ValidationPipe({ skipMissingProperties: true }),
    new ValidationPipe({ skipUndefinedProperties: true, whitelist: true }),
    new ValidationPipe({ strictGroups: true }),
    new Subclass({ skipMissingProperties: true, transform: true }),
  ])("and the DTO is built once, without unknown fields (%#)", async (pipe) => {
    const save = await withPipe(pipe);
    const address = Object.assign(new Address(), { city: "Graz" });
    const given = { name: "a", admin: true, address: { city: "Graz", extra: 1 } };
    expect(await save(given)).toStrictEqual(user({ name: "#a", address }));
    await expect(save({ name: "a", address: { city: 5 } })).rejects.toMatchObject({ code: 400 });
  });

  test("a field that its whitelist removes stays removed", async () => {
    const save = await withPipe(new ValidationPipe({ groups: ["create"], whitelist: true }));
    expect(await save({ id: "unchecked", name: "a" })).toStrictEqual(user({ name: "#a" }));
  });

  test("with transformOptions, a @Transform runs once", async () => {
    const transformOptions = { enableImplicitConversion: true };
    const save = await withPipe(new ValidationPipe({ transformOptions }));
    expect(await save({ id: "5", name: "a" })).toStrictEqual(user({ id: 5, name: "#a" }));
  });
});

test("only a parameter that no pipe checks is reported as not validated", async () => {
  class Line {
    @IsInt() id!: number;
  }
  @Service("a")
  @UsePipes(new ValidationPipe())
  class A {
    @Action()
    list(@Payload(new ParseArrayPipe({ items: Line })) _lines: Line[]) {}

    @Action()
    @UsePipes({ transform: (value) => value })
    own(_line: Partial<Line>) {}

    @Action()
    @UsePipes(new ValidationPipe({ expectedType: Line }))
    expected(_line: Partial<Line>) {}

    @Action()
    @UsePipes(new ValidationPipe({ skipMissingProperties: true }))
    patch(_line: Line) {}

    @Action()
    skipped(_lines: Line[]) {}
  }
  const logger = recordingLogger();
  const { broker } = await apps.context({ providers: [A] }, { logger, logLevel: "warn" });
  expect(logger.lines.map((line) => line.match(/\bA\.\w+/g))).toEqual([["A.skipped"]]);
  for (const name of ["list", "expected", "patch"]) {
    const params = name === "list" ? [{ id: "x" }] : { id: "x" };
    await expect(broker.call(`a.${name}`, params)).rejects.toMatchObject({ code: 400 });
  }
});

describe("under ClassSerializerInterceptor", () => {
  class Account {
    name = "ada";
    @Exclude() password = "secret";
  }
  const bytes = () => Readable.from(["a", "b"], { objectMode: false });
  @Service("files")
  @UseInterceptors(ClassSerializerInterceptor)
  class Files {
    @Action() readable() {
      return bytes();
    }
    @Action() file() {
      return new StreamableFile(bytes());
    }
    @Action() blob() {
      return new Blob(["ab"]);
    }
    @Action() webBytes() {
      return Readable.toWeb(bytes());
    }
    @Action() objects() {
      return Readable.from([new Account()]);
    }
    @Action() async *generator() {
      yield new Account();
    }
    @Action() webObjects() {
      return ReadableStream.from([new Account()]);
    }
    @Action() one() {
      return new Account();
    }
    @Action() nested() {
      return { files: [bytes()] };
    }
    @Action()
    @UseInterceptors({ intercept: (_, next) => next.handle().pipe(delay(50)) })
    missing() {
      return createReadStream(`${__filename}.missing`);
    }
  }
  // A caller on the same node gets the result itself.
  const chunksOf = async (result: any) =>
    Readable.from(result.getStream?.() ?? result.stream?.() ?? result).toArray();

  test("every kind of stream arrives, here and on another node, without excluded fields", async () => {
    const options = { transporter: "memory", namespace: "nest-streams" };
    const here = await apps.context({ providers: [Files] }, { ...options, nodeID: "here" });
    const there = await apps.context({}, { ...options, nodeID: "there" });
    await there.broker.waitForServices("files");
    for (const { broker } of [here, there]) {
      const read = async (name: string) => chunksOf(await broker.call(`files.${name}`));
      for (const name of ["readable", "file", "blob", "webBytes"])
        expect([name, Buffer.concat(await read(name)).toString()]).toEqual([name, "ab"]);
      for (const name of ["objects", "generator", "webObjects"])
        expect([name, await read(name)]).toEqual([name, [{ name: "ada" }]]);
      expect(await broker.call("files.one")).toEqual({ name: "ada" });
    }
  });

  test("a stream that fails or lies within a result gives an error", async () => {
    const { broker } = await apps.context({ providers: [Files] });
    await expect(broker.call("files.missing").then(chunksOf)).rejects.toThrow("ENOENT");
    await expect(broker.call("files.nested")).rejects.toThrow(/Files\.nested.*'files\.0'/);
  });
});

describe("REQUEST", () => {
  afterEach(() => ContextIdFactory.apply(undefined as never));

  test("has the payload of a ContextIdStrategy, and is that payload for what is durable", async () => {
    const trees = new Map<string, ReturnType<typeof ContextIdFactory.create>>();
    ContextIdFactory.apply({
      attach(contextId, request: any) {
        const { tenant } = request.getData();
        if (!trees.has(tenant)) trees.set(tenant, ContextIdFactory.create());
        return {
          resolve: ({ isTreeDurable }) => (isTreeDurable ? trees.get(tenant)! : contextId),
          payload: tenant === "b" ? { tenant, id: "taken" } : { tenant },
        };
      },
    });
    @Service("durable")
    @Injectable({ scope: Scope.REQUEST, durable: true })
    class Durable {
      calls = 0;
      constructor(@Inject(REQUEST) private readonly request: unknown) {}
      @Action() get() {
        return [this.request, ++this.calls];
      }
    }
    @Service("fresh")
    @Injectable({ scope: Scope.REQUEST })
    class Fresh {
      constructor(@Inject(REQUEST) private readonly request: any) {}
      @Action() get(ctx: Context) {
        const { request } = this;
        return [request.tenant, request instanceof Context, request.id === "taken", ctx.id];
      }
    }
    const { broker } = await apps.context({ providers: [Durable, Fresh] });
    const get = (name: string, tenant: string) => broker.call(`${name}.get`, { tenant });
    expect(await get("durable", "a")).toEqual([{ tenant: "a" }, 1]);
    expect(await get("durable", "c")).toEqual([{ tenant: "c" }, 1]);
    expect(await get("durable", "a")).toEqual([{ tenant: "a" }, 2]);
    const ownID = expect.not.stringContaining("taken");
    expect(await get("fresh", "a")).toEqual(["a", true, false, ownID]);
    expect(await get("fresh", "b")).toEqual(["b", true, true, ownID]);
  });

  test("can be read as a RequestContext, and Nest's @Ctx gives the context", async () => {
    @Service("a")
    class A {
      constructor(@Inject(CONTEXT) private readonly request: RequestContext) {}
      @Action() get(@NestCtx() context: unknown) {
        const { request } = this;
        return [request.pattern, request.data, request.getContext() === context];
      }
    }
    const { broker } = await apps.context({ providers: [A] });
    expect(await broker.call("a.get", { id: 1 })).toEqual(["a.get", { id: 1 }, true]);
  });
});

import { ServiceSchemaError } from "isomerjs";
import { createBroker } from "../decorators/brokers";
import { load, swc, tsc } from "../decorators/compilers";
import { recordingLogger } from "../support";

const PRELUDE = `
  import { Action, Context, Event, Header, Meta, Params, Service, Unchecked } from "isomerjs";
  import { Type } from "class-transformer";
  import { Allow, IsArray, IsInt, IsObject } from "class-validator";
  class Dto { @IsInt() id: number; }
  class Other { @IsInt() n: number; }
  class Bare { id: number; }
  class Typed { @IsArray() @Type(() => Dto) items: Dto[]; }
  class Declared { @IsObject() inner: Dto; }
  class Allowed { @Allow() @Type(() => Dto) inner: Dto; }`;

const classOf = (compile, body: string, decorator = "") =>
  load(compile, {
    main: `${PRELUDE} ${decorator} @Service("posts") export class Posts { ${body} }`,
  }).Posts;

function warningsFor(Posts, options = {}) {
  const logger = recordingLogger();
  createBroker({ logger, ...options }).register(Posts);
  return logger.lines.filter((line) => line.startsWith("warn"));
}

describe.each([
  ["tsc", tsc({ strict: true })],
  ["swc", swc],
])("compiled by %s", (_, compile) => {
  it.each([
    "(p: Dto[]) {}",
    "(p: readonly Dto[]) {}",
    "(p: Partial<Dto>) {}",
    `(p: Omit<Dto, "id">) {}`,
    "(p: Dto | Other) {}",
    "(p: Dto | undefined) {}",
    "(p: Bare) {}",
    "(ctx: Context<Dto>) { return ctx.params.id; }",
    `(@Params("items") items: Dto[]) {}`,
    `(@Meta("user") user: Dto) {}`,
  ])("save%s is warned of, refused if strict, and quiet with @Unchecked", (method) => {
    const Posts = classOf(compile, `@Action() save${method}`);
    expect(warningsFor(Posts)).toEqual([expect.stringMatching(/Posts\.save.*@Unchecked\(\)/)]);
    expect(() => warningsFor(Posts, { strict: true })).toThrow(ServiceSchemaError);
    const meant = classOf(compile, `@Action() @Unchecked() save${method}`);
    expect(warningsFor(meant, { strict: true })).toEqual([]);
  });

  it.each(["Typed", "Declared"])("%s, whose nested DTO is never checked, is warned of", (name) => {
    expect(warningsFor(classOf(compile, `@Action() save(p: ${name}) {}`))).toEqual([
      expect.stringMatching(`Posts.save: the rules of Dto .* ${name}.* @ValidateNested`),
    ]);
  });

  it("says nothing of parameters that are checked, or plainly are not", () => {
    const body = `
      @Action() a(p: Dto, @Params("id") id: number | string, ctx: Context) { return ctx.params; }
      @Action() b(p?: Allowed) {}
      @Action() c(@Params("id") id: number, @Params("at") at: Date, @Header() all: object) {}
      @Action() d(ctx: Context) { return ctx.nodeID; }
      @Action() e(bytes: Buffer) {}
      @Action({ params: [Dto] }) f(p: Dto[]) {}
      @Action({ params: Dto }) g(ctx: Context<Dto>) { return ctx.params; }
      @Action({ params: { id: "number" } }) h(p: { id: number }) {}
      @Action() i(@Params("items", [Dto]) items: Dto[]) {}`;
    expect(warningsFor(classOf(compile, body), { strict: true })).toEqual([]);
  });
});

describe("many unchecked handlers", () => {
  const body = `@Action() a(p: object) {} @Event("x") @Event("y") b(p: object) {}`;

  it("share one warning for their service", () => {
    expect(warningsFor(classOf(swc, body))).toEqual([
      expect.stringContaining("in Posts.a (parameter 1), Posts.b (parameter 1). "),
    ]);
  });

  it("are excused by @Unchecked on the class, or by turning validation off", () => {
    expect(warningsFor(classOf(swc, body, "@Unchecked()"))).toEqual([]);
    expect(warningsFor(classOf(swc, body), { validation: false })).toEqual([]);
  });
});

it("@Unchecked turns no validation off", async () => {
  const broker = createBroker().register(classOf(swc, `@Action() a(p: Dto) {}`, "@Unchecked()"));
  await broker.start();
  await expect(broker.call("posts.a", {})).rejects.toMatchObject({ code: 422 });
});

it.each([
  [`@Action({ params: [Bare] }) a(p: Bare[]) {}`, /Posts\.a.*Bare has no class-validator rules/],
  [`@Action() a(@Params("k", Bare) p: Bare) {}`, /Posts\.a.*Bare has no class-validator rules/],
  [`@Action() a(@Params("k", "number") p: number) {}`, /Posts\.a.*Give @Params a DTO class/],
  [`@Action() a(@Params("k", undefined) p: Bare) {}`, /Posts\.a.*undefined as its rules/],
])("%s is refused", (body, message) => {
  expect(() => warningsFor(classOf(swc, body))).toThrow(message);
});

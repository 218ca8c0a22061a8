import { ServiceSchemaError } from "isomerjs";
import { createBroker } from "./brokers";
import { load, swc, tsc } from "./compilers";

const IMPORTS = `
  import { Action, Cache, CacheEvict, Context, Event, Fallback, Header, InjectClient, Params, Retry,
    Service, Timeout, UseInterceptors } from "isomerjs";
  import { IsInt, ValidateNested } from "class-validator";
  import { inject, injectable } from "tsyringe";`;

function failure(source: string, compile = tsc(), others = {}): string {
  const { Posts } = load(compile, { main: IMPORTS + source, ...others });
  try {
    createBroker().register(Posts);
  } catch (error) {
    expect(error).toBeInstanceOf(ServiceSchemaError);
    return error.message;
  }
  throw new Error("The class was accepted.");
}

const posts = (body: string) => `@Service("posts") export class Posts { ${body} }`;

it.each([
  ["Service", `@Service export class Posts {}`],
  ["Action", posts(`@Action a() {}`)],
  ["Event", posts(`@Event a() {}`)],
  ["Cache", posts(`@Action() @Cache a() {}`)],
  ["Retry", `@Retry ${posts("")}`],
  ["Header", posts(`@Action() a(@Header all: object) {}`)],
])("@%s without parentheses is refused where no types are checked", (name, source) => {
  expect(() => load(swc, { main: IMPORTS + source })).toThrow(
    `Posts: @${name} lacks its parentheses`,
  );
});

it("an instance or a list in place of a class is refused", () => {
  const { Posts } = load(tsc(), { main: IMPORTS + posts("") });
  expect(() => createBroker().register(new Posts())).toThrow(/class Posts itself, not an instance/);
  expect(() => createBroker().register([Posts] as never)).toThrow(/an array.*one by one/);
});

describe("a mistake in a method fails the registration", () => {
  it.each([
    [`@Action("x") a() {} @Action("x") b() {}`, /Posts\.b: .*'x'.*Posts\.a/],
    [`@Action({ timout: 5 }) a() {}`, /Posts\.a: .*"timout".*Did you mean 'timeout'/],
    [`@Action("a b") a() {}`, /Posts\.a: .*white space/],
    [`@Action({ visibility: "secret" }) a() {}`, /Posts\.a: .*published, public/],
    [`@Action({ extra: { timeout: 1 } }) a() {}`, /Posts\.a: 'timeout' is an option/],
    [`@Action({ params: undefined }) a() {}`, /Posts\.a: 'params' .* undefined/],
    [`@Action() @Retry({ retrys: 1 }) a() {}`, /Posts\.a: '@Retry'.*Did you mean 'retries'/],
    [`@Action() @Timeout(-1) a() {}`, /Posts\.a: '@Timeout' must be .* but is -1/],
    [`@Action() @Timeout(undefined) a() {}`, /Posts\.a: @Timeout needs a value/],
    [`@Action() @Timeout(1) @Timeout(2) a() {}`, /Posts\.a: keep only one @Timeout/],
    [`@Action({ timeout: 1 }) @Timeout(2) a() {}`, /Posts\.a: both @Timeout and @Action/],
    [`@Action() @CacheEvict() a() {}`, /Posts\.a: @CacheEvict needs a value/],
    [`@Action() @Fallback("nope") a() {}`, /Posts\.a.*no method "nope"/],
    [`@Action() @UseInterceptors(undefined) a() {}`, /Posts\.a: @UseInterceptors got undefined/],
    [`@Action() static a() {}`, /Posts\.a: .*Remove 'static'/],
    [`@Action() a = () => 1;`, /Posts\.a: .*Write it as a method/],
    [`@Action() get a() { return 1; }`, /Posts\.a: .*accessor/],
    [`@Action() started() {}`, /Posts\.started: a lifecycle hook/],
    [`@Cache() a() {}`, /Posts\.a: .*Add @Action\(\)/],
    [`a(@Header("h") h: string) {}`, /Posts\.a: .*Add @Action\(\)/],
    [`@Action() a(p: object, second: string) {}`, /Posts\.a: nothing gives parameter 2/],
    [`@Action() a(@Params() @Header() p: object) {}`, /Posts\.a: parameter 1 has two/],
    [`@Action() a(@Header("") p: object) {}`, /Posts\.a: parameter 1 gives @Header the key ""/],
    [`constructor(@Header("h") h: string) {}`, /Posts: @Header belongs on a method/],
    [`@Event("a") @Timeout(5) a() {}`, /Posts\.a: @Timeout applies to actions/],
    [`@Event("a", { grup: "g" }) a() {}`, /Posts\.a: .*Did you mean 'group'/],
    [`@Event() a() {}`, /Posts\.a: @Event needs a name/],
    [`@Event("a") @Event("a") a() {}`, /Posts\.a: .* twice/],
    [`@Action({ params: { id: "numbr" } }) a() {}`, /Posts\.a.*numbr/],
    [`@Action({ params: class Bare {} }) a() {}`, /Posts\.a.*Bare has no class-validator rules/],
  ])("%s", (body, message) => {
    expect(failure(posts(body))).toMatch(message);
  });

  it("@ValidateNested without @Type", () => {
    const dtos = `class Inner { @IsInt() n: number } class Outer { @ValidateNested() inner: Inner }`;
    expect(failure(dtos + posts(`@Action() a(p: Outer) {}`))).toMatch(
      /Posts\.a.*Outer\.inner.*Add @Type/,
    );
  });
});

describe("a mistake in a class fails the registration", () => {
  it.each([
    [`export class Posts { @Action() a() {} }`, /Posts: .*Add @Service/],
    [`@Service("a") class A {} export class Posts extends A {}`, /Posts: .*Add @Service/],
    [`@Service() export class Posts {}`, /Posts: @Service needs a name/],
    [
      `@Service({ name: "a", setings: {} }) export class Posts {}`,
      /Posts: .*Did you mean 'settings'/,
    ],
    [`@Service("a") @Cache() export class Posts {}`, /Posts: @Cache belongs on a method/],
    [`@Service("a") @Retry({ delay: "1" }) export class Posts {}`, /Posts: '@Retry.delay' must be/],
    [posts(`constructor(@inject("url") url: string) {}`), /Posts: .*"url".*\nRegister the token/],
    [posts(`constructor(port: number) {}`), /Posts: .*"port".*\nA plain value needs a token/],
    [
      posts(`constructor(@InjectClient(undefined) c: object) {}`),
      /Posts: .*parameter 1 got undefined/,
    ],
    [posts(`constructor() { throw new Error("boom"); }`), /Posts: it cannot be built\. boom/],
    [
      `class Db { constructor(x) {} }` + posts(`constructor(db: Db) {}`),
      /Posts: .*"Db"\nAdd @injectable/,
    ],
    [
      `class Base { constructor(db: Date) {} @Action() a() {} } @Service("a") export class Posts extends Base {}`,
      /Posts: .*Add @injectable\(\) to Base/,
    ],
  ])("%s", (source, message) => {
    expect(failure(source)).toMatch(message);
  });
});

describe("code that lost its types", () => {
  const bare = tsc({ emitDecoratorMetadata: false });

  it.each([
    `@Action() list(query: object) {}`,
    `@Action() list(query = {}) {}`,
    `@Event("a") list(@Params() query: object) {}`,
    `constructor(db: Date, @InjectClient("users") users: object) {}`,
  ])("is refused without decorator metadata: %s", (body) => {
    expect(failure(posts(body), bare)).toMatch(/^Posts.*"emitDecoratorMetadata".*tsx and esbuild/);
  });

  it.each([
    ["tsc", tsc()],
    ["swc", swc],
  ])("is refused by %s with 'import type' of a constructor's class", (_, compile) => {
    const source = `import type { Db } from "./db";` + posts(`constructor(db: Db) {}`);
    expect(failure(source, compile)).toMatch(/^Posts: .*"db".*\n.*without 'import type'/);
  });

  it("is refused when a circular import leaves a DTO undefined", () => {
    const source = posts(`@Action() a(query: undefined) {}`);
    expect(failure(source)).toMatch(/Posts\.a: the type of parameter 1 is undefined/);
  });

  it("is refused when tsc records a DTO from 'import type' as Function", () => {
    const source = posts(`@Action() a(query: Function) {}`);
    expect(failure(source)).toMatch(/Posts\.a: .*Import it without 'type'/);
  });

  it.each([`@Service("a") class A {}`, `class A { @Action() a() {} }`, `@Timeout(1) class A {}`])(
    "is refused as a standard decorator: %s",
    (source) => {
      const standard = tsc({ experimentalDecorators: false, emitDecoratorMetadata: false });
      expect(() => load(standard, { main: IMPORTS + source })).toThrow(/"experimentalDecorators"/);
    },
  );
});

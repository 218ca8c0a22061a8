import { inspect } from "node:util";
import { Type } from "class-transformer";
import { IsInt, ValidateNested } from "class-validator";
import {
  Action,
  type ActionSchema,
  Cache,
  type CachePolicy,
  type Context,
  Header,
  Meta,
  Params,
  Service,
  type ServiceSource,
  Unchecked,
} from "isomerjs";
import { z } from "zod";
import { collectLogs, createBroker, failureOf, PLACES, startPair } from "../support/topology";

let runs: number;
beforeEach(() => void (runs = 0));

const posts = (cache: CachePolicy, handler: (ctx: any) => unknown, fields?: ActionSchema) => ({
  name: "posts",
  actions: {
    get: { cache, handler: (ctx: Context) => (runs++, handler(ctx)), ...fields },
    whoami: (ctx: Context) => ctx.meta.user,
  },
});

async function serve(
  service: ServiceSource,
  options = {},
  place = "local" as (typeof PLACES)[number],
) {
  const { lines, logger } = collectLogs();
  const { caller } = await startPair(place, [service], { cacher: "memory", logger, ...options });
  /** Calls as this user, who is named in the meta and in a header. */
  const as = (user?: string, params: unknown = { id: 5 }) =>
    caller.call("posts.get", params, user ? { meta: { user }, headers: { user } } : {});
  const inTurn = async (...users: (string | undefined)[]) => {
    const answers: unknown[] = [];
    for (const user of users) answers.push(await as(user));
    return answers;
  };
  const warnings = () => lines.filter((line) => line.includes("cached"));
  return { caller, as, inTurn, warnings };
}

const startStrictly = (service: ServiceSource) =>
  createBroker([service], { cacher: "memory", strict: true }).start();

describe("vary beside keys", () => {
  const service = (maxParamsLength = 0) =>
    posts(
      { keys: ["id"], vary: ["@user"], maxParamsLength },
      (ctx) => `${ctx.headers.user}${runs}`,
    );

  test.each(PLACES)("keeps %s callers apart", async (place) => {
    const { inTurn } = await serve(service(), { strict: true }, place);
    expect(await inTurn("a", "b", "a")).toEqual(["a1", "b2", "a1"]);
  });

  test.each([
    ["posts.get:5", 0, ["a3", "b4"]],
    ["posts.get:5", 2, ["a3", "b4"]],
    ["*:5", 0, ["a3", "b4"]],
    ['posts.get:5|"b"', 0, ["a1", "b3"]],
    ["posts.get:", 0, ["a1", "b2"]],
  ])("evicting %s (maxParamsLength %i) gives %j", async (key, length, answers) => {
    const { caller, inTurn } = await serve(service(length));
    await inTurn("a", "b");
    await caller.evict(key);
    expect(await inTurn("a", "b")).toEqual(answers);
  });
});

describe("a mistake that the declaration shows", () => {
  const taking = (decorator: ParameterDecorator, policy: CachePolicy) => {
    @Service("posts")
    @Unchecked()
    class Posts {
      @Action() @Cache(policy) get(@Params("id") _id: number, @decorator _value: unknown) {
        return ++runs;
      }
    }
    return Posts;
  };

  test.each([
    ["#user", Meta("user")],
    ["@user", Header("user")],
    ["#", Meta()],
    ["lang", Params("lang")],
  ])("the key lacks the parameter %s", async (name, decorator) => {
    const mistaken = taking(decorator, { keys: ["id"] });
    const { inTurn, warnings } = await serve(mistaken);
    expect(await inTurn("a", "b")).toEqual([1, 2]);
    expect(warnings()).toEqual([
      expect.stringContaining(`(Posts.get) cannot be cached: it takes '${name}'`),
    ]);
    await expect(startStrictly(mistaken)).rejects.toThrow(`shared: ["${name}"]`);

    for (const shared of [true, [name]]) {
      const meant = await serve(taking(decorator, { keys: ["id"], shared }), { strict: true });
      expect(await meant.inTurn("a", "b")).toEqual([runs, runs]);
    }
  });

  test("shared takes a parameter out of the default key", async () => {
    const { inTurn } = await serve(taking(Meta("user"), { shared: ["#user"] }), { strict: true });
    expect(await inTurn("a", "b")).toEqual([1, 1]);
  });

  class Page {
    @IsInt() size!: number;
  }
  class Query {
    @IsInt() id!: number;
    @ValidateNested() @Type(() => Page) page!: Page;
  }

  test.each([
    ["a DTO", Query],
    ["fastest-validator", { id: "number", page: { type: "object", props: { size: "number" } } }],
    [
      "its short form",
      { $$strict: true, id: "number", page: { $$type: "object", size: "number" } },
    ],
    ["Zod", z.object({ id: z.number(), page: z.object({ size: z.number() }).optional() })],
  ])("a key is misspelt against %s", async (_, params) => {
    const keyed = (...keys: string[]) => posts({ keys }, (ctx) => ctx.params.id, { params });
    await expect(startStrictly(keyed("Id"))).rejects.toThrow(/names 'Id'.*lacks 'id'/);
    await expect(startStrictly(keyed("id", "page.sise"))).rejects.toThrow(/lacks 'page.size'/);
    await startStrictly(keyed("id"));
    await startStrictly(keyed("id", "page.size", "undeclared"));
    const { as, warnings } = await serve(keyed("Id"));
    const page = { size: 1 };
    expect([await as("a", { id: 1, page }), await as("a", { id: 2, page })]).toEqual([1, 2]);
    expect(warnings()).toHaveLength(1);
  });

  test("a key is misspelt against the parameter's class", async () => {
    @Service("posts")
    class Posts {
      @Action() @Cache({ keys: ["Id"] }) get(_query: Query) {}
    }
    await expect(startStrictly(Posts)).rejects.toThrow(/Posts\.get.*'Id'/);
  });
});

describe.each(PLACES)("a mistake that shows when a %s handler runs", (place) => {
  const setUser = {
    intercept: (ctx: Context, next: (ctx: Context) => Promise<unknown>) => (
      (ctx.locals.user = ctx.meta.user),
      next(ctx)
    ),
  };

  describe.each<[string, ReturnType<typeof posts>]>([
    ["reads '#user'", posts({}, (ctx) => ctx.meta.user)],
    ["reads '@user'", posts({ keys: ["id"] }, async (ctx) => (await 0, ctx.headers.user))],
    ["reads '#user'", posts({}, (ctx) => JSON.parse(JSON.stringify(ctx.meta)).user)],
    [
      "reads '#user'",
      posts({ keygen: (_, __, ctx: any) => `${ctx.params.id}` }, (ctx) => ctx.meta.user),
    ],
    ["reads 'locals.user'", posts({}, (ctx) => ctx.locals.user, { interceptors: [setUser] })],
    ["passes on to a nested call '#user'", posts({}, (ctx) => ctx.call("posts.whoami"))],
  ])("it %s", (problem, service) => {
    test("one caller after another", async () => {
      const { inTurn, warnings } = await serve(service, {}, place);
      expect([await inTurn(undefined, undefined), runs]).toEqual([[undefined, undefined], 1]);
      expect(await inTurn("a", "b", undefined)).toEqual(["a", "b", undefined]);
      expect(warnings()).toEqual([expect.stringContaining(problem)]);
    });

    test.each([[["a", "b", undefined]], [[undefined, "a", "b"]]])("%j at once", async (users) => {
      const { as } = await serve(service, {}, place);
      expect(await Promise.all(users.map((user) => as(user)))).toEqual(users);
    });

    test("a strict broker fails the call", async () => {
      const { as } = await serve(service, { strict: true }, place);
      await expect(as("a")).rejects.toThrow(problem);
    });
  });

  test("one caller's refusal is not another's", async () => {
    const service = posts({}, async ({ meta }) =>
      meta.user === "a" ? Promise.reject(new Error("No")) : "yes",
    );
    const { as } = await serve(service, {}, place);
    expect(await Promise.all([failureOf(as("a")), as("b")])).toMatchObject([
      { message: "No" },
      "yes",
    ]);
  });

  test("the result holds the meta itself", async () => {
    const { inTurn } = await serve(
      posts({}, (ctx) => ctx.meta),
      {},
      place,
    );
    expect(await inTurn("a", "b")).toEqual([{ user: "a" }, { user: "b" }]);
  });

  test("a hit sets the meta and response headers that the run set, and no others", async () => {
    const service = posts({}, async (ctx) => {
      ctx.meta.$responseType = "text/csv";
      ctx.responseHeaders.total = 3;
    });
    const { caller } = await serve(service, { strict: true }, place);
    const get = async (user: string) => {
      const seen = { meta: { user }, headers: {} };
      await caller.call(
        "posts.get",
        {},
        { meta: seen.meta, onHeaders: (all) => (seen.headers = all) },
      );
      return seen;
    };
    expect([...(await Promise.all([get("a"), get("b")])), await get("c")]).toEqual(
      [..."abc"].map((user) => ({
        meta: { user, $responseType: "text/csv" },
        headers: { total: 3 },
      })),
    );
    expect(runs).toBe(1);
  });
});

test.each<[string, CachePolicy, (ctx: any) => unknown]>([
  ["reads nothing", {}, () => 1],
  ["emits an event", {}, (ctx) => ctx.emit("post.read")],
  ["prints its meta", {}, (ctx) => expect(inspect(ctx.meta)).toBe("{ user: 'a' }")],
  ["reads what it has set", {}, (ctx) => ((ctx.meta.user = "x"), ctx.meta.user)],
  ["clones what is in its key", { vary: ["#user"] }, (ctx) => structuredClone(ctx.meta)],
  ["reads the whole of a part in its key", { vary: ["#user.length"] }, (ctx) => ctx.meta.user],
  [
    "reads what keygen reads",
    { keygen: (_, __, ctx) => `${ctx.meta.user}` },
    (ctx) => ctx.meta.user,
  ],
  ["passes on what is shared", { shared: ["#"] }, (ctx) => ctx.call("posts.whoami")],
])("a handler that %s stays cached", async (_, policy, handler) => {
  const { inTurn } = await serve(posts(policy, handler), { strict: true });
  await inTurn("a", "a", "a");
  expect(runs).toBe(1);
});

test("checkKeys: false takes every key on trust", async () => {
  const cacher = { type: "memory", options: { checkKeys: false } };
  const { inTurn } = await serve(
    posts({}, (ctx) => ctx.meta.user),
    { cacher, strict: true },
  );
  expect(await inTurn("a", "b")).toEqual(["a", "a"]);
});

test("the cacher's keygen serves actions that have none", async () => {
  const cacher = { type: "memory", options: { keygen: ({ name }: any) => `${name}/all` } };
  const { caller, as } = await serve(
    posts({}, () => "stored"),
    { cacher },
  );
  await as();
  expect(await caller.cacher!.get("posts.get/all")).toBe("stored");
});

test("a key in the wrong case is noticed without rules", async () => {
  const { as, warnings } = await serve(posts({ keys: ["userId"] }, (ctx) => ctx.params.userID));
  expect([await as("a", { userID: 1 }), await as("a", { userID: 2 })]).toEqual([1, 2]);
  expect(warnings()).toEqual([expect.stringContaining("lacks 'userID'")]);
});

test("two versions with one keygen do not share", async () => {
  const { caller, as, warnings } = await serve(posts({ keygen: () => "post" }, () => "old"));
  caller.createService({ ...posts({ keygen: () => "post" }, () => "new"), version: 2 });
  await caller.waitForServices("v2.posts");
  expect([await as(), await caller.call("v2.posts.get")]).toEqual(["old", "new"]);
  expect(warnings()).toEqual([expect.stringContaining("'posts.get' uses too")]);
});

test("params that differ under a symbol or in a hidden field do not share", async () => {
  const above = Symbol("above");
  class Hidden {
    constructor(value: number) {
      Object.defineProperty(this, "value", { value });
    }
  }
  const { as } = await serve(posts({}, ({ params }) => params[above] ?? params.value));
  const inputs = [{ [above]: 1 }, { [above]: 2 }, new Hidden(3), new Hidden(4)];
  expect(await Promise.all(inputs.map((params) => as("a", params)))).toEqual([1, 2, 3, 4]);
});

import { Action, type Context, Ctx, Service } from "isomerjs";
import { z } from "zod";
import { BOTH_WAYS, createBroker, serve, serveRemotely } from "../decorators/brokers";
import { until } from "../support";

const echo = (params) => ({ name: "s", actions: { a: { params, handler: (ctx) => ctx.params } } });

const failure = (...data: object[]) => ({ name: "ValidationError", code: 422, data });
const dataOf = (call: Promise<unknown>) => call.catch((error) => error.data);

describe.each(BOTH_WAYS)("schemas %s", (_, reach) => {
  it("fastest-validator: gives dotted paths, and echoes no values", async () => {
    const broker = await reach(
      echo({ items: { type: "array", items: { $$type: "object", id: "number" } } }),
    );
    expect(await dataOf(broker.call("s.a", { items: [{ id: "secret" }] }))).toEqual([
      { field: "items.0.id", type: "number", message: "The 'items[0].id' field must be a number." },
    ]);
    await expect(broker.call("s.a")).rejects.toMatchObject(
      failure({ field: "items", type: "required" }),
    );
    await expect(broker.call("s.a", "text")).rejects.toMatchObject(
      failure({ field: "", type: "object" }),
    );
  });

  it("fastest-validator: sanitizes a copy of the caller's params", async () => {
    const schema = {
      $$strict: "remove",
      a: { $$type: "object", n: "number|convert" },
      b: "number|default:3",
    };
    const params = { a: { n: "1" }, x: 1 };
    expect(await (await reach(echo(schema))).call("s.a", params)).toEqual({ a: { n: 1 }, b: 3 });
    expect(params).toEqual({ a: { n: "1" }, x: 1 });
  });

  it("fastest-validator: awaits a custom check, which gets the context", async () => {
    const custom = async (value, errors, _schema, _name, _parent, context) => {
      if (value !== context.meta.meta.user) errors.push({ type: "forbidden" });
      return value;
    };
    const broker = await reach(echo({ $$async: true, user: { type: "string", custom } }));
    expect(await broker.call("s.a", { user: "a" }, { meta: { user: "a" } })).toEqual({ user: "a" });
    await expect(broker.call("s.a", { user: "b" })).rejects.toMatchObject(
      failure({ type: "forbidden" }),
    );
  });

  it("fastest-validator: keeps the contexts of overlapping calls apart", async () => {
    const custom = async (_value, _errors, _schema, _name, _parent, context) => {
      await new Promise(setImmediate);
      return context.meta.meta.user;
    };
    const broker = await reach(echo({ $$async: true, user: { type: "string", custom } }));
    const calls = ["a", "b"].map((user) => broker.call("s.a", { user: "" }, { meta: { user } }));
    expect(await Promise.all(calls)).toEqual([{ user: "a" }, { user: "b" }]);
  });

  it("Standard Schema: gives the output, or the issues", async () => {
    const params = z.object({
      limit: z.number().default(20),
      tags: z.array(z.string().refine(async (tag) => tag !== "bad", "no such tag")).optional(),
    });
    @Service("s")
    class Tags {
      @Action({ params })
      a(@Ctx() ctx: Context) {
        return ctx.params;
      }
    }
    const broker = await reach(Tags);
    expect(await broker.call("s.a")).toEqual({ limit: 20 });
    expect(await broker.call("s.a", { tags: ["ok"], x: 1 })).toEqual({ limit: 20, tags: ["ok"] });
    expect(await dataOf(broker.call("s.a", { tags: ["ok", "bad"] }))).toEqual([
      { field: "tags.1", type: "custom", message: "no such tag" },
    ]);
    await expect(broker.call("s.a", [])).rejects.toMatchObject(
      failure({ field: "", type: "invalid_type" }),
    );
  });

  it("Standard Schema: may be a function, with path segments as objects", async () => {
    const validate = () => ({ issues: [{ message: "no", path: [{ key: "a" }, 0] }] });
    const broker = await reach(echo(Object.assign(() => {}, { "~standard": { validate } })));
    expect(await dataOf(broker.call("s.a"))).toEqual([
      { field: "a.0", type: "invalid", message: "no" },
    ]);
  });

  it.each([[{ id: "number" }], [z.object({ id: z.number() })]])(
    "guard event handlers (%#)",
    async (params) => {
      const heard: unknown[] = [];
      const broker = await reach({
        name: "s",
        events: { e: { params, handler: (ctx) => heard.push(ctx.params) } },
      });
      await broker.emit("e", { id: "x" });
      await broker.emit("e", { id: 1 });
      await until(() => heard.length > 0);
      expect(heard).toEqual([{ id: 1 }]);
    },
  );
});

describe("other nodes", () => {
  const advertised = async (params) => {
    const { registry } = await serveRemotely(echo(params));
    return registry.getActionList().find(({ name }) => name === "s.a").action.params;
  };

  it("see a fastest-validator schema as JSON", async () => {
    const params = { a: { type: "string", pattern: /^a/i, custom: (value) => value } };
    expect(await advertised(params)).toEqual({
      a: { type: "string", pattern: "^a", patternFlags: "i" },
    });
  });

  it("see nothing of a Standard Schema", async () => {
    expect(await advertised(z.object({}))).toBeUndefined();
  });
});

describe("the option 'validator'", () => {
  it("configures fastest-validator, which is broker.validator", () => {
    const options = {
      messages: { required: "missing {field}" },
      aliases: { id: { type: "number" } },
    };
    const { validator } = createBroker({ validator: { type: "Fastest", options } });
    expect(validator.compile({ a: "id" })({ a: 1 })).toBe(true);
    expect(validator.validate({ a: 1 }, { a: "id" })).toBe(true);
    expect(() => validator.validate({}, { a: "id" })).toThrow("missing a");
    expect(validator.validator).toHaveProperty("alias");
  });

  it("may keep the rules in another field", async () => {
    const schema = { name: "s", actions: { a: { rules: { id: "number" }, handler: () => 1 } } };
    const broker = await serve(schema, {
      validator: { type: "Fastest", options: { paramName: "rules" } },
    });
    await expect(broker.call("s.a")).rejects.toMatchObject(failure({ field: "id" }));
  });

  it("may be a validator of one's own", async () => {
    const validator = {
      init: jest.fn(),
      compile: (schema) => (params) =>
        schema.needs in params || [{ field: schema.needs, message: "absent" }],
    };
    const broker = await serve(echo({ needs: "id" }), { validator });
    expect(await broker.call("s.a", { id: 1 })).toEqual({ id: 1 });
    expect(await dataOf(broker.call("s.a"))).toEqual([
      { field: "id", type: "invalid", message: "absent" },
    ]);
    expect(validator.init.mock.calls.map(([given]) => given === broker)).toEqual([true]);
  });

  it("refuses an unknown name", () => {
    expect(() => createBroker({ validator: "Joi" })).toThrow(/unknown validator "Joi"/);
  });
});

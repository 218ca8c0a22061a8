import { Action, type Context, Ctx, Event, Header, Meta, Params, Service } from "isomerjs";
import { Expose, Transform, Type } from "class-transformer";
import {
  Allow,
  IsArray,
  IsDate,
  IsInt,
  IsOptional,
  IsString,
  Max,
  Min,
  ValidateBy,
  ValidateNested,
} from "class-validator";
import { BOTH_WAYS, serve } from "../decorators/brokers";
import { load, tsc } from "../decorators/compilers";
import { until } from "../support";

class Item {
  @IsInt() @Min(1) quantity: number;
}
class Order {
  @IsInt() @Max(100) limit = 20;
  @IsOptional() @Transform(({ value }) => value.trim()) @IsString() note?: string;
  @IsOptional() @Type(() => Date) @IsDate() due?: Date;
  @IsOptional() @IsArray() @ValidateNested() @Type(() => Item) items?: Item[];
  @Allow() free?: unknown;
}
class ExposedOrder extends Order {
  @Expose() @Allow() exposed?: string;
}

let lookups = 0;
const isFree = async (name: unknown) => ++lookups > 0 && name !== "taken";
class Signup {
  @ValidateBy({
    name: "isFree",
    validator: { validate: isFree, defaultMessage: () => "$value is in use" },
  })
  name: string;
}
class Disguised {
  @ValidateBy({ name: "isEmail", validator: { validate: isFree } }) name: string;
}

let seen: unknown[];
beforeEach(() => {
  seen = [];
  lookups = 0;
});

@Service("shop")
class Shop {
  @Action()
  @Event("ordered")
  order(order: Order, @Meta() meta: object, @Header() headers: object) {
    seen.push(order, meta, headers);
  }
  @Action()
  exposed(order: ExposedOrder) {
    seen.push(order);
  }
  @Action()
  keyed(@Params("cart.item") item: Item, @Params("id") id: number) {
    seen.push(item, id);
  }
  @Action({ params: Item })
  option(@Ctx() ctx: Context) {
    seen.push(ctx.params);
  }
  @Action({ params: { quantity: "number|convert" } })
  both(item: Item) {
    seen.push(item);
  }
  @Action()
  signup(signup: Signup) {
    return signup.name;
  }
  @Action()
  disguised(signup: Disguised) {
    return signup.name;
  }
}

async function issues(call: Promise<unknown>) {
  const error = await call.then(
    () => undefined,
    (error) => error,
  );
  expect(error).toMatchObject({
    name: "ValidationError",
    code: 422,
    type: "VALIDATION_ERROR",
    retryable: false,
  });
  return error.data.map(({ field, type }) => `${field}:${type}`);
}

const item = (quantity: number) => Object.assign(new Item(), { quantity });

describe.each(BOTH_WAYS)("a DTO %s", (_, reach) => {
  describe.each([
    ["shop.order", Order],
    ["shop.exposed", ExposedOrder],
  ])("at %s", (action, Dto) => {
    it("arrives as an instance, with defaults and without unknown properties", async () => {
      const params = {
        note: " hi ",
        due: "2030-01-02",
        items: [{ quantity: 2, x: 1 }],
        admin: true,
      };
      const copy = JSON.stringify(params);
      await (await reach(Shop)).call(action, params);
      const fields = { note: "hi", due: new Date("2030-01-02"), items: [item(2)] };
      expect(seen[0]).toStrictEqual(Object.assign(new Dto(), fields));
      expect(JSON.stringify(params)).toBe(copy);
    });

    it("lists each broken rule by its dotted path, and converts nothing", async () => {
      const params = { limit: "5", items: [{ quantity: 1 }, { quantity: 0 }] };
      const call = (await reach(Shop)).call(action, params);
      expect((await issues(call)).sort()).toEqual([
        "items.1.quantity:min",
        "limit:isInt",
        "limit:max",
      ]);
      await expect(call).rejects.toThrow("items.1.quantity: quantity must not be less than 1");
      expect(seen).toEqual([]);
    });

    it("refuses params that are no object, and reads none as {}", async () => {
      const broker = await reach(Shop);
      for (const params of [[], [{}], "text", "", 5, 0, false, new Date()]) {
        expect(await issues(broker.call(action, params))).toEqual([":object"]);
      }
      for (const params of [undefined, null, { limit: undefined }]) {
        seen = [];
        await broker.call(action, params);
        expect(seen[0]).toStrictEqual(new Dto());
      }
    });

    it("is not misled by __proto__ or constructor", async () => {
      const broker = await reach(Shop);
      const odd = (rest: string) =>
        `{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}},${rest}}`;
      const call = (limit: number) =>
        broker.call(
          action,
          JSON.parse(
            odd(`"limit":${limit},"items":[${odd(`"quantity":1`)}],"free":${odd(`"a":1`)}`),
          ),
          { meta: JSON.parse(odd(`"a":1`)), headers: JSON.parse(odd(`"a":1`)) },
        );
      expect(await issues(call(101))).toEqual(["limit:max"]);
      await call(1);
      const { free, ...rest } = seen[0] as Order;
      expect(seen[0]).toBeInstanceOf(Dto);
      expect(rest).toStrictEqual({ limit: 1, items: [item(1)] });
      expect(JSON.stringify(free)).toBe(`{"constructor":{"prototype":{"polluted":1}},"a":1}`);
      for (const value of [{}, new Item(), ...seen]) expect(value["polluted"]).toBeUndefined();
    });

    it("blames the input when a conversion throws, or when it is nested too deeply", async () => {
      const broker = await reach(Shop);
      expect(await issues(broker.call(action, { note: 5 }))).toEqual([":transform"]);
      const nest = (depth: number) =>
        JSON.parse(`{"free":${"[".repeat(depth)}${"]".repeat(depth)}}`);
      await broker.call(action, nest(63));
      expect(await issues(broker.call(action, nest(64)))).toEqual([":maxDepth"]);
    });
  });

  it("lists 100 issues at most", async () => {
    const call = (await reach(Shop)).call("shop.order", {
      items: Array(150).fill({ quantity: 0 }),
    });
    expect(await issues(call)).toHaveLength(100);
    await expect(call).rejects.toThrow("and 147 more");
  });

  it("takes any number of unknown keys", async () => {
    const params = Object.fromEntries(Array.from({ length: 10_001 }, (_, i) => [`k${i}`, 1]));
    await (await reach(Shop)).call("shop.exposed", params);
    expect(seen[0]).toStrictEqual(new ExposedOrder());
  });

  it("is checked at a key", async () => {
    const broker = await reach(Shop);
    const params = { id: 7, cart: { item: { quantity: 1, x: 1 } } };
    await broker.call("shop.keyed", params);
    expect(seen).toStrictEqual([item(1), 7]);
    expect(params.cart.item).toStrictEqual({ quantity: 1, x: 1 });
    expect(await issues(broker.call("shop.keyed", {}))).toContain("cart.item.quantity:isInt");
    expect(await issues(broker.call("shop.keyed", { cart: { item: [] } }))).toEqual([
      "cart.item:object",
    ]);
    expect(await issues(broker.call("shop.keyed", [1]))).toEqual([":object"]);
  });

  it("may be given as the option 'params', or follow it", async () => {
    const broker = await reach(Shop);
    await broker.call("shop.option", { quantity: 1 });
    await broker.call("shop.both", { quantity: "2" });
    expect(seen).toStrictEqual([item(1), item(2)]);
    expect(await issues(broker.call("shop.both", { quantity: "0" }))).toEqual(["quantity:min"]);
  });

  it("awaits a custom rule, once for each call", async () => {
    const broker = await reach(Shop);
    expect(await broker.call("shop.signup", { name: "new" })).toBe("new");
    await expect(broker.call("shop.signup", { name: "taken" })).rejects.toMatchObject({
      data: [{ field: "name", type: "isFree", message: "taken is in use" }],
    });
    expect(lookups).toBe(2);
    expect(await issues(broker.call("shop.disguised", { name: "taken" }))).toEqual([
      "name:isEmail",
    ]);
  });

  it("guards an event handler without failing the sender", async () => {
    const broker = await reach(Shop);
    await broker.emit("ordered", { limit: 101 });
    await broker.emit("ordered", { limit: 1 });
    await until(() => seen.length > 0);
    await broker.call("shop.signup", { name: "barrier" });
    expect(seen.filter((value) => value instanceof Order)).toEqual([{ limit: 1 }]);
  });
});

it("passes an instance of an unknown class on as it is", async () => {
  const free = { url: new URL("http://localhost/a"), bytes: Uint8Array.of(1) };
  await (await serve(Shop)).call("shop.order", { free });
  expect((seen[0] as Order).free).toStrictEqual(free);
});

it("keeps a property's name as text in the code of the plan", async () => {
  const name = '"]; throw 1; //\n\\`${x}\u2028';
  class Odd {}
  IsInt()(Odd.prototype, name);
  const broker = await serve({
    name: "s",
    actions: { a: { params: Odd, handler: (ctx) => ctx.params } },
  });
  expect(await broker.call("s.a", { [name]: 1 })).toEqual({ [name]: 1 });
});

it("is not checked with validation off", async () => {
  await (await serve(Shop, { validation: false })).call("shop.order", { limit: "x" });
  expect(seen[0]).toStrictEqual({ limit: "x" });
});

describe.each([true, false])("with useDefineForClassFields %s", (useDefineForClassFields) => {
  it.each(["", "@Expose()"])("an omitted optional field is absent %s", async (expose) => {
    const { Keys } = load(tsc({ useDefineForClassFields }), {
      main: `
        import { Action, Service } from "isomerjs";
        import { Expose, Type } from "class-transformer";
        import { IsInt, IsOptional, ValidateNested } from "class-validator";
        class Inner { @IsOptional() @IsInt() a?: number; }
        class Dto {
          ${expose} @IsOptional() @IsInt() omitted?: number;
          @IsInt() limit = 20;
          @ValidateNested() @Type(() => Inner) inner!: Inner;
        }
        @Service("keys") export class Keys {
          @Action() of(dto: Dto) { return [Object.keys(dto), Object.keys(dto.inner)]; }
        }`,
    });
    expect(await (await serve(Keys)).call("keys.of", { inner: {} })).toEqual([
      ["limit", "inner"],
      [],
    ]);
  });
});

it("works where code generation is forbidden", async () => {
  class Query {
    @IsInt() limit = 20;
  }
  @Service("strict")
  class Strict {
    @Action()
    list(query: Query, @Header("lang") lang: string) {
      return [query, lang];
    }
  }
  const refusal = jest.spyOn(globalThis, "Function").mockImplementation(() => {
    throw new EvalError("Code generation from strings disallowed for this context");
  });
  try {
    const broker = await serve(Strict);
    const result = await broker.call("strict.list", { x: 1 }, { headers: { lang: "fi" } });
    expect(result).toStrictEqual([new Query(), "fi"]);
    expect(await issues(broker.call("strict.list", { limit: "1" }))).toEqual(["limit:isInt"]);
    expect(refusal).toHaveBeenCalledTimes(3);
  } finally {
    refusal.mockRestore();
  }
});

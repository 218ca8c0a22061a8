import { Action, Params, Service } from "isomerjs";
import { Expose, plainToInstance, Transform, Type } from "class-transformer";
import * as v from "class-validator";
import { z } from "zod";
import { BOTH_WAYS, serve } from "../decorators/brokers";

class Line {
  @v.IsInt() quantity: number;
}

/** What a handler with these rules gets, or the issues that keep it from running. */
async function outcome(params: object, input: unknown, reach = serve) {
  let received;
  const handler = (ctx) => void (received = ctx.params);
  const broker = await reach({ name: "s", actions: { a: { params, handler } } } as never);
  return broker.call("s.a", input).then(
    () => received,
    (error) => error.data.map(({ field, type }) => `${field}:${type}`),
  );
}

describe("a nested DTO", () => {
  class Order {
    @v.IsOptional() @v.IsArray() @v.ValidateNested() @Type(() => Line) items: Line[];
    @v.ValidateNested({ each: true }) @Type(() => Line) extras: Line[];
    @v.ValidateNested() @Type(() => Line) main: Line;
    @v.IsOptional() @v.IsArray({ each: true }) @v.ValidateNested() @Type(() => Line) grid: Line[][];
  }
  const line = { quantity: 1 };

  it.each([
    [{ items: [[]] }, ["items.0:isObject"]],
    [{ items: [line, [line]] }, ["items.1:isObject"]],
    [{ extras: line }, ["extras:isArray"]],
    [{ main: [] }, ["main:isObject"]],
    [{ main: [line] }, ["main:isObject"]],
    [{ grid: [[line], [{}]] }, ["grid.1.0.quantity:isInt"]],
    [{ grid: [[line], []] }, { grid: [[line], []] }],
  ])("must have its declared shape: %j", async (input, expected) => {
    expect(await outcome(Order, input)).toEqual(expected);
  });
});

describe("an ID with private state", () => {
  let made = 0;
  class Id {
    #value = ++made;
    toString() {
      return `id${this.#value}`;
    }
  }
  class Typed {
    @v.IsInstance(Id) @Type(() => Id) id: Id;
    @v.IsArray() @Type(() => Id) others: Id[];
  }
  class Exposed {
    @v.IsInstance(Id) id: Id;
    @v.IsArray() others: Id[];
    @Expose({ name: "full_name" }) @v.IsOptional() name?: string;
  }

  it.each([Typed, Exposed])("arrives as the same value in %p", async (Dto) => {
    const id = new Id();
    const received = await outcome(Dto, { id, others: [id] });
    expect(received.id).toBe(id);
    expect(received.others[0]).toBe(id);
  });
});

it("an instance of a DTO is checked as a copy, with its subclass and its collections", async () => {
  class Gift extends Line {
    @v.IsString() note: string;
  }
  class Cart {
    @v.ValidateNested()
    @Type(() => Line, {
      discriminator: { property: "kind", subTypes: [{ name: "g", value: Gift }] },
    })
    first: Line;
    @v.ValidateNested() @Type(() => Line) bySku: Map<string, Line>;
  }
  const first = Object.assign(new Gift(), { quantity: 1, note: "hi", extra: 1 });
  const cart = await outcome(Cart, { first, bySku: new Map([["size", { quantity: 2 }]]) });
  expect(cart.first).toStrictEqual(Object.assign(new Gift(), { quantity: 1, note: "hi" }));
  expect(cart.bySku.get("size")).toStrictEqual(Object.assign(new Line(), { quantity: 2 }));
  expect(first.extra).toBe(1);
});

it("an exposed field that is absent gets its @Transform, unless it has a default", async () => {
  class Query {
    @Expose() @Transform(({ value }) => value ?? 25) @v.IsInt() limit: number;
    @Expose() @Transform(({ obj }) => obj.q.length) @v.IsInt() length: number;
  }
  class Lenient extends Query {
    @Expose() @Transform(({ value }) => Number(value)) @v.IsInt() page = 1;
    @Expose() @Transform(({ value }) => value.trim()) @v.IsOptional() note?: string;
  }
  expect(await outcome(Query, { q: "ab" })).toEqual({
    ...plainToInstance(Query, { q: "ab" }),
    q: undefined,
  });
  expect(await outcome(Lenient, { q: "ab" })).toEqual({ limit: 25, length: 2, page: 1 });
});

it("@ValidatePromise checks what the promise gives", async () => {
  class Late {
    @v.ValidatePromise() @v.ValidateNested() @Type(() => Line) line: Promise<Line>;
  }
  expect(await outcome(Late, { line: Promise.resolve({}) })).toEqual(["line.quantity:isInt"]);
  expect(
    await (
      await outcome(Late, { line: Promise.resolve({ quantity: 1 }) })
    ).line,
  ).toBeInstanceOf(Line);
});

it("a buffer is not made from a bare length", async () => {
  class File {
    @v.Allow() @Type(() => Buffer) bytes: Buffer;
  }
  expect(await outcome(File, { bytes: { length: 1e9 } })).toEqual([":transform"]);
  expect(String((await outcome(File, { bytes: Buffer.from("a").toJSON() })).bytes)).toBe("a");
});

describe.each(BOTH_WAYS)("%s", (_, reach) => {
  it("a dictionary keeps the keys that Object.prototype has too", async () => {
    class Counts {
      @Expose() @v.IsObject() words: Record<string, unknown>;
    }
    const text = `{"constructor":1,"valueOf":2,"toString":{"constructor":null}}`;
    const { words } = await outcome(Counts, { words: JSON.parse(text) }, reach);
    expect(JSON.stringify(words)).toBe(text);
    expect(Object.getPrototypeOf(words)).toBe(Object.prototype);
  });

  it("[Class] checks a list", async () => {
    const [line] = await outcome([Line], [{ quantity: 1, x: 1 }], reach);
    expect(line).toStrictEqual(Object.assign(new Line(), { quantity: 1 }));
    expect(await outcome([Line], [{ quantity: 1 }, {}])).toEqual(["1.quantity:isInt"]);
    expect(await outcome([Line], [[]])).toEqual(["0:object"]);
    expect(await outcome([Line], { quantity: 1 })).toEqual([":isArray"]);
  });

  it("@Params takes rules for its key", async () => {
    @Service("s")
    class Lines {
      @Action()
      a(@Params("lines", [Line]) lines: Line[], @Params("n", z.coerce.number()) n: number) {
        return [lines[0] instanceof Line, n];
      }
      @Action()
      b(@Params("n", z.number().default(3)) n: number) {
        return n;
      }
    }
    const broker = await reach(Lines, { strict: true });
    expect(await broker.call("s.a", { lines: [{ quantity: 1 }], n: "2" })).toEqual([true, 2]);
    expect(await broker.call("s.b")).toBe(3);
    await expect(broker.call("s.a", { lines: [{}], n: 1 })).rejects.toMatchObject({
      data: [{ field: "lines.0.quantity" }],
    });
  });
});

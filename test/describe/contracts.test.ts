import { Action, Event, Header, Meta, Params, Service, ServiceBroker } from "isomerjs";
import { createTestBroker, createTestCluster } from "isomerjs/testing";
import Ajv from "ajv/dist/2020";
import { Expose, Type } from "class-transformer";
import * as rules from "class-validator";
import fc from "fast-check";
import { z } from "zod";
import { cleanUpAfterEach } from "../support";

const afterTest = cleanUpAfterEach();

enum Size {
  Small,
  Large,
}

class Line {
  @rules.IsInt() @rules.Min(1) @rules.Max(3) count!: number;
}

class Order {
  @rules.Length(1, 2) @Expose({ name: "a" }) name!: string;
  @rules.IsEnum(Size) b: Size = Size.Small;
  @rules.IsArray() @rules.ValidateNested() @Type(() => Line) c: Line[] = [];
  @rules.IsArray() @rules.Matches(/^a/, { each: true }) d: string[] = [];
}

class Folder {
  @rules.IsOptional() @rules.ValidateNested() @Type(() => Folder) folders?: Folder[];
}

const Tree = z.object({
  a: z.string().min(1),
  get c() {
    return z.array(Tree).optional();
  },
});

const FASTEST = {
  a: "string|min:1|max:2",
  b: [{ type: "number", integer: true, optional: true }, "boolean|optional"],
  c: { type: "array", default: [], items: { $$type: "object", count: "number|positive" } },
  d: "string[]|optional",
  $$strict: true,
};

@Service("shop")
class Shop {
  @Action({ description: "Orders.", result: [Line], errors: [{ code: 409, type: "SOLD_OUT" }] })
  dto(_order: Order, @Header("lang") _lang: string, @Meta("user.id") _id: number) {}
  @Action({ params: Tree }) zod() {}
  @Action({ params: FASTEST }) fastest() {}
  @Action() keyed(@Params("c", z.array(Tree)) _c: unknown, @Params("b") _b: number): string {
    return "";
  }
  @Action() folder(_folder: Folder) {}
  @Action({ visibility: "protected" }) inner() {}
  @Action({ visibility: "private" }) own() {}
  @Event("order.*") heard(_line: Line) {}
  @Event("$node.connected") joined() {}
}

test("any node gets the schemas on demand, and no listing carries them", async () => {
  const cluster = await createTestCluster({ far: { services: [Shop] }, near: {} });
  afterTest(() => cluster.stop());
  const { near, far } = cluster.nodes;
  const all = await near.describe();
  expect(all).toEqual(await far.describe());
  expect(all.actions.map(({ name }) => name).join()).toBe(
    "shop.dto,shop.fastest,shop.folder,shop.keyed,shop.zod",
  );
  expect(all.events).toMatchObject([{ name: "order.*", params: { required: ["count"] } }]);
  expect(await near.describe({ action: "shop.dto" })).toMatchObject({
    events: [],
    actions: [
      {
        description: "Orders.",
        params: { required: ["a"], properties: { b: { enum: [0, 1], default: 0 } } },
        headers: { properties: { lang: { type: "string" } } },
        meta: { properties: { user: { properties: { id: { type: "number" } } } } },
        result: { type: "array", items: { title: "Line" } },
        errors: [{ code: 409, type: "SOLD_OUT" }],
      },
    ],
  });
  expect(all.actions[3]).toMatchObject({ params: { required: ["c"] }, result: { type: "string" } });
  expect(all.actions[2]!.params).toMatchObject({
    properties: { folders: { items: { $ref: "#/$defs/Folder" } } },
    $defs: { Folder: { type: "object" } },
  });
  expect(JSON.stringify(near.registry.getServiceList({ withActions: true }))).not.toMatch(
    /maxLength/,
  );
  const hidden = await near.call("$node.schemas", { action: "shop.inner" }, { nodeID: "far" });
  expect(hidden).toEqual({ actions: [], events: [] });
  await expect(near.describe({ action: 1 as never })).rejects.toMatchObject({ code: 422 });
});

test("a node that cannot be asked is described by what it advertises", async () => {
  const far = { services: [Shop], internalServices: false };
  const cluster = await createTestCluster({ far, near: {} });
  afterTest(() => cluster.stop());
  const query = { action: "shop.fastest" };
  expect(await cluster.nodes.near.describe(query)).toEqual(await cluster.nodes.far.describe(query));
});

test.each(["dto", "zod", "fastest"])("the schema of %s judges as the action does", async (name) => {
  const broker = await createTestBroker({ services: [Shop] });
  afterTest(() => broker.stop());
  const [action] = (await broker.describe({ action: `shop.${name}` })).actions;
  const accepts = new Ajv({ strict: false }).compile(action!.params!);
  const params = fc.record(
    {
      a: fc.constantFrom<unknown>("a", "ab", "ab", "", "abc", 1),
      b: fc.constantFrom<unknown>(0, 1, 2, 0.5, true, "x"),
      c: fc.array(fc.constantFrom({ count: 1, a: "x" }, { count: 4, a: "" }, { count: 0 }), {
        maxLength: 2,
      }),
      d: fc.constantFrom<unknown>([], ["ab"], ["b"], [1], "a"),
    },
    { requiredKeys: [], noNullPrototype: true },
  );
  const verdicts = new Set();
  const property = fc.asyncProperty(params, async (value) => {
    const passes = await broker.call(action!.name, value).then(
      () => true,
      () => false,
    );
    verdicts.add(passes);
    expect(accepts(value)).toBe(passes);
  });
  await fc.assert(property, { seed: 19, numRuns: 300 });
  expect(verdicts.size).toBe(2);
});

test("a misspelt action is answered with the public one that is near", async () => {
  const broker = new ServiceBroker({ logger: false }).register(Shop);
  afterTest(() => broker.stop());
  await broker.start();
  await expect(broker.call("shop.fodler")).rejects.toThrow("Did you mean 'shop.folder'?");
  await expect(broker.call("shop.iner")).rejects.toThrow("Check the name");
});

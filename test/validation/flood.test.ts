import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import { z } from "zod";
import { serve } from "../decorators/brokers";

it("answers 300,000 invalid items with a small 422, on a 256 MB heap", async () => {
  const program = path.join(__dirname, "flood-program.cjs");
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ["--max-old-space-size=256", program],
    { timeout: 110_000 },
  );
  const results = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(results).toHaveLength(14);
  expect(
    results.filter(({ code, issues, bytes }) => code !== 422 || issues > 100 || bytes > 20_000),
  ).toEqual([]);
  expect(results.find(({ name }) => name === "zodLate").first).toBe("items.20000.a");
}, 120_000);

it("accepts large params whose rules only hold for the whole", async () => {
  const params = z
    .object({
      nodes: z.array(z.object({ id: z.number(), at: z.tuple([z.number(), z.number()]) })).min(4000),
      edges: z.union([z.array(z.number()).min(4000), z.array(z.string())]),
    })
    .superRefine(({ nodes, edges }, context) => {
      const ids = new Set<unknown>(nodes.map(({ id }) => id));
      for (const [index, edge] of edges.entries()) {
        if (!ids.has(edge)) context.addIssue({ code: "custom", path: ["edges", index] });
      }
    });
  const handler = (ctx) => ctx.params.nodes.length;
  const broker = await serve({ name: "s", actions: { a: { params, handler } } });
  const edges = [...Array(4000).keys()];
  const nodes = edges.map((id) => ({ id, at: [0, 0] }));
  expect(await broker.call("s.a", { nodes, edges })).toBe(4000);
});

it("ends for circular params", async () => {
  const broker = await serve({
    name: "s",
    actions: { a: { params: z.object({}), handler: () => 1 } },
  });
  const params: Record<string, unknown> = {};
  params.left = params.right = [params, params];
  expect(await broker.call("s.a", params)).toBe(1);
});

import { recordingLogger } from "../support";
import { startOutside, startSidecar } from "./support";

/** A cached action that answers with the number of its run. */
async function setUp(cache: unknown, options = {}) {
  let runs = 0;
  const outside = await startOutside(({ body }) => ({ response: ++runs, meta: body.meta }));
  const logger = recordingLogger();
  const { register, call, broker } = await startSidecar({
    options: { cacher: "memory", logger: () => logger, ...options },
  });
  const actions = {
    get: { handler: outside.url, cache },
    update: { handler: outside.url, cacheEvict: ["s.get:5"] },
  };
  expect((await register({ name: "s", actions })).status).toBe(200);
  const get = async (meta = {}, more = {}) =>
    (await call("s.get", { params: { id: 5 }, meta, ...more })).body;
  const runsFor = async (...metas: object[]) => {
    const results: number[] = [];
    for (const meta of metas) results.push((await get(meta)).response);
    return results;
  };
  const warnings = () => logger.lines.filter((line) => line.startsWith("warn"));
  return { get, runsFor, warnings, call, broker, outside };
}

test.each([true, { keys: ["id"] }])(
  "with the cache %j, only the calls that bring unnamed meta or headers run uncached",
  async (cache) => {
    const { get, runsFor, warnings, outside } = await setUp(cache);
    expect(await runsFor({ user: "a" }, {}, { user: "b" }, {}, { user: "a" })).toEqual([
      1, 2, 3, 2, 4,
    ]);
    expect((await get({}, { headers: { lang: "de" } })).response).toBe(5);
    expect(
      (await get({}, { options: { timeout: 20_000 }, headers: { traceparent: "x" } })).response,
    ).toBe(2);
    expect(outside.received[0].body.meta).toEqual({ user: "a" });
    expect(warnings()).toEqual([expect.stringMatching(/'s.get' brings "#user".*"vary".*"shared"/)]);
  },
);

test("'vary' keeps callers apart, and 'shared' lets them share", async () => {
  const { get, runsFor, warnings, call } = await setUp({
    keys: ["id"],
    vary: ["#tenant.id"],
    shared: ["#user"],
  });
  const [acme, zenith] = [{ id: 1, name: "acme" }, { id: 2 }];
  expect(await runsFor({ tenant: acme, user: "a" }, { tenant: zenith, user: "a" })).toEqual([1, 2]);
  // The program sent the first caller's meta back, and that must not reach the next.
  expect(await get({ tenant: acme, user: "b" })).toEqual({
    response: 1,
    meta: { tenant: acme, user: "b" },
  });
  await call("s.update");
  expect(await runsFor({ tenant: acme })).toEqual([4]);
  expect(warnings()).toEqual([]);
});

test.each([
  [{ vary: ["#"] }, {}, [1, 2, 1]],
  [{ shared: true }, {}, [1, 1, 1]],
  [true, { cacher: { type: "memory", options: { checkKeys: false } } }, [1, 1, 1]],
  [
    true,
    { cacher: { type: "memory", options: { keygen: ({ name }, _, ctx) => name + ctx.meta.user } } },
    [1, 2, 1],
  ],
  [{ enabled: false, shared: true }, {}, [1, 2, 3]],
])("the cache %j with the options %j gives the runs %j", async (cache, options, runs) => {
  const { runsFor, warnings } = await setUp(cache, options);
  expect(await runsFor({ user: "a" }, { user: "b" }, { user: "a" })).toEqual(runs);
  expect(warnings()).toEqual([]);
});

test("a strict broker fails such a call, and no other", async () => {
  const { get, runsFor, broker } = await setUp({ keys: ["id"] }, { strict: true });
  expect((await get({ user: "a" })).error.name).toBe("ServiceSchemaError");
  expect(await runsFor({}, {})).toEqual([1, 1]);
  expect(await broker.cacher!.get("s.get:5")).toBe(1);
});

import { join } from "node:path";
import { type Env, ROOT, useProjects } from "../runner/command";
import { describeUnless } from "../support";
import { POSTGRES_MISSING, startPostgres } from "../support/postgres";

const project = useProjects();
const SHOP = join(ROOT, "samples/shop");

async function ordersOutliveTheProcess({ start }: ReturnType<typeof project>, env: Env) {
  async function open() {
    const args = ["--config", join(SHOP, "isomer.config.ts"), join(SHOP, "services")];
    const run = start(args, { ...env, PORT: "0" });
    const [url] = await run.prints(/The shop is at (\S+)\./);
    await run.prints(/Node .* started/);
    async function post(action: string, user?: string, params: unknown = {}) {
      const response = await fetch(`${url}/${action}`, {
        method: "POST",
        headers: { language: "de", ...(user && { authorization: `Bearer ${user}-token` }) },
        body: JSON.stringify(params),
      });
      return response.ok ? response.json() : response.status;
    }
    return { run, post };
  }
  const tea = { email: "o'brien@example.com", sku: "tea", quantity: 2 };
  const first = await open();
  const order = await first.post("orders.place", "ada", tea);
  expect(order).toMatchObject({ id: 1, item: "Grüner Tee", email: tea.email });
  expect(await first.post("orders.place", undefined, tea)).toMatchObject({ id: 2 });
  expect([
    await first.post("orders.place", "ada", { ...tea, quantity: 0 }),
    await first.post("orders.place", "ada", { note: "x".repeat(110_000) }),
    await first.post("orders.mine", undefined, { user: "ada" }),
    await first.post("orders.mine", "stranger"),
    await first.post("catalog.reserve", "ada", tea),
  ]).toEqual([422, 413, 401, 401, 404]);
  expect([await first.run.stop(), first.run.stderr]).toEqual([0, ""]);

  const second = await open();
  expect(await second.post("orders.mine", "ada")).toEqual([order]);
  expect(await second.post("orders.mine", "grace")).toEqual([]);
}

test("the shop keeps each user's orders in SQLite", async () => {
  const made = project();
  await ordersOutliveTheProcess(made, { SQLITE_FILE: join(made.folder, "orders.sqlite") });
}, 60_000);

describeUnless(POSTGRES_MISSING, "with DATABASE_URL", () => {
  test("it keeps them in PostgreSQL", async () => {
    const postgres = await startPostgres();
    try {
      await ordersOutliveTheProcess(project(), { DATABASE_URL: postgres.url });
    } finally {
      await postgres.stop();
    }
  }, 120_000);
});

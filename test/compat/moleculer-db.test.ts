import { recordingLogger, until } from "../support";
import { requirePeer, useBrokers } from "./set-up";

const DbService = requirePeer("moleculer-db");
const { start, join, transporter } = useBrokers();

const posts = (more: object = {}) => ({
  name: "posts",
  mixins: [DbService],
  settings: {
    fields: ["_id", "title", "author"],
    entityValidator: { title: "string|min:3" },
    populates: { author: "users.get" },
  },
  ...more,
});

describe.each(["on the same node", "from another node"])("moleculer-db, called %s", (where) => {
  async function caller(...services: object[]): Promise<any> {
    const host = await join("host", { cacher: "memory" }, ...services);
    return where === "on the same node" ? host : join("client");
  }

  test("creates, gets, lists, updates and removes", async () => {
    const broker = await caller(posts());
    const { _id: id } = await broker.call("posts.create", { title: "One", secret: 1 });
    await broker.call("posts.insert", { entities: [{ title: "Two" }, { title: "Zed" }] });
    expect(await broker.call("posts.get", { id })).toEqual({ _id: id, title: "One" });
    expect(await broker.call("posts.list", { sort: "-title", pageSize: "2" })).toMatchObject({
      rows: [{ title: "Zed" }, { title: "Two" }],
      total: 3,
      totalPages: 2,
    });
    await broker.call("posts.update", { id, title: "Uno" });
    expect(await broker.call("posts.find", { query: { title: "Uno" } })).toHaveLength(1);
    await broker.call("posts.remove", { id });
    expect(await broker.call("posts.count")).toBe(2);
    await expect(broker.call("posts.get", { id })).rejects.toMatchObject({
      name: "EntityNotFoundError",
      code: 404,
      data: { id },
    });
  });

  test("checks entities and params", async () => {
    const broker = await caller(posts());
    await expect(broker.call("posts.create", { title: "x" })).rejects.toMatchObject({
      name: "ValidationError",
      code: 422,
      data: [{ field: "title", type: "stringMin" }],
    });
    await expect(broker.call("posts.list", { page: 0 })).rejects.toMatchObject({ code: 422 });
    expect(await broker.call("posts.count")).toBe(0);
  });

  test("populates from another service", async () => {
    const broker = await caller(posts(), { name: "users", mixins: [DbService] });
    await broker.call("users.create", { _id: "u", name: "Ada" });
    await broker.call("posts.create", { _id: "p", title: "One", author: "u" });
    const post = await broker.call("posts.get", { id: "p", populate: ["author"] });
    expect(post.author).toEqual({ _id: "u", name: "Ada" });
  });
});

test("answers from the cache until an entity changes, and broadcasts the cleaning", async () => {
  const broker = await join("host", { cacher: "memory" }, posts());
  const cleaned = jest.fn();
  await join("other", {}, { name: "feed", events: { "cache.clean.posts": cleaned } });
  await broker.waitForServices("feed");
  const reads = jest.spyOn(broker.getLocalService("posts")!.adapter as any, "findById");
  const title = async () => (await broker.call<any>("posts.get", { id: "p" })).title;

  await broker.call("posts.create", { _id: "p", title: "One" });
  expect([await title(), await title()]).toEqual(["One", "One"]);
  expect(reads).toHaveBeenCalledTimes(1);
  await broker.call("posts.update", { id: "p", title: "Uno" });
  expect(await title()).toBe("Uno");
  await until(() => cleaned.mock.calls.length === 2);
});

test("services that share a mixin's adapter keep their entities apart", async () => {
  const stored = { mixins: [DbService], adapter: new DbService.MemoryAdapter() };
  const broker = await start({}, { name: "a", mixins: [stored] }, { name: "b", mixins: [stored] });
  await broker.call("a.create", { title: "One" });
  expect([await broker.call("a.count"), await broker.call("b.count")]).toEqual([1, 0]);
});

test("runs the schema's entity hooks", async () => {
  const entityCreated = jest.fn();
  const beforeEntityCreate = (entity: object) => ({ ...entity, title: "Set" });
  const broker = await start({}, posts({ entityCreated, beforeEntityCreate }));
  await broker.call("posts.create", {});
  expect(entityCreated.mock.calls[0][0]).toMatchObject({ title: "Set" });
});

test("a write during an outage logs the broadcast that it does not await", async () => {
  const [link, logger] = [transporter(), recordingLogger()];
  const broker = await join("host", { transporter: link, logger }, posts());
  await join("other", {}, { name: "feed", events: { "cache.clean.posts"() {} } });
  await broker.waitForServices("feed");
  link.cut();
  await broker.call("posts.create", { title: "One" });
  await until(() =>
    logger.lines.some((line) => line.startsWith("warn: An event could not be sent")),
  );
});

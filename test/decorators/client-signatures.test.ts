import { Action, Header, Meta, Params, Service, type ServiceBroker } from "isomerjs";
import { recordingLogger } from "../support";
import { serve } from "./brokers";

@Service("posts")
class Posts {
  @Action()
  get(@Params("id") id: number) {
    return id;
  }
  @Action()
  tag(@Params("post.tags") tags: string[]) {
    return tags;
  }
  @Action()
  save(@Params("post") post: { title: string }) {
    return post ?? "nothing";
  }
  @Action()
  mine(@Meta("user") user: { name: string }, @Params() query: { limit?: number }) {
    return [user?.name ?? "nobody", query.limit ?? 0];
  }
  @Action()
  list(@Header("lang") lang: string, @Params("limit") limit: number) {
    return [lang ?? "none", limit ?? 0];
  }
  @Action("find")
  search(query: { text: string }) {
    return query.text;
  }
  find(id: number) {
    return id;
  }
}

async function caller(options = {}) {
  const logger = recordingLogger();
  await serve(Posts, { transporter: "memory" });
  const broker = await serve([], { transporter: "memory", logger, ...options });
  await broker.waitForServices("posts");
  return { broker, warnings: () => logger.lines.filter((line) => line.startsWith("warn")) };
}

describe.each([
  ["class", (broker: ServiceBroker) => broker.client(Posts)],
  ["name", (broker: ServiceBroker) => broker.client<Posts>("posts")],
])("a client by %s", (_, clientOf) => {
  it("puts a bare value under its key, and passes on calls that are right", async () => {
    const posts = clientOf((await caller({ strict: true })).broker);
    expect(await posts.get(5)).toBe(5);
    expect(await posts.get({ id: 6 })).toBe(6);
    expect(await posts.tag(["a"])).toEqual(["a"]);
    expect(await posts.save({ post: { title: "a" } } as never)).toEqual({ title: "a" });
    expect(await posts.list({ limit: 2 }, { headers: { lang: "fi" } })).toEqual(["fi", 2]);
    expect(await posts.search({ text: "a" })).toBe("a");
  });

  it.each([
    ["save", { title: "a" }, /osts\.save: .*no 'post'/],
    ["mine", { name: "Ada" }, /osts\.mine: .*from meta/],
    ["list", "fi", /osts\.list: .*from headers/],
  ])("warns once of %s, which compiles and is wrong", async (method, params, message) => {
    const { broker, warnings } = await caller();
    await clientOf(broker)[method](params);
    await clientOf(broker)[method](params);
    expect(warnings()).toEqual([expect.stringMatching(message)]);
    const strict = await serve(Posts, { strict: true });
    await expect(clientOf(strict)[method](params)).rejects.toThrow(message);
  });
});

it("a method that only shares its name with a renamed action is reported", async () => {
  const broker = await serve(Posts, { strict: true });
  await expect(broker.client(Posts).find(1)).rejects.toThrow(/Posts\.find is no action.*'search'/);
});

// Compiled, never run. A line under `@ts-expect-error` that does compile fails the test.
import {
  Action,
  type Client,
  type Context,
  Ctx,
  type Defaulted,
  Header,
  Params,
  type Parsed,
  Service,
  ServiceBroker,
} from "isomerjs";
import { z } from "zod";

const Search = z.object({ page: z.string().transform(Number), limit: z.number().default(10) });

class Item {
  sku!: string;
  quantity: Defaulted<number> = 1;
}
class NewPost {
  title!: string;
  state: Defaulted<"draft" | "live"> = "draft";
  pinned: Defaulted<boolean> = false;
  labels: Defaulted<string[]> = [];
  items?: Item[];
  due?: Date;
  replies?: NewPost[];
  slug(): string {
    return this.title;
  }
}
class ListPosts {
  limit: Defaulted<number> = 20;
}
interface Post {
  id: number;
}

@Service("posts")
class Posts {
  readonly size: number = 0;
  @Action() async create(post: NewPost): Promise<Post> {
    return { id: post.labels.length + this.secret() };
  }
  @Action() list(query: ListPosts, @Header("deep") deep?: boolean): Post[] {
    return [{ id: deep ? query.limit : 0 }];
  }
  @Action() get(@Params("id") id: number): Post {
    return { id };
  }
  @Action() find(query?: { text: string }): string | undefined {
    return query?.text;
  }
  @Action() either(by: { id: number } | { slug: string }): object {
    return by;
  }
  @Action() count(): number {
    return 0;
  }
  @Action() raw(@Ctx() ctx: Context<{ id: number }>): number {
    return ctx.params.id;
  }
  @Action() late(@Ctx() ctx: Context, @Params() post: Post): number {
    return post.id + ctx.level;
  }
  @Action() loose(@Ctx() ctx: Context): unknown {
    return ctx.params;
  }
  @Action({ params: Search }) search(query: Parsed<typeof Search>): number {
    return query.page * query.limit;
  }
  started(): void {}
  private secret(): number {
    return 1;
  }
}

declare const ctx: Context;
const broker = new ServiceBroker();
const posts = broker.client(Posts);

export const results: [
  Promise<Post>,
  Promise<Post[]>,
  Promise<number>,
  Client<Posts>,
  Client<Posts>,
] = [
  posts.create({ title: "a" }, { timeout: 5 }),
  posts.list(),
  posts.count(),
  ctx.client(Posts),
  broker.client<Posts>("posts"),
];
export const direct = (service: Posts): number => service.search({ page: 1, limit: 1 });
export const awaited = async (): Promise<Client<Posts>> => posts;

void posts.create(new NewPost());
void posts.create({ title: "a", state: "live", pinned: true, labels: ["x"], due: new Date() });
void posts.create({ title: "a", items: [{ sku: "s" }], replies: [{ title: "b" }] });
void posts.list({ limit: 5 });
void posts.get({ id: 1 });
void posts.find();
void posts.either({ slug: "a" });
void posts.count({}, { timeout: 5 });
void posts.count(undefined, { timeout: 5 });
void posts.raw({ id: 1 });
void posts.late({ id: 1 });
void posts.loose();
void posts.search({ page: "2" });
void broker.client<any>("other").anything({ a: 1 }, { timeout: 5 });
void posts.loose({ anything: 1 });

// @ts-expect-error a schema's output is not its input
void posts.search({ page: 2, limit: 10 });
// @ts-expect-error no such action
void posts.craete({ title: "a" });
// @ts-expect-error a hook is no action
void posts.started();
// @ts-expect-error a property is no action
void posts.size;
// @ts-expect-error a private method is no action
void posts.secret();
// @ts-expect-error a client is no promise
void posts.then;
// @ts-expect-error params are required
void posts.create();
// @ts-expect-error a field is required
void posts.create({ state: "live" });
// @ts-expect-error a field has the wrong type
void posts.create({ title: 1 });
// @ts-expect-error a field with a default has the wrong type
void posts.create({ title: "a", state: "gone" });
// @ts-expect-error a nested field is required
void posts.create({ title: "a", items: [{ quantity: 1 }] });
// @ts-expect-error no such field
void posts.list({ limt: 5 });
// @ts-expect-error no member of the union
void posts.either({ id: "a" });
// @ts-expect-error params are required
void posts.get();
// @ts-expect-error the wrong primitive
void posts.get("1");
// @ts-expect-error options are not params
void posts.count({ timeout: 5 });
// @ts-expect-error no such option
void posts.list({}, { timout: 5 });
// @ts-expect-error the context's params have another type
void posts.raw({ id: "1" });
// @ts-expect-error the second parameter has another type
void posts.late({ id: "1" });
// @ts-expect-error the result has another type
export const wrong: Promise<string> = posts.count();
// @ts-expect-error no such option
Action({ timout: 5 });

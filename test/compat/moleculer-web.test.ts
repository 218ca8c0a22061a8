import { Type } from "class-transformer";
import { IsInt, MinLength } from "class-validator";
import { Action, Context, Meta, MoleculerClientError, Params, Service } from "isomerjs";
import { describeWithServers, startNats, until } from "../support";
import { requirePeer, useBrokers } from "./set-up";

class PostID {
  @Type(() => Number) @IsInt() id!: number;
}

class NewPost {
  @MinLength(3) title!: string;
}

@Service({ name: "posts", version: 2, settings: { rest: "/articles" } })
class PostsService {
  @Action({ rest: "GET /:id" })
  get(@Params() { id }: PostID, @Meta("user") user: string) {
    if (id > 100) throw new MoleculerClientError("No such post.", 404, "NO_POST", { id });
    return { id, user };
  }

  @Action({ rest: { method: "POST", path: "/" } })
  create(post: NewPost, ctx: Context) {
    ctx.meta.$statusCode = 201;
    ctx.meta.$responseHeaders = { "X-Post": "7" };
    return post;
  }

  @Action({ rest: "DELETE /", visibility: "public" })
  purge() {}
}

describeWithServers("moleculer-web", () => {
  const { start, moleculer, cleanUp } = useBrokers();

  test.each(["Moleculer", "Isomer"])(
    "on a node of %s serves a class's rest actions",
    async (host) => {
      const nats = await startNats();
      cleanUp(() => nats.stop());
      const route = {
        path: "/api",
        autoAliases: true,
        mappingPolicy: "restrict",
        onBeforeCall: (ctx: any) => void (ctx.meta.user = "ada"),
      };
      const options = { nodeID: "gateway", transporter: nats.url };
      const api = {
        name: "api",
        mixins: [requirePeer("moleculer-web")],
        settings: {
          ip: "127.0.0.1",
          port: 0,
          debounceTime: 1,
          routes: [route, { path: "/any", mappingPolicy: "all" }],
        },
      };
      const gateway =
        host === "Isomer" ? await start(options, api) : moleculer("moleculer", options, api);
      if (host === "Moleculer") await gateway.start();
      const broker = await start({ nodeID: "isomer", transporter: nats.url }, PostsService);
      const { port } = gateway.getLocalService("api").server.address();
      const request = async (method: string, path: string, body?: object) => {
        const response = await fetch(`http://127.0.0.1:${port}/api/articles${path}`, {
          method,
          headers: { "content-type": "application/json" },
          body: JSON.stringify(body),
        });
        const { status, headers } = response;
        return { status, post: headers.get("x-post"), body: await response.json() };
      };

      await until(async () => (await request("GET", "/5")).status === 200);
      expect((await request("GET", "/5")).body).toEqual({ id: 5, user: "ada" });
      expect(await request("POST", "/", { title: "One", admin: true })).toEqual({
        status: 201,
        post: "7",
        body: { title: "One" },
      });
      expect(await request("POST", "/", { title: "x" })).toMatchObject({
        status: 422,
        body: { data: [{ field: "title" }] },
      });
      expect(await request("GET", "/101")).toMatchObject({
        status: 404,
        body: { type: "NO_POST" },
      });
      expect((await request("DELETE", "/")).status).toBe(404);
      const statusOf = async (action: string) =>
        (await fetch(`http://127.0.0.1:${port}/any/v2/posts/${action}?id=1`)).status;
      expect([await statusOf("get"), await statusOf("purge")]).toEqual([200, 404]);

      await broker.destroyService("v2.posts");
      await until(async () => (await request("GET", "/5")).status === 404);
    },
  );
});

// Each add-on as published, doing its real job.
const { once } = require("node:events");

/** A gateway on a free loopback port. */
const gateway = ({ peer }, route, ...mixins) => ({
  name: "api",
  mixins: [peer("moleculer-web"), ...mixins],
  settings: { ip: "127.0.0.1", port: 0, routes: route ? [{ path: "/api", ...route }] : [] },
});

const urlOf = (broker) => `http://127.0.0.1:${broker.getLocalService("api").server.address().port}`;

async function http(broker, path, body, method = body ? "POST" : "GET") {
  const headers = { "content-type": "application/json" };
  const response = await fetch(urlOf(broker) + path, {
    method,
    headers,
    body: JSON.stringify(body),
  });
  const text = await response.text();
  return [response.status, /^[[{]/.test(text) ? JSON.parse(text) : text];
}

const math = {
  name: "math",
  settings: { rest: "/math" },
  actions: {
    add: {
      rest: "POST /add",
      params: { a: "number|convert", b: "number|convert" },
      handler(ctx) {
        ctx.meta.$statusCode = 201;
        return { sum: ctx.params.a + ctx.params.b };
      },
    },
    secret: { visibility: "public", handler: () => "not for the gateway" },
  },
};

module.exports = {
  async "moleculer-web"(tools) {
    const { cluster, until, note } = tools;
    const aliases = { "GET gone": "gone.away", "PUT size": "stream:files.size" };
    const api = gateway(tools, {
      autoAliases: true,
      mappingPolicy: "all",
      aliases,
      bodyParsers: { json: true },
    });
    const size = async (ctx) => Buffer.concat(await ctx.stream.toArray()).length;
    const [a] = await cluster({}, [api], [math, { name: "files", actions: { size } }]);
    await until(async () =>
      (await a.call("api.listAliases")).some(({ path }) => path === "math/add"),
    );
    note(await http(a, "/api/math/add", { a: 1, b: "2" }));
    note(await http(a, "/api/math/add", { a: "x" }));
    for (const path of ["/api/math/secret", "/api/gone", "/other"]) note(await http(a, path));
    const upload = await fetch(`${urlOf(a)}/api/size`, {
      method: "PUT",
      body: Buffer.alloc(300_000),
    });
    note(await upload.text());
  },

  async "moleculer-db"({ peer, started, note, outcome }) {
    const DbService = peer("moleculer-db");
    const broker = await started(
      { cacher: "Memory" },
      { name: "users", mixins: [DbService], settings: { fields: ["_id", "name"] } },
      {
        name: "posts",
        mixins: [DbService],
        settings: { populates: { author: "users.get" }, entityValidator: { title: "string" } },
        entityCreated: (post) => note("created", post),
      },
    );
    await broker.call("users.create", { _id: "u", name: "Ada", password: "p" });
    await broker.call("posts.create", { _id: "p", title: "One", author: "u" });
    await outcome(broker.call("posts.create", { title: 5 }));
    await outcome(broker.call("posts.list", { populate: ["author"] }));
    await broker.call("posts.update", { id: "p", title: "Two" });
    await outcome(broker.call("posts.list", { populate: ["author"] }));
    await outcome(broker.call("posts.get", { id: "absent" }));
  },

  async "moleculer-io"(tools) {
    const { peer, started, note } = tools;
    const api = gateway(tools, undefined, peer("moleculer-io"));
    api.settings.io = { namespaces: { "/": { events: { call: { whitelist: ["math.*"] } } } } };
    const broker = await started({}, api, math);
    const socket = peer("socket.io-client").io(urlOf(broker), { transports: ["websocket"] });
    const call = (...args) =>
      new Promise((resolve) => socket.emit("call", ...args, (...answer) => resolve(answer)));
    note(
      await call("math.add", { a: 1, b: 2 }),
      await call("math.add", {}),
      await call("$node.list", {}),
    );
    const heard = new Promise((resolve) => socket.once("news", resolve));
    await broker.call("api.broadcast", { event: "news", args: ["for all"] });
    note(await heard);
    socket.close();
  },

  async "moleculer-apollo-server"(tools) {
    const { peer, cluster, until, note } = tools;
    const { ApolloService } = peer("moleculer-apollo-server");
    const api = gateway(tools, undefined, ApolloService({ routeOptions: { path: "/graphql" } }));
    const hello = {
      graphql: { query: "hello(name: String!): String" },
      handler: (ctx) => `Hi ${ctx.params.name}`,
    };
    const [a] = await cluster({}, [api], [{ name: "greeter", actions: { hello } }]);
    await until(() => a.registry.actions.isAvailable("greeter.hello"));
    note(await http(a, "/graphql", { query: '{ hello(name: "Ada") }' }));
  },

  async "moleculer-auto-openapi"(tools) {
    const { peer, started, note } = tools;
    const api = gateway(tools, { aliases: { "POST add": "math.add" } });
    const broker = await started({}, api, math, {
      name: "openapi",
      mixins: [peer("moleculer-auto-openapi")],
    });
    const { paths, components } = await broker.call("openapi.generateDocs");
    note(paths["/api/add"], components.schemas["math.add"], Object.keys(paths));
  },

  async "moleculer-cron"({ peer, started, note }) {
    let tick;
    const ticked = new Promise((resolve) => (tick = resolve));
    function onTick() {
      tick(this.call("math.add", { a: 1, b: 1 }));
    }
    await started({}, math, {
      name: "jobs",
      mixins: [peer("moleculer-cron")],
      crons: [{ cronTime: "* * * * * *", onTick }],
    });
    note(await ticked);
  },

  async "moleculer-zod-validator"({ peer, started, outcome }) {
    const { ZodParams, ZodValidator } = peer("moleculer-zod-validator");
    const { schema } = new ZodParams({ name: peer("zod").z.string().min(2) });
    const actions = { hello: { params: schema, handler: (ctx) => ctx.params } };
    const broker = await started({ validator: new ZodValidator() }, { name: "greeter", actions });
    for (const name of ["Ada", "A"]) await outcome(broker.call("greeter.hello", { name }));
    await outcome(broker.call("$node.list").then(({ length }) => length));
  },

  async "moleculer-decorators"({ M, peer, started, note, outcome }) {
    const { Action, Event, Method, Service } = peer("moleculer-decorators");
    class Greeter extends M.Service {
      hello(ctx) {
        return this.greet(ctx.params.name);
      }
      greet(name) {
        return `${this.settings.word} ${name}`;
      }
      "user.created"(ctx) {
        note(ctx.params);
      }
    }
    const members = {
      hello: Action({ params: { name: "string" } }),
      greet: Method,
      "user.created": Event(),
    };
    for (const [key, decorate] of Object.entries(members)) {
      decorate(Greeter.prototype, key, Object.getOwnPropertyDescriptor(Greeter.prototype, key));
    }
    const broker = await started(
      {},
      Service({ name: "greeter", settings: { word: "Hi" } })(Greeter),
    );
    for (const name of ["Ada", 5]) await outcome(broker.call("greeter.hello", { name }));
    await broker.emit("user.created", 1);
  },

  async "moleculer-bull, on Redis"({ peer, started, note, namespace }) {
    const queues = {
      [namespace](job) {
        return this.broker.call("math.add", job.data);
      },
    };
    const broker = await started({}, math, {
      name: "worker",
      mixins: [peer("moleculer-bull")(process.env.REDIS_URL)],
      queues,
    });
    const queue = broker.getLocalService("worker").getQueue(namespace);
    const completed = once(queue, "completed");
    await broker.getLocalService("worker").createJob(namespace, { a: 2, b: 3 });
    note((await completed)[1]);
    await queue.close();
  },

  async "moleculer-bullmq, on Redis"({ peer, started, note, namespace }) {
    let finish;
    const done = new Promise((resolve) => (finish = resolve));
    const cacher = {
      type: "Redis",
      options: {
        redis: {
          port: new URL(process.env.REDIS_URL).port,
          host: "127.0.0.1",
          maxRetriesPerRequest: null,
        },
      },
    };
    const broker = await started(
      { cacher },
      {
        name: namespace,
        mixins: [peer("moleculer-bullmq")],
        actions: {
          resize: {
            queue: true,
            handler: (ctx) => finish([ctx.params, ctx.meta.user, ctx.locals.job.name]),
          },
          async order(ctx) {
            await this.localQueue(ctx, "resize", { width: 5 });
          },
        },
      },
    );
    await broker.call(`${namespace}.order`, {}, { meta: { user: "u" } });
    note(await done);
  },

  async "@moleculer/channels, on Redis"({ peer, started, note, namespace }) {
    const heard = [];
    let finish;
    const done = new Promise((resolve) => (finish = resolve));
    const handler = (ctx) => {
      heard.push([ctx.params, ctx.meta, ctx.caller, ctx.level]);
      if (heard.length === 1) throw new Error("the first attempt fails");
      finish();
    };
    const { Middleware } = peer("@moleculer/channels");
    const options = {
      redis: process.env.REDIS_URL,
      consumerOptions: { processingAttemptsInterval: 20 },
    };
    const middlewares = [Middleware({ adapter: { type: "Redis", options }, context: true })];
    const redis = { startID: "0", minIdleTime: 20, claimInterval: 20 };
    const broker = await started(
      { namespace, middlewares },
      {
        name: "orders",
        channels: { "order.placed": { maxRetries: 3, redis, handler } },
        actions: { place: (ctx) => ctx.broker.sendToChannel("order.placed", { id: 1 }, { ctx }) },
      },
    );
    await broker.call("orders.place", {}, { meta: { user: "u" } });
    await done;
    note(heard);
  },
};

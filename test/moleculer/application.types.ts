// A TypeScript application for Moleculer. It must compile against Moleculer's types and the mode's.
import Moleculer, {
  Cachers,
  Errors,
  Service,
  ServiceBroker,
  Strategies,
  Validators,
} from "moleculer";
import type { BrokerOptions, Context, Endpoint, Middleware, ServiceSchema } from "moleculer";
import type { ServiceSettingSchema } from "moleculer";
import ApiGateway, { type ApiSettingsSchema, type IncomingRequest } from "moleculer-web";

interface Meta {
  user?: { id: number } | null;
}

interface Settings extends ServiceSettingSchema {
  word: string;
}

interface Methods {
  greet(name: string): string;
}

type Self = Service<Settings> & Methods & { count: number };

const greeter: ServiceSchema<Settings, Methods, { count: number }> = {
  name: "greeter",
  settings: { word: "Hello", $noVersionPrefix: true },
  dependencies: ["api", { name: "users", version: 2 }],
  actions: {
    hello: {
      rest: { method: "GET", path: "/hello" },
      params: { name: "string" },
      cache: { keys: ["name"], ttl: 5 },
      async handler(this: Self, ctx: Context<{ name: string }, Meta>) {
        const user = await ctx.call<{ name: string }, { id?: number }>("users.get", {
          id: ctx.meta.user?.id,
        });
        // @ts-expect-error The params are typed.
        void ctx.params.other;
        await ctx.emit("greeted", user);
        ctx.finishSpan(ctx.startSpan("greet"));
        return this.greet(user.name);
      },
    },
    word() {
      return this.settings.word.toUpperCase() + this.greet("x") + this.count.toFixed();
    },
  },
  events: {
    "user.*"(ctx: Context<{ id: number }>) {
      this.logger.info(ctx.params.id);
    },
  },
  methods: {
    greet(name: string) {
      if (!name) throw new Errors.MoleculerClientError("No name", 400, "NO_NAME", { name });
      return `${this.settings.word} ${name}`;
    },
  },
  created() {
    this.count = 0;
  },
};

const api: ServiceSchema<ApiSettingsSchema> = {
  name: "api",
  mixins: [ApiGateway],
  settings: { port: 3000, routes: [{ path: "/api", whitelist: ["**"], autoAliases: true }] },
  methods: {
    authorize(ctx: Context<unknown, Meta>, _route: unknown, request: IncomingRequest) {
      if (!ctx.meta.user) throw new ApiGateway.Errors.UnAuthorizedError("NO_USER", request.url);
    },
  },
};

class Users extends Service {
  constructor(broker: ServiceBroker) {
    super(broker);
    this.parseServiceSchema({ name: "users", version: 2, actions: { get: this.get } });
  }

  get(ctx: Moleculer.Context<{ id: number }>) {
    return { id: ctx.params.id, at: this.broker.nodeID };
  }
}

class First extends Strategies.Base {
  select(list: Endpoint[]) {
    return list[0];
  }
}

const timing: Middleware = {
  name: "Timing",
  localAction(next, action) {
    return (ctx: Context) => {
      this.logger.debug(action.name);
      return next.call(ctx.service!, ctx);
    };
  },
};

const options: BrokerOptions = {
  namespace: "",
  logger: { type: "Console", options: { colors: true } },
  logLevel: "info",
  transporter: null,
  cacher: new Cachers.Memory({ ttl: 5 }),
  validator: new Validators.Fastest(),
  retryPolicy: { check: (error: Error) => error instanceof Errors.MoleculerRetryableError },
  registry: { strategy: First, preferLocal: true },
  metrics: { enabled: true, reporter: { type: "Prometheus", options: { port: 3030 } } },
  tracing: { enabled: true, exporter: { type: "Console" } },
  middlewares: [timing],
};

export async function main() {
  const broker: Moleculer.ServiceBroker = new Moleculer.ServiceBroker(options);
  const service: Service = broker.createService(greeter);
  broker.createService(api);
  const answer: string = await broker.call("greeter.hello", { name: "Ada" });
  const failure: Errors.MoleculerError = new Errors.ValidationError("m", "T", {});
  await broker.cacher?.clean("greeter.**");
  return [answer, failure.code, service.fullName, new Users(broker), await broker.ping("b")];
}

// The names beneath the classes.
const audit: Service.ActionHookBefore = (ctx) => void ctx.broker.logger.info(ctx.meta);
const dependency: Service.ServiceDependency = { name: "users", version: 2 };
const onError: ServiceBroker.BrokerErrorHandler = function (error, info) {
  this.logger.warn("ctx" in info ? info.ctx.id : info.actionName, error);
};
const retries: ServiceBroker.RetryPolicyOptions = { enabled: true, retries: 2 };
const memory: Cachers.Memory.MemoryCacherOptions = { ttl: 5, clone: true };

export const more: ServiceBroker.BrokerOptions = {
  errorHandler: onError,
  retryPolicy: retries,
  cacher: { type: "Memory", options: memory },
};

export const audited: Service.ServiceSchema = {
  name: "audited",
  dependencies: [dependency],
  hooks: { before: { "*": audit } },
  actions: { run: { tracing: { spanName: (ctx) => ctx.id }, handler: () => 1 } },
};

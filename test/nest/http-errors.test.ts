import {
  type ArgumentsHost,
  Catch,
  ConflictException,
  Controller,
  Get,
  Param,
  ServiceUnavailableException,
} from "@nestjs/common";
import { APP_FILTER, BaseExceptionFilter } from "@nestjs/core";
import { IsInt } from "class-validator";
import { Action, Errors, MoleculerError, Params, Service, ServiceBroker } from "isomerjs";
import { toHttpException } from "isomerjs/nest";
import { useApps } from "./apps";

const apps = useApps();
const site = { action: "secret.action", nodeID: "secret-node" };

const ERRORS: Record<string, Error> = {
  client: new Errors.MoleculerClientError("No such post", 404, "NO_POST", { sql: "secret" }),
  server: new MoleculerError("secret password", 500, "SECRET", { sql: "secret" }),
  odd: new MoleculerError("secret", 11000),
  success: new MoleculerError("secret", 200),
  plain: new Error("secret"),
  timeout: new Errors.RequestTimeoutError(site),
  skipped: new Errors.RequestSkippedError(site),
  queue: new Errors.QueueIsFullError(site),
  unavailable: new Errors.ServiceNotAvailableError(site),
  conflict: new ConflictException({ reason: "taken" }),
  maintenance: new ServiceUnavailableException("Back at noon"),
};

class Query {
  @IsInt() id!: number;
}

@Service("posts")
class Posts {
  @Action()
  fail(@Params("kind") kind: string) {
    throw ERRORS[kind];
  }

  @Action()
  get(_query: Query) {}
}

@Controller()
class Web {
  constructor(private readonly broker: ServiceBroker) {}

  @Get(":action/:kind")
  call(@Param("action") action: string, @Param("kind") kind: string) {
    return this.broker.call(action, { kind });
  }
}

const web = { controllers: [Web], providers: [Posts] };

test.each(["this node", "another node"])("errors from %s get their status", async (place) => {
  const options = { transporter: "memory", namespace: "nest-http" };
  const isLocal = place === "this node";
  if (!isLocal) await apps.context({ providers: [Posts] }, { ...options, nodeID: "secret-node" });
  const { get, broker } = await apps.http(isLocal ? web : { controllers: [Web] }, options);
  await broker.waitForServices("posts");

  const answers: Record<string, { status: number; body: any }> = {
    invalid: await get("/posts.get/x"),
    missing: await get("/secret.action/x"),
  };
  for (const kind in ERRORS) answers[kind] = await get(`/posts.fail/${kind}`);
  expect(Object.fromEntries(Object.entries(answers).map(([k, a]) => [k, a.status]))).toEqual({
    ...{ invalid: 422, client: 404, conflict: 409, queue: 429 },
    ...{ server: 500, odd: 500, success: 500, plain: 500 },
    ...{ missing: 503, unavailable: 503, maintenance: 503, timeout: 504, skipped: 504 },
  });
  expect(JSON.stringify(answers)).not.toMatch(/secret|stack/i);
  expect(answers.client!.body).toEqual({
    statusCode: 404,
    message: "No such post",
    type: "NO_POST",
  });
  expect(answers.invalid!.body.data).toEqual([
    { field: "id", type: "isInt", message: "id must be an integer number" },
  ]);
  expect(answers.conflict!.body).toEqual({ reason: "taken" });
  expect(answers.maintenance!.body.message).toBe("Back at noon");
});

describe.each([
  ["everything", Catch()],
  ["Isomer's errors", Catch(MoleculerError)],
])("the user's global filter for %s", (_, decorator) => {
  @decorator
  class Own {
    catch(error: Error, host: ArgumentsHost) {
      if (host.getType() === "http") host.switchToHttp().getResponse().status(418).json(error.name);
    }
  }
  const own = { status: 418, body: "MoleculerClientError" };

  test("wins as APP_FILTER", async () => {
    const providers = [Posts, { provide: APP_FILTER, useClass: Own }];
    const { get } = await apps.http({ ...web, providers });
    expect(await get("/posts.fail/client")).toEqual(own);
  });

  test("wins through useGlobalFilters", async () => {
    const { get } = await apps.http(web, {}, (app) => app.useGlobalFilters(new Own()));
    expect(await get("/posts.fail/client")).toEqual(own);
  });
});

test("a filter that catches everything gets the same answer from toHttpException", async () => {
  @Catch()
  class All extends BaseExceptionFilter {
    override catch(error: unknown, host: ArgumentsHost) {
      if (host.getType() === "http") super.catch(toHttpException(error), host);
    }
  }
  const { get } = await apps.http({
    ...web,
    providers: [Posts, { provide: APP_FILTER, useClass: All }],
  });
  expect((await get("/posts.fail/timeout")).status).toBe(504);
  expect((await get("/posts.fail/plain")).status).toBe(500);
});

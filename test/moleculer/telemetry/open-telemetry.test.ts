import { context, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  ParentBasedSampler,
  SamplingDecision,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { ServiceBroker as IsomerBroker } from "isomerjs";
import { TracerExporters } from "isomerjs/moleculer";
import { cleanUpAfterEach, until } from "../../support";
import { useBrokers } from "../brokers";

const create = useBrokers();
const afterTest = cleanUpAfterEach();
const sdk = new InMemorySpanExporter();
const tracing = (...more) => ({
  enabled: true,
  events: true,
  exporter: [...more, "OpenTelemetry"],
});

beforeAll(() => {
  const { NOT_RECORD, RECORD_AND_SAMPLED } = SamplingDecision;
  const shouldSample = (_context, _id, name) => ({
    decision: name.includes("quiet") ? NOT_RECORD : RECORD_AND_SAMPLED,
  });
  const sampler = new ParentBasedSampler({ root: { shouldSample } });
  const spanProcessors = [new SimpleSpanProcessor(sdk)];
  trace.setGlobalTracerProvider(new BasicTracerProvider({ sampler, spanProcessors }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
});
afterAll(() => context.disable());
beforeEach(() => sdk.reset());

/** A span of an instrumented library. */
const within = (name, work: () => unknown = () => {}) =>
  trace.getTracer("library").startActiveSpan(name, async (span) => {
    await work();
    span.end();
  });

/** The SDK's spans as indented lines, once there are `count`. One without its parent is left out. */
async function tree(count: number) {
  await until(() => sdk.getFinishedSpans().length >= count);
  const spans = sdk.getFinishedSpans().toSorted((a, b) => a.name.localeCompare(b.name));
  const idOf = (span) => span && `${span.traceId} ${span.spanId}`;
  const beneath = (parent, indent) =>
    spans
      .filter((span) => idOf(span.parentSpanContext) === idOf(parent?.spanContext()))
      .flatMap((span) => [indent + span.name, ...beneath(span, `${indent}  `)]);
  expect(spans).toHaveLength(count);
  return beneath(undefined, "");
}

const orders = {
  name: "orders",
  actions: {
    async place(ctx) {
      ctx.finishSpan(ctx.startSpan("check"));
      await ctx.call("stock.take");
      await ctx.emit("placed");
    },
    quiet: (ctx) => ctx.call("stock.take"),
  },
};
const stock = {
  name: "stock",
  actions: { take: () => within("SELECT") },
  events: { placed() {} },
};

async function twoNodes(...exporters) {
  const a = create({ nodeID: "a", transporter: "Fake", tracing: tracing(...exporters) }, orders);
  const b = create({ nodeID: "b", transporter: "Fake", tracing: tracing() }, stock);
  await Promise.all([a.start(), b.start()]);
  await a.waitForServices("stock");
  return a;
}

test("one trace runs through nodes, events and libraries, with the same IDs for every exporter", async () => {
  const ids: string[] = [];
  class Noting extends TracerExporters.Base {
    override spanStarted({ traceID, id }) {
      ids.push(traceID, id);
    }
  }
  await (await twoNodes(new Noting())).call("orders.place");
  expect(await tree(5)).toEqual([
    "action 'orders.place'",
    "  action 'stock.take'",
    "    SELECT",
    "  check",
    "  event 'placed' in 'stock'",
  ]);
  const root = sdk.getFinishedSpans().find(({ name }) => name.includes("orders.place"))!;
  expect(ids.slice(0, 2)).toEqual([root.spanContext().traceId, root.spanContext().spanId]);
});

test("a local or remote call continues a library's active span", async () => {
  const a = await twoNodes();
  await within("GET /", () => a.mcall([{ action: "stock.take" }, { action: "orders.quiet" }]));
  expect(await tree(6)).toEqual([
    "GET /",
    "  action 'orders.quiet'",
    "    action 'stock.take'",
    "      SELECT",
    "  action 'stock.take'",
    "    SELECT",
  ]);
});

test("a trace that the SDK's sampler drops is dropped on every node", async () => {
  const a = await twoNodes();
  await a.call("orders.quiet");
  await within("quiet request", () =>
    a.mcall([{ action: "stock.take" }, { action: "orders.place" }]),
  );
  expect(sdk.getFinishedSpans()).toEqual([]);
});

test("a trace goes on in Isomer's own broker", async () => {
  const a = create({ nodeID: "a", transporter: "Fake", tracing: tracing() }, orders);
  const options = { namespace: a.namespace, transporter: "memory", logger: false, tracing: true };
  const b = new IsomerBroker(options);
  afterTest(() => b.stop());
  b.createService({ name: "stock", actions: stock.actions });
  await Promise.all([a.start(), b.start()]);
  await a.waitForServices("stock");
  await a.call("orders.place");
  expect(await tree(4)).toEqual(["action 'orders.place'", "  check", "  stock.take", "    SELECT"]);
});

test("tags, log entries and errors arrive, and a request ID of the program's stays", async () => {
  const fail = (ctx) => {
    ctx.span.log("tried", { times: 2 });
    throw new Error(ctx.requestID);
  };
  const broker = create({ tracing: tracing() }, { name: "s", actions: { fail } });
  await broker.start();
  await expect(broker.call("s.fail", { id: 5 }, { requestID: "mine" })).rejects.toThrow("mine");
  expect(sdk.getFinishedSpans()).toMatchObject([
    {
      kind: SpanKind.SERVER,
      attributes: { "params.id": 5, "moleculer.service": "s", requestID: "mine" },
      events: [{ name: "tried", attributes: { times: 2 } }, { name: "exception" }],
      status: { code: SpanStatusCode.ERROR, message: "mine" },
    },
  ]);
});

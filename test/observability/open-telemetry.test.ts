import { context, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { Action, type Client, InjectClient, MoleculerRetryableError, Service } from "isomerjs";
import { useBrokers } from "../compat/set-up";
import { until } from "../support";

const { start, join } = useBrokers();
const exporter = new InMemorySpanExporter();
const tracer = trace.getTracer("test");
const traced = { tracing: true };

beforeAll(() => {
  const spanProcessors = [new SimpleSpanProcessor(exporter)];
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
});
afterAll(() => context.disable());
beforeEach(() => exporter.reset());

const spanOf = (kind: SpanKind, name: string) =>
  exporter.getFinishedSpans().find((span) => span.kind === kind && span.name === name)!;

/** The exported spans as indented lines, once there are `count`. Siblings are sorted by name. */
async function tree(count: number) {
  await until(() => exporter.getFinishedSpans().length >= count);
  const spans = exporter.getFinishedSpans().toSorted((a, b) => a.name.localeCompare(b.name));
  const beneath = (parent: (typeof spans)[0] | undefined, indent: string): string[] =>
    spans
      .filter((span) => span.parentSpanContext?.spanId === parent?.spanContext().spanId)
      .filter((span) => !parent || span.spanContext().traceId === parent.spanContext().traceId)
      .flatMap((span) => {
        const node = span.attributes["isomer.node.id"];
        const line = `${indent}${SpanKind[span.kind]} ${span.name}${node ? ` @${node}` : ""}`;
        return [line, ...beneath(span, `${indent}  `)];
      });
  expect(spans).toHaveLength(count);
  return beneath(undefined, "");
}

const within = <T>(name: string, work: () => Promise<T>) =>
  tracer.startActiveSpan(name, (span) => work().finally(() => span.end()));

@Service("stock")
class StockService {
  @Action() async reserve() {
    await new Promise(setImmediate);
    tracer.startSpan("SELECT").end();
  }
}

test("one trace crosses three nodes with the right parents", async () => {
  const place = async (ctx: any) => {
    ctx.startSpan("price", { tags: { items: 2 } }).finish();
    await within("checkout", () => ctx.call("stock.reserve"));
    await ctx.emit("order.placed");
  };
  const mail = {
    name: "mail",
    events: { "order.*": (ctx: any) => ctx.startSpan("SMTP").finish() },
  };
  await join("c", traced, StockService, mail);
  await join("b", traced, { name: "orders", actions: { place } });
  const broker = await join("a", traced);
  await within("POST /orders", () => broker.call("orders.place"));

  expect(await tree(11)).toEqual([
    "INTERNAL POST /orders",
    "  CLIENT orders.place @a",
    "    SERVER orders.place @b",
    "      INTERNAL checkout",
    "        CLIENT stock.reserve @b",
    "          SERVER stock.reserve @c",
    "            INTERNAL SELECT",
    "      INTERNAL price",
    "      PRODUCER send order.placed @b",
    "        CONSUMER process order.placed @c",
    "          INTERNAL SMTP",
  ]);
  expect(spanOf(SpanKind.INTERNAL, "price").attributes).toEqual({ items: 2 });
  expect(spanOf(SpanKind.CLIENT, "stock.reserve").attributes).toMatchObject({
    "rpc.system": "isomer",
    "rpc.service": "stock",
    "rpc.method": "stock.reserve",
    "isomer.peer.id": "c",
  });
  expect(spanOf(SpanKind.CONSUMER, "process order.placed").attributes).toMatchObject({
    "messaging.destination.name": "order.placed",
    "messaging.consumer.group.name": "mail",
  });
});

test("an injected client continues each of several traces at once", async () => {
  @Service("orders")
  class OrdersService {
    constructor(@InjectClient("stock") private readonly stock: Client<StockService>) {}
    @Action() place() {
      return this.stock.reserve();
    }
  }
  const broker = await start({ ...traced, nodeID: "n" }, StockService, OrdersService);
  await Promise.all([broker.call("orders.place"), broker.call("orders.place")]);
  const one = [
    "CLIENT orders.place @n",
    "  SERVER orders.place @n",
    "    CLIENT stock.reserve @n",
    "      SERVER stock.reserve @n",
    "        INTERNAL SELECT",
  ];
  expect(await tree(10)).toEqual([...one, ...one]);
});

test("a run that waited in a bulkhead keeps its own trace", async () => {
  const options = { ...traced, nodeID: "n", bulkhead: { enabled: true, concurrency: 1 } };
  const broker = await start(options, StockService);
  await Promise.all([broker.call("stock.reserve"), broker.call("stock.reserve")]);
  const one = ["CLIENT stock.reserve @n", "  SERVER stock.reserve @n", "    INTERNAL SELECT"];
  expect(await tree(6)).toEqual([...one, ...one]);
});

test("a call goes beneath the span that its headers name", async () => {
  async function run(ctx: any) {
    const span = ctx.startSpan("batch");
    await ctx.call("s.leaf", {}, { headers: { $traceID: span.traceID, $spanID: span.id } });
    span.finish();
  }
  await (
    await start({ ...traced, nodeID: "n" }, { name: "s", actions: { run, leaf() {} } })
  ).call("s.run");
  expect((await tree(5)).slice(2, 4)).toEqual(["    INTERNAL batch", "      CLIENT s.leaf @n"]);
});

test("a retried call is one client span over a server span for each attempt", async () => {
  const fail = () => Promise.reject(new MoleculerRetryableError("Busy.", 503, "BUSY"));
  const options = { ...traced, nodeID: "n", retryPolicy: { delay: 1 } };
  const broker = await start(options, { name: "s", actions: { fail } });
  await broker.call("s.fail", { password: "secret" }, { retries: 1 }).catch(() => {});
  expect(await tree(3)).toEqual(["CLIENT s.fail @n", "  SERVER s.fail @n", "  SERVER s.fail @n"]);
  for (const { status, attributes, events } of exporter.getFinishedSpans()) {
    expect(status).toEqual({ code: SpanStatusCode.ERROR, message: "Busy." });
    expect(attributes["error.type"]).toBe("BUSY");
    expect(events[0]!.attributes!["exception.type"]).toBe("MoleculerRetryableError");
    expect(JSON.stringify(attributes)).not.toContain("secret");
  }
});

test("a parent from outside is the client span's parent", async () => {
  const [traceId, spanId] = ["a".repeat(32), "b".repeat(16)];
  const broker = await start(traced, StockService);
  await broker.call(
    "stock.reserve",
    {},
    { headers: { traceparent: `00-${traceId}-${spanId}-01` } },
  );
  expect(spanOf(SpanKind.CLIENT, "stock.reserve").parentSpanContext).toMatchObject({
    traceId,
    spanId,
  });
});

test("a request does not join the span in which its node started", async () => {
  await within("boot", () => join("host", traced, StockService));
  await (await join("client")).call("stock.reserve");
  expect(await tree(3)).toEqual([
    "INTERNAL boot",
    "SERVER stock.reserve @host",
    "  INTERNAL SELECT",
  ]);
});

test("nothing is exported for unsampled traces, $node, or with tracing off", async () => {
  const broker = await start({ tracing: { enabled: true, sampling: { rate: 0 } } }, StockService);
  await broker.call("stock.reserve");
  await (await start(traced)).call("$node.health");
  await (await start({}, { name: "s", actions: { run() {} } })).call("s.run");
  expect(await tree(0)).toEqual([]);
});

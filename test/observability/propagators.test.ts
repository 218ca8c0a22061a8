import { context, createTraceState, propagation, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  CompositePropagator,
  suppressTracing,
  W3CBaggagePropagator,
  W3CTraceContextPropagator,
} from "@opentelemetry/core";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import type { Context } from "isomerjs";
import { deferred } from "../support";
import { PLACES, startPair } from "../support/topology";

const exporter = new InMemorySpanExporter();
const parent = { traceId: "a".repeat(32), spanId: "b".repeat(16), traceFlags: 1 };

/** A format that only the propagator knows. */
const vendor = {
  fields: () => ["x-trace"],
  inject() {},
  extract(base: any, carrier: any, getter: any) {
    const traceId = getter.get(carrier, "x-trace");
    return traceId ? trace.setSpanContext(base, { ...parent, traceId }) : base;
  },
};

beforeAll(() => {
  const spanProcessors = [new SimpleSpanProcessor(exporter)];
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  const propagators = [new W3CTraceContextPropagator(), new W3CBaggagePropagator(), vendor];
  propagation.setGlobalPropagator(new CompositePropagator({ propagators }));
});
afterAll(() => context.disable());
beforeEach(() => exporter.reset());

const view = () => ({
  traceID: trace.getActiveSpan()?.spanContext().traceId,
  state: trace.getActiveSpan()?.spanContext().traceState?.serialize(),
  tenant: propagation.getActiveBaggage()?.getEntry("tenant")?.value,
});

describe.each(PLACES)("with a %s handler", (place) => {
  async function start() {
    const heard = deferred<unknown>();
    const relay = (ctx: Context) => ctx.call("s.view");
    const actions = { view, relay, untraced: { tracing: false, handler: relay } };
    const service = { name: "s", actions, events: { tick: () => heard.resolve(view()) } };
    return { ...(await startPair(place, [service], { tracing: true })), heard };
  }

  test("tracestate and baggage reach nested calls and events, and no other request", async () => {
    const { caller, heard } = await start();
    const active = propagation.setBaggage(
      trace.setSpanContext(context.active(), { ...parent, traceState: createTraceState("v=1") }),
      propagation.createBaggage({ tenant: { value: "acme" } }),
    );
    const inside = context.with(active, () => [
      caller.call("s.relay"),
      caller.call("s.untraced"),
      caller.emit("tick").then(() => heard.promise),
    ]);
    const outside = caller.call<any>("s.relay");
    const expected = { traceID: parent.traceId, state: "v=1", tenant: "acme" };
    expect(await Promise.all(inside)).toEqual([expected, expected, expected]);
    expect(await outside).toEqual({ traceID: expect.not.stringMatching(parent.traceId) });
  });

  test("headers in the propagator's formats are continued", async () => {
    const headers = { "x-trace": "c".repeat(32), baggage: "tenant=acme", traceparent: [5] };
    const seen = await (await start()).caller.call("s.relay", {}, { headers });
    expect(seen).toEqual({ traceID: "c".repeat(32), tenant: "acme" });
  });

  test("suppressTracing leaves no span on any node", async () => {
    const { caller } = await start();
    for (const base of [context.active(), trace.setSpanContext(context.active(), parent)]) {
      await context.with(suppressTracing(base), () => caller.call("s.relay"));
    }
    expect(exporter.getFinishedSpans()).toEqual([]);
    await caller.call("s.relay");
    expect(exporter.getFinishedSpans()).toHaveLength(4);
  });
});

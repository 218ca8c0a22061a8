import { TracingInterceptor } from "isomerjs";
import { useBrokers } from "../compat/set-up";
import { until } from "../support";

// No OpenTelemetry SDK is registered in this file.
const { start, join } = useBrokers();

const TRACE = "4bf92f3577b34da6a3ce929d0e0e4736";
const SPAN = "00f067aa0ba902b7";
const hex = (digits: number) => expect.stringMatching(new RegExp(`^[0-9a-f]{${digits}}$`));

const view = ({ headers, span }: any) => ({ headers, spanID: span?.id });
const inner = { name: "inner", actions: { view } };
const outer = {
  name: "outer",
  actions: {
    run: async (ctx: any) => [view(ctx), await ctx.call("inner.view")],
    forward: async (ctx: any) => [
      view(ctx),
      await ctx.call("inner.view", {}, { headers: ctx.headers }),
    ],
    untraced: { tracing: false, handler: (ctx: any) => ctx.call("inner.view") },
  },
};

const byHand = { interceptors: [TracingInterceptor], callInterceptors: [TracingInterceptor] };

test.each([
  ["the option", { tracing: true }, "run"],
  ["the interceptor", byHand, "run"],
  ["forwarded headers", { tracing: true }, "forward"],
])("W3C-sized IDs cross nodes with %s", async (_, options, action) => {
  await join("c", options, inner);
  await join("b", options, outer);
  const [first, second] = await (await join("a", options)).call<any>(`outer.${action}`);
  expect(first.headers).toEqual({ $traceID: hex(32), $spanID: hex(16), $sampled: true });
  expect(second.headers).toEqual({
    ...first.headers,
    $spanID: hex(16),
    $parentSpanID: first.spanID,
  });
  expect(new Set([first, second].flatMap((at) => [at.spanID, at.headers.$spanID])).size).toBe(4);
});

test("each call from outside a handler begins a trace", async () => {
  const broker = await start({ tracing: true }, inner);
  const [a, b] = [await broker.call<any>("inner.view"), await broker.call<any>("inner.view")];
  expect(a.headers.$traceID).not.toBe(b.headers.$traceID);
});

describe.each(["a traced caller", "a caller with tracing off"])("through %s", (caller) => {
  async function call(headers: object) {
    const host = await join("host", { tracing: true }, inner, outer);
    const broker = caller === "a traced caller" ? host : await join("client");
    return broker.call<any>("outer.run", {}, { headers: { ...headers } });
  }

  test.each([
    [{ $traceID: TRACE, $spanID: SPAN }, true],
    [{ $traceID: TRACE, $spanID: SPAN, $sampled: false }, false],
    [{ $traceID: "4BF92F35-77B3-4DA6-A3CE-929D0E0E4736" }, true],
    [{ traceparent: `00-${TRACE}-${SPAN}-01` }, true],
    [{ traceparent: `00-${TRACE}-${SPAN}-00` }, false],
  ])("%j is continued", async (headers, $sampled) => {
    const [, second] = await call({ ...headers, tracestate: "vendor=1" });
    expect(second.headers).toMatchObject({ $traceID: TRACE, $sampled, tracestate: "vendor=1" });
  });

  test.each([
    { traceparent: `00-${"0".repeat(32)}-${SPAN}-01` },
    { traceparent: `ff-${TRACE}-${SPAN}-01` },
    { traceparent: [1], $traceID: 5, $spanID: {}, $sampled: "no" },
    { $traceID: "free text\n".repeat(1000) },
  ])("malformed headers still give a valid trace (%#)", async (headers) => {
    const [, second] = await call(headers);
    expect(second.headers).toMatchObject({ $traceID: hex(32), $sampled: true });
    expect(second.headers.$traceID).not.toMatch(new RegExp(`^(0+|${TRACE})$`));
  });
});

test.each([
  { $traceID: TRACE, $spanID: SPAN, $parentSpanID: "1".repeat(16) },
  { $traceID: TRACE, $parentSpanID: SPAN },
  { traceparent: `00-${TRACE}-${SPAN}-01` },
])("%j names the parent span", async (headers) => {
  const broker = await start({ tracing: true }, inner);
  expect((await broker.call<any>("inner.view", {}, { headers })).headers.$parentSpanID).toBe(SPAN);
});

test("a trace passes through an action with tracing: false, and into an event", async () => {
  let heard: any;
  const events = { tick: (ctx: any) => (heard = ctx.headers) };
  await join("host", { tracing: true }, { ...inner, events }, outer);
  const broker = await join("client", { tracing: true });
  const headers = { $traceID: TRACE, $spanID: SPAN };
  const expected = { $traceID: TRACE, $parentSpanID: SPAN };
  expect((await broker.call<any>("outer.untraced", {}, { headers })).headers).toMatchObject(
    expected,
  );
  await broker.emit("tick", {}, { headers });
  expect(await until(() => heard)).toMatchObject(expected);
});

test("sampling.rate decides for new traces only", async () => {
  const broker = await start({ tracing: { enabled: true, sampling: { rate: 0 } } }, inner);
  const sampled = async (headers = {}) =>
    (await broker.call<any>("inner.view", {}, { headers })).headers.$sampled;
  expect([await sampled(), await sampled({ $traceID: TRACE, $sampled: true })]).toEqual([
    false,
    true,
  ]);
});

test("a middleware can put a span of its own in the headers", async () => {
  const localAction = (next: any) => (ctx: any) => {
    const span = ctx.startSpan("mine");
    const { traceID: $traceID, id: $spanID, parentSpanID: $parentSpanID, sampled: $sampled } = span;
    Object.assign(ctx.headers, { $traceID, $spanID, $parentSpanID, $sampled });
    return next(ctx).finally(() => ctx.finishSpan(span));
  };
  const broker = await start({ tracing: true, middlewares: [{ localAction }] }, inner);
  const { headers, spanID } = await broker.call<any>(
    "inner.view",
    {},
    { headers: { $traceID: TRACE } },
  );
  expect(headers).toEqual({
    $traceID: TRACE,
    $spanID: hex(16),
    $parentSpanID: spanID,
    $sampled: true,
  });
});

test("with tracing off there are no headers, and startSpan does nothing", async () => {
  const run = (ctx: any) => {
    const span = ctx.startSpan("work").addTags({ a: 1 });
    span.finish();
    return [ctx.headers, span.traceID];
  };
  expect(await (await start({}, { name: "s", actions: { run } })).call("s.run")).toEqual([{}, ""]);
});

import type { Interceptor } from "../core/interceptor";
import type { Span, Tracer } from "../core/span";
import { SpanSource } from "./span-source";
import { TracingInterceptor } from "./tracing-interceptor";

export { TracingInterceptor, type TracingOptions } from "./tracing-interceptor";

const NO_SPAN: Span = Object.freeze({
  id: "",
  traceID: "",
  parentSpanID: undefined,
  sampled: false,
  addTags: () => NO_SPAN,
  setError: () => NO_SPAN,
  startSpan: () => NO_SPAN,
  finish: () => undefined,
});

// There is a parent only if the user listed a tracing interceptor by hand.
const NO_TRACER: Tracer = {
  startSpan: (name, parent, options) => (parent ?? NO_SPAN).startSpan(name, options),
};

/** A broker's tracer and, if tracing is on, the interceptor for each side. */
export function createTracing(
  options: { enabled: boolean; sampling: { rate: number } },
  nodeID: string,
): { tracer: Tracer; incoming?: Interceptor; outgoing?: Interceptor } {
  if (!options.enabled) return { tracer: NO_TRACER };
  const { rate } = options.sampling;
  const interceptor = new TracingInterceptor({ rate, nodeID });
  return { tracer: new SpanSource(rate), incoming: interceptor, outgoing: interceptor };
}

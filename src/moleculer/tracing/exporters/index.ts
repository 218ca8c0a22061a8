import { createCatalog, instantiate } from "../../telemetry/catalog";
import type * as terminal from "./console";
import type * as datadog from "./datadog";
import type * as event from "./event";
import type * as base from "./exporter";
import type * as jaeger from "./jaeger";
import type * as otel from "./open-telemetry";
import type * as zipkin from "./zipkin";

/** The classes of exporters, by the name that `tracing.exporter` takes. */
export const TracerExporters = createCatalog(
  "tracing exporter",
  {
    Base: () => (require("./exporter") as typeof base).BaseTraceExporter,
    Console: () => (require("./console") as typeof terminal).ConsoleTraceExporter,
    Datadog: () => (require("./datadog") as typeof datadog).DatadogTraceExporter,
    Event: () => (require("./event") as typeof event).EventTraceExporter,
    Jaeger: () => (require("./jaeger") as typeof jaeger).JaegerTraceExporter,
    Zipkin: () => (require("./zipkin") as typeof zipkin).ZipkinTraceExporter,
    OpenTelemetry: () => (require("./open-telemetry") as typeof otel).OpenTelemetryExporter,
    NewRelic: () => (require("./zipkin") as typeof zipkin).NewRelicTraceExporter,
  },
  instantiate<base.BaseTraceExporter<object>>,
);

// eslint-disable-next-line @typescript-eslint/no-namespace -- lets each class be named as a type
export declare namespace TracerExporters {
  type Base = base.BaseTraceExporter<object>;
  type Console = terminal.ConsoleTraceExporter;
  type Datadog = datadog.DatadogTraceExporter;
  type Event = event.EventTraceExporter;
  type Jaeger = jaeger.JaegerTraceExporter;
  type Zipkin = zipkin.ZipkinTraceExporter;
  type OpenTelemetry = otel.OpenTelemetryExporter;
  type NewRelic = zipkin.NewRelicTraceExporter;
}

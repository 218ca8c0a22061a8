import type { Broker } from "../common/forward";
import { StoreDiscoverer } from "../registry/discoverers";
import type { PongResponse } from "../transit/transit";
import { METRIC } from "./constants";
import type { CounterMetric, GaugeMetric } from "./types/values";

/** Registers the metrics of a discoverer with a store, and returns what notes a reading of it. */
function measureDiscoverer({ metrics, registry }: Broker): ((ms: number) => void) | undefined {
  const { discoverer } = registry;
  if (!(discoverer instanceof StoreDiscoverer)) return undefined;
  const prefix = `moleculer.discoverer.${discoverer.store.metrics}.collect`;
  const [total, time] = [`${prefix}.total`, `${prefix}.time`];
  const description = "Readings of the discoverer's store";
  metrics.register({ type: "counter", name: total, description, rate: true });
  const unit = METRIC.UNIT_MILLISECONDS;
  metrics.register({ type: "histogram", name: time, description, quantiles: true, unit });
  return (ms) => {
    metrics.increment(total);
    metrics.observe(time, ms);
  };
}

/** Registers the metrics of the way to other nodes, and keeps them up to date. */
export function measureTransit(broker: Broker): void {
  const { metrics, localBus, transit, engine } = broker;
  const { UNIT_PACKET: packet, UNIT_BYTE: byte } = METRIC;
  const counter = (
    name: string,
    description: string,
    unit: string,
    ...labelNames: string[]
  ): CounterMetric =>
    metrics.register({ type: "counter", name, description, unit, labelNames, rate: true })!;
  const gauge = (
    name: string,
    description: string,
    unit?: string,
    ...labelNames: string[]
  ): GaugeMetric => metrics.register({ type: "gauge", name, description, unit, labelNames })!;

  const packetsOut = counter(
    METRIC.MOLECULER_TRANSIT_PUBLISH_TOTAL,
    "Packets sent",
    packet,
    "type",
  );
  const packetsIn = counter(
    METRIC.MOLECULER_TRANSIT_RECEIVE_TOTAL,
    "Packets received",
    packet,
    "type",
  );
  const calls = gauge(
    METRIC.MOLECULER_TRANSIT_REQUESTS_ACTIVE,
    "Calls that await another node",
    METRIC.UNIT_REQUEST,
  );
  const streams = gauge(
    METRIC.MOLECULER_TRANSIT_STREAMS_SEND_ACTIVE,
    "Streams being sent",
    METRIC.UNIT_STREAM,
  );
  const messagesOut = counter(
    METRIC.MOLECULER_TRANSPORTER_PACKETS_SENT_TOTAL,
    "Messages sent",
    packet,
  );
  const bytesOut = counter(METRIC.MOLECULER_TRANSPORTER_PACKETS_SENT_BYTES, "Bytes sent", byte);
  const messagesIn = counter(
    METRIC.MOLECULER_TRANSPORTER_PACKETS_RECEIVED_TOTAL,
    "Messages received",
    packet,
  );
  const bytesIn = counter(
    METRIC.MOLECULER_TRANSPORTER_PACKETS_RECEIVED_BYTES,
    "Bytes received",
    byte,
  );
  const { link } = engine;
  if (transit === undefined || link === undefined) return;

  const ready = gauge(METRIC.MOLECULER_TRANSIT_READY, "1 once the node has joined its cluster");
  const connected = gauge(
    METRIC.MOLECULER_TRANSIT_CONNECTED,
    "1 while the transporter is connected",
  );
  const pongTime = gauge(
    METRIC.MOLECULER_TRANSIT_PONG_TIME,
    "Milliseconds of the last ping",
    undefined,
    "targetNodeID",
  );
  const clockGap = gauge(
    METRIC.MOLECULER_TRANSIT_PONG_SYSTIME_DIFF,
    "Milliseconds between two nodes' clocks",
    undefined,
    "targetNodeID",
  );
  const orphans = metrics.register({
    type: "counter",
    name: METRIC.MOLECULER_TRANSIT_ORPHAN_RESPONSE_TOTAL,
    description: "Answers that no call awaited any more",
  })!;

  const measure = (): void => {
    ready.set(Number(transit.isReady));
    connected.set(Number(transit.connected));
    calls.set(transit.pendingCount);
    streams.set(link.streamsSending);
  };
  // What a packet begins or ends shows only once it has been handled.
  let pending: NodeJS.Immediate | undefined;
  const measureSoon = (): void => {
    pending ??= setImmediate(() => {
      pending = undefined;
      measure();
    });
  };
  measure();
  localBus.on("$transporter.connected", measure);
  localBus.on("$transporter.disconnected", measure);
  localBus.on("$node.disconnected", measureSoon);
  localBus.on("$node.pong", ({ nodeID: targetNodeID, elapsedTime, timeDiff }: PongResponse) => {
    pongTime.set(elapsedTime, { targetNodeID });
    clockGap.set(timeDiff, { targetNodeID });
  });
  link.watchTraffic({
    packet(direction, type): void {
      (direction === "out" ? packetsOut : packetsIn).increment({ type });
      measureSoon();
    },
    message(direction, bytes): void {
      (direction === "out" ? messagesOut : messagesIn).increment();
      (direction === "out" ? bytesOut : bytesIn).increment(null, bytes);
    },
    orphan: () => void orphans.increment(),
    collected: measureDiscoverer(broker),
  });
}

import type { ProbeSource } from "../probes";
import type { WorkerSlot } from "./worker-slot";

/** Prometheus allows one HELP and TYPE a metric, with all its series beneath. They differ in `node_id`. */
function mergeMetrics(texts: string[]): string {
  const families = new Map<string, Set<string>>();
  let family = new Set<string>();
  for (const line of texts.flatMap((text) => text.split("\n"))) {
    const name = /^# HELP (\S+)/.exec(line)?.[1];
    if (name !== undefined) families.set(name, (family = families.get(name) ?? new Set()));
    if (line !== "") family.add(line);
  }
  return [...families.values()].map((lines) => `${[...lines].join("\n")}\n`).join("\n");
}

/** All workers as one: ready once each has started and while any is ready, with all their metrics. */
export function workerProbes(slots: readonly WorkerSlot[], isDraining: () => boolean): ProbeSource {
  return {
    async readiness() {
      if (isDraining()) return "draining";
      if (slots.length === 0 || !slots.every((slot) => slot.hasStarted)) return "starting";
      const answers = await Promise.all(slots.map((slot) => slot.ask("readiness")));
      if (answers.includes("ready")) return "ready";
      return answers.includes("disconnected") ? "disconnected" : "starting";
    },
    async metrics() {
      const answers = await Promise.all(slots.map((slot) => slot.ask("metrics")));
      const texts = answers.filter((text) => text !== undefined);
      return texts.length > 0 ? mergeMetrics(texts) : undefined;
    },
  };
}

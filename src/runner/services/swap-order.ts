import type { ImportGraph } from "../loader/import-graph";
import { toList } from "../values";
import type { Injections } from "./injections";
import { hasHook, type ServiceSet } from "./service-set";

/** The swap of one file's services. */
export interface Swap {
  readonly file: string;
  /** Files swapped before it, whose services are or share a provider of its own, and may open it. */
  readonly openers: string[];
  /** The same, for those that may close it. */
  readonly closers: string[];
}

/**
 * Orders the swaps so that each new service finds its providers open: after the services that it
 * injects or depends on, and after those with a `started` hook. It goes by the running versions.
 */
export function planSwaps(
  files: readonly string[],
  services: ServiceSet,
  injections: Injections,
  graph: ImportGraph,
): Swap[] {
  const facts = files.map((file) => {
    const running = services.of(file);
    return {
      file,
      running,
      imports: graph.below([file]),
      tokens: injections.of(running),
      dependencies: running
        .flatMap(({ schema }) => toList(schema.dependencies))
        .map((each) => (typeof each === "string" ? each : each.name)),
      opens: running.some((service) => hasHook(service, "started")),
      closes: running.some((service) => hasHook(service, "stopped")),
    };
  });
  type Facts = (typeof facts)[number];
  const needs = (one: Facts, other: Facts): boolean =>
    (one.imports.has(other.file) && !other.imports.has(one.file)) ||
    other.running.some(
      ({ name, fullName, schema }) =>
        one.tokens.has(schema.useClass) ||
        one.dependencies.some((each) => each === name || each === fullName),
    );

  const visited = new Set<Facts>();
  const ordered: Facts[] = [];
  const visit = (one: Facts): void => {
    if (visited.has(one)) return;
    visited.add(one);
    for (const other of facts) if (needs(one, other)) visit(other);
    ordered.push(one);
  };
  facts.toSorted((a, b) => Number(b.opens) - Number(a.opens)).forEach(visit);

  return ordered.map(({ file, tokens }, index) => {
    const sharing = ordered
      .slice(0, index)
      .filter((other) =>
        [...other.tokens, ...other.running.map(({ schema }) => schema.useClass)].some((token) =>
          tokens.has(token),
        ),
      );
    return {
      file,
      openers: sharing.filter(({ opens }) => opens).map((other) => other.file),
      closers: sharing.filter(({ closes }) => closes).map((other) => other.file),
    };
  });
}

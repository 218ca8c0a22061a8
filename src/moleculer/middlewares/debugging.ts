import { writeFile } from "node:fs";
import { join } from "node:path";
import type { Broker } from "../common/forward";
import { makeDirs, match, safetyObject } from "../common/helpers";
import type { Fields, Loose } from "../common/loose";
import type { Middleware } from "../common/schema";

/** Where a debugging middleware writes: a log, and a file for each value if `folder` is set. */
class Journal {
  private write: ((...args: unknown[]) => void) | undefined;
  private folder: string | undefined;
  private broker!: Broker;

  constructor(private readonly options: Fields) {}

  open(broker: Broker): void {
    const { logger, logLevel = "info", folder } = this.options;
    const target: Fields = logger ?? broker.getLogger("debug");
    this.broker = broker;
    this.write = logLevel ? target[logLevel].bind(target) : undefined;
    if (folder) makeDirs((this.folder = join(folder, broker.nodeID)));
  }

  log(line: string, ...values: unknown[]): void {
    this.write?.(line, ...values);
  }

  save(label: string, value: unknown): void {
    if (this.folder === undefined) return;
    const name = `${Date.now()}-${label}${this.options.extension ?? ".json"}`;
    const plain =
      value instanceof Error ? { ...value, message: value.message, stack: value.stack } : value;
    const text = JSON.stringify(safetyObject(plain), null, 4) ?? "<undefined>";
    writeFile(join(this.folder, name.replace(/[^\w$.@-]/g, "_")), text, (error) => {
      if (error) this.broker.logger.warn(`Could not write '${name}'.`, error);
    });
  }
}

/** Logs the calls that match `whitelist`; with `logParams`, `logMeta` and `logResponse`, those too. */
export function ActionLogger(options: Fields = {}): Middleware {
  const { whitelist = ["**"], logParams, logMeta, logResponse } = options;
  const journal = new Journal(options);
  return {
    name: "ActionLogger",
    created: (broker) => journal.open(broker),
    call: (next) => (target: Loose, params: unknown, callOptions?: Fields) => {
      const name: string = target?.action?.name ?? target;
      if (!whitelist.some((pattern: string) => match(name, pattern))) {
        return next(target, params, callOptions);
      }
      const record = (line: string, part: string, value: unknown, isWanted: boolean): void => {
        journal.log(line, ...(isWanted ? [value] : []));
        if (isWanted) journal.save(`call-${name}-${part}`, value);
      };
      record(`Calling '${name}'.`, "request", params, logParams);
      if (logMeta && callOptions?.meta) record("Meta:", "meta", callOptions.meta, true);
      const call = next(target, params, callOptions);
      call.then(
        (result: unknown) => record(`'${name}' answered.`, "response", result, logResponse),
        (error: unknown) => record(`'${name}' failed.`, "error", error, true),
      );
      return call;
    },
  };
}

/** Logs each packet whose type is not in `packetFilter`; with `logPacketData`, its fields too. */
export function TransitLogger(options: Fields = {}): Middleware {
  const { packetFilter = ["HEARTBEAT"], logPacketData } = options;
  const journal = new Journal(options);
  const record = (verb: string, way: string, node: string, { type, payload }: Fields): void => {
    if (packetFilter.includes(type)) return;
    journal.log(`${verb} ${type} ${way} '${node}'.`, ...(logPacketData ? [payload] : []));
    journal.save(`${verb.toLowerCase()}-${type}-${way}-${node}`, payload);
  };
  return {
    name: "TransitLogger",
    created: (broker) => journal.open(broker),
    transitPublish: (next) => (packet: Fields) => {
      record("Send", "to", packet.target || "all", packet);
      return next(packet);
    },
    transitMessageHandler: (next) => (type: string, packet: Fields) => {
      record("Receive", "from", packet.payload.sender, packet);
      return next(type, packet);
    },
  };
}

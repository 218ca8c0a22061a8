import { Readable } from "node:stream";
import { isDeepStrictEqual } from "node:util";
import type { ServiceBroker } from "../../index";
import { MESSAGE_SYNTAX, readMessage } from "./message";
import type { Arguments, Helpers, ReplCommand } from "./repl-command";
import { pretty } from "./table";

async function printStream(stream: Readable): Promise<void> {
  for await (const chunk of stream) {
    if (stream.readableObjectMode) console.log(pretty(chunk));
    else process.stdout.write(chunk as Buffer);
  }
  if (!stream.readableObjectMode) console.log();
}

async function call(broker: ServiceBroker, args: Arguments, { signal }: Helpers): Promise<void> {
  const { params, options } = readMessage(args);
  const sent = structuredClone(options.meta);
  const start = performance.now();
  let headers: object = {};
  try {
    const result = await broker.call(args.action as string, params, {
      nodeID: args.nodeID as string | undefined,
      ...options,
      signal,
      onHeaders: (received) => (headers = received),
    });
    if (result instanceof Readable) await printStream(result);
    else console.log(pretty(result));
    console.log(`(${(performance.now() - start).toFixed(1)} ms)`);
  } finally {
    if (Object.keys(headers).length > 0) console.log(`Headers: ${pretty({ ...headers })}`);
    if (!isDeepStrictEqual(options.meta, sent)) console.log(`Meta: ${pretty(options.meta)}`);
  }
}

function eventCommand(name: "emit" | "broadcast" | "broadcastLocal", to: string): ReplCommand {
  return {
    command: `${name} <event> ${MESSAGE_SYNTAX}`,
    description: `Send an event to ${to}`,
    async action(broker, args) {
      const { params, options } = readMessage(args);
      await broker[name](args.event as string, params, options);
      console.log(`Sent '${args.event as string}'.`);
    },
  };
}

/** The commands that send calls and events. */
export const CALL_COMMANDS: ReplCommand[] = [
  { command: `call <action> ${MESSAGE_SYNTAX}`, description: "Call an action", action: call },
  {
    command: `dcall <nodeID> <action> ${MESSAGE_SYNTAX}`,
    description: "Call an action on one node",
    action: call,
  },
  eventCommand("emit", "one listener of each group"),
  eventCommand("broadcast", "every listener"),
  eventCommand("broadcastLocal", "every listener on this node"),
];

import type { HandlerListing, ServiceBroker } from "../../index";
import { isPlainObject, type Values } from "../values";
import type { ReplCommand } from "./repl-command";
import { table } from "./table";

interface Selection {
  onlyLocal: boolean;
  onlyAvailable: boolean;
  skipInternal: boolean;
}

/** A command that prints a table, sorted and filtered by its first column. */
function listCommand(
  name: string,
  heading: string[],
  rowsOf: (broker: ServiceBroker, selection: Selection) => [string, ...unknown[]][],
): ReplCommand {
  return {
    command: name,
    description: `List the cluster's ${name}`,
    options: [
      { option: "-a, --all", description: "Include those that are offline" },
      { option: "-l, --local", description: "Only this node's" },
      { option: "-i, --skipinternal", description: "Leave out names that start with $" },
      { option: "-f, --filter <pattern>", description: "Only names that match, such as posts.*" },
    ],
    types: { string: ["filter"] },
    allowUnknownOptions: false,
    action(broker, { options: { all, local, skipinternal, filter = "*" } }) {
      const parts = (filter as string).split(/\*+/).map((part) => part.replace(/\W/g, "\\$&"));
      const pattern = new RegExp(`^${parts.join(".*")}$`);
      const selection = { onlyLocal: !!local, onlyAvailable: !all, skipInternal: !!skipinternal };
      const rows = rowsOf(broker, selection)
        .filter(([first]) => pattern.test(first))
        .sort(([a], [b]) => a.localeCompare(b));
      console.log(rows.length > 0 ? table([heading, ...rows]) : `No ${name}.`);
    },
  };
}

const stateOf = (available: boolean): string => (available ? "online" : "offline");

const countOf = (handlers: Values | undefined): number => Object.keys(handlers ?? {}).length;

/** Nodes by name while they are few. */
function nodesOf(nodes: readonly string[] = []): string {
  return nodes.length > 3 ? `${nodes.length} nodes` : nodes.join(", ");
}

function handlerCells({ endpoints = [], available, action, event }: HandlerListing): unknown[] {
  const { params } = action ?? event ?? {};
  const serving = endpoints.filter((each) => each.available === available);
  const names = isPlainObject(params) ? Object.keys(params) : [];
  return [
    stateOf(available),
    nodesOf(serving.map(({ nodeID }) => nodeID)),
    names.filter((each) => !each.startsWith("$$")).join(", "),
  ];
}

const INFO_COMMAND: ReplCommand = {
  command: "info",
  description: "Describe this node",
  action(broker) {
    const { options, registry } = broker;
    const { client } = registry.getNodeList().find(({ local }) => local)!;
    const link = broker.connected ? "connected" : "disconnected";
    const rows = [
      ["Node ID", broker.nodeID],
      ["Namespace", broker.namespace || "none"],
      ["State", broker.state],
      ["Transporter", options.transporter ? `${kindOf(options.transporter)}, ${link}` : "none"],
      ["Protocol", options.protocol],
      ["Serializer", kindOf(options.serializer)],
      ["Cacher", broker.cacher?.constructor.name ?? "none"],
      ["Nodes online", registry.getNodeList({ onlyAvailable: true }).length],
      ["Local services", broker.services.map(({ fullName }) => fullName).join(", ")],
      ["Isomer", client?.version],
      ["Node.js", process.version],
      ["Process", `${process.pid}, up ${Math.round(process.uptime())} s`],
      ["Memory", `${Math.round(process.memoryUsage.rss() / 2 ** 20)} MB`],
    ];
    console.log(table(rows, { heading: false }));
  },
};

/** A part's name or scheme, and nothing more of it: the rest may hold a password. */
function kindOf(part: unknown): string {
  if (typeof part === "string") return /^\w*/.exec(part)![0];
  return isPlainObject(part) ? kindOf(part.type ?? "custom") : (part as object).constructor.name;
}

/** The commands that describe this node and its cluster. */
export const LIST_COMMANDS: ReplCommand[] = [
  listCommand(
    "nodes",
    ["Node", "State", "Services", "Client", "Host", "CPU"],
    ({ registry }, { onlyAvailable, onlyLocal }) =>
      registry
        .getNodeList({ onlyAvailable, withServices: true })
        .filter(({ local }) => local || !onlyLocal)
        .map(({ id, local, available, services, client, hostname, cpu }) => [
          id,
          local ? "this node" : stateOf(available),
          services?.length,
          [client?.type, client?.version].join(" "),
          hostname,
          cpu === null ? "" : `${cpu}%`,
        ]),
  ),
  listCommand("services", ["Service", "State", "Nodes", "Actions", "Events"], (broker, selection) =>
    broker.registry
      .getServiceList({ ...selection, grouping: true, withActions: true, withEvents: true })
      .map(({ fullName, available, nodes, actions, events }) => [
        fullName,
        stateOf(available),
        nodesOf(nodes),
        countOf(actions),
        countOf(events),
      ]),
  ),
  listCommand("actions", ["Action", "State", "Nodes", "Params"], (broker, selection) =>
    broker.registry
      .getActionList({ ...selection, withEndpoints: true })
      .map((row) => [row.name, ...handlerCells(row)]),
  ),
  listCommand("events", ["Event", "Group", "State", "Nodes", "Params"], (broker, selection) =>
    broker.registry
      .getEventList({ ...selection, withEndpoints: true })
      .map((row) => [row.name, row.group, ...handlerCells(row)]),
  ),
  INFO_COMMAND,
];

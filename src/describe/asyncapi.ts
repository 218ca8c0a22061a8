import type { Contracts, JsonSchema } from "../index";
import type { DocumentInfo } from "./project-info";
import { Components, Names } from "./schemas";

/** AsyncAPI's schemas are of draft 7, which spells tuples differently and ignores what is beside a reference. */
function asDraft7({ prefixItems, $ref, ...schema }: JsonSchema): JsonSchema {
  if ($ref !== undefined) return { $ref };
  if (prefixItems === undefined) return schema;
  return { ...schema, items: prefixItems, additionalItems: schema.items };
}

interface Channel {
  readonly id: string;
  readonly messages: Record<string, object>;
}

/** An AsyncAPI 3.0 document with a channel for each event, and an operation for each handler. */
export function asyncApiOf({ events }: Contracts, info: DocumentInfo): object {
  const components = new Components(asDraft7);
  const [channelIDs, operationIDs] = [new Names(), new Names()];
  const channels = new Map<string, Channel>();
  const operations: Record<string, object> = {};
  for (const { name, service, group, durable, description, params, headers, meta } of events) {
    const channel = channels.get(name) ?? { id: channelIDs.take(name), messages: {} };
    channels.set(name, channel);
    const id = operationIDs.take(`${service}.${name}`);
    channel.messages[id] = {
      name,
      payload: components.embed(params ?? {}, id),
      headers: headers && components.embed(headers, id),
      "x-meta": meta && components.embed(meta, id),
    };
    operations[id] = {
      action: "receive",
      channel: { $ref: `#/channels/${channel.id}` },
      messages: [{ $ref: `#/channels/${channel.id}/messages/${id}` }],
      description,
      tags: [{ name: service }],
      "x-group": group,
      "x-durable": durable,
    };
  }
  // In an address, braces would be a parameter, and the others a query or a fragment.
  const addressOf = (name: string): string => name.replace(/[{}?#]/g, encodeURIComponent);
  return {
    asyncapi: "3.0.0",
    info,
    defaultContentType: "application/json",
    channels: Object.fromEntries(
      [...channels].map(([name, { id, messages }]) => [id, { address: addressOf(name), messages }]),
    ),
    operations,
    components: { schemas: components.schemas },
  };
}

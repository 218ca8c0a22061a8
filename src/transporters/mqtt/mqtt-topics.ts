import type { NodeAddress } from "../../core/transporter";
import { partsOf, remembered } from "../server/topic-names";

/** The wildcards, and characters for which a server drops the connection. */
const FORBIDDEN = /[+#\p{Noncharacter_Code_Point}]/gu;

/** Slashes in one name. Mosquitto drops the connection over a topic of 200 levels. */
const MAX_SLASHES = 90;

/** No name has white space, so a space can begin an escape that no other name spells. */
const spell = (character: string): string => ` ${character.codePointAt(0)!.toString(16)} `;

function escape(name: string): string {
  const text = name.replace(FORBIDDEN, spell);
  return text.split("/").length > MAX_SLASHES ? text.replace(/\//g, spell) : text;
}

/** What the topics of one node are called on an MQTT server. */
export class MqttTopics {
  /** Where the last wills of a namespace go. Moleculer does not listen there. */
  readonly will: string;
  readonly nameOf: (topic: string) => string;

  constructor(
    private readonly node: NodeAddress,
    separator: string,
  ) {
    this.nameOf = remembered((topic) => {
      const parts = partsOf(topic, node);
      if (parts === undefined) return escape(topic);
      const names = [node.prefix, parts.kind, parts.target].filter((name) => name !== undefined);
      return names.map(escape).join(separator);
    });
    this.will = this.nameOf(`${node.prefix}.WILL`);
  }

  /** Whether a message is only sent to find out if somebody listens. */
  isProbe(topic: string, receipt: string): boolean {
    return receipt.endsWith(".0") || topic.startsWith(".PING.", this.node.prefix.length);
  }
}

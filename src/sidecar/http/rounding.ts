import { MoleculerClientError, type ServiceBroker } from "../../index";
import { endOfString } from "./json-size";

/** An integer with fewer digits always fits a double. */
const LONG = /\d{16}/;

/** The first integer in valid JSON that is written differently once it has been a double. */
function findRounded(text: string): string | undefined {
  const token = /"|-?\d[\d.eE+-]*/g;
  for (let found; (found = token.exec(text));) {
    const [literal] = found;
    if (literal === '"') token.lastIndex = endOfString(text, found.index) + 1;
    else if (/^-?\d{16,}$/.test(literal) && String(Number(literal)) !== literal) return literal;
  }
  return undefined;
}

/**
 * Gives the check for 64-bit integers, which other languages write freely and a double cannot hold.
 * It takes valid JSON. On a strict broker it throws 400; on any other it logs one warning.
 */
export function roundingCheck(broker: ServiceBroker): (text: string) => void {
  let hasWarned = false;
  return (text) => {
    const literal = !hasWarned && LONG.test(text) ? findRounded(text) : undefined;
    if (literal === undefined) return;
    const message = `A body holds an integer of ${literal.replace("-", "").length} digits that a double cannot hold exactly, so it would be passed on rounded. Send integers above 2^53 as strings.`;
    if (broker.options.strict) throw new MoleculerClientError(message, 400, "INEXACT_NUMBER");
    hasWarned = true;
    broker.getLogger("sidecar").warn(message.replace("would be", "is"));
  };
}

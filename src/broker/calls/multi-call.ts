import type { Broker } from "../../core/broker";
import type { CallRequest, CallRequests, MultiCallOptions } from "../../core/context";
import { MoleculerClientError } from "../../core/errors";
import { combined, isRecord } from "../../core/records";

/** Makes the calls at once, and gives their results in the shape of the requests. */
export async function multiCall(
  broker: Broker,
  calls: CallRequests,
  { settled, ...common }: MultiCallOptions = {},
): Promise<unknown> {
  const requests =
    typeof calls === "object" && calls !== null && Object.values<CallRequest>(calls as never);
  if (!requests || !requests.every((request) => isRecord(request))) {
    const message = "mcall takes a list, or an object, of { action, params, options }.";
    throw new MoleculerClientError(message, 400, "INVALID_PARAMETERS");
  }
  const outcomes = requests.map(({ action, params, options }) =>
    broker.call(action, params, combined(common, options)),
  );
  const results = await (settled ? Promise.allSettled(outcomes) : Promise.all(outcomes));
  if (Array.isArray(calls)) return results;
  return Object.fromEntries(Object.keys(calls).map((key, index) => [key, results[index]]));
}

import type { StoreSettings, Subscription } from "../store";
import type { JetStream } from "./jetstream";
import { type Described, lagOf, type Streams } from "./streams";

/** The sequence of the oldest event that is within retention. Undefined if that is all of them. */
async function findCut(
  js: JetStream,
  { maxAge, maxEvents }: StoreSettings,
): Promise<number | undefined> {
  const { events } = js.layout;
  const state = (await js.info(events))?.state;
  if (!state?.messages) return undefined;
  const oldest = Date.now() - maxAge;
  let low = Math.max(state.first_seq, state.last_seq + 1 - maxEvents);
  let high = Date.parse(state.first_ts) < oldest ? state.last_seq + 1 : low;
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    const message =
      (await js.get(events, { seq: middle })) ??
      (await js.next(events, js.layout.eventSubject("*", ">"), middle));
    if (message && message.time < oldest) low = middle + 1;
    else high = middle;
  }
  return low > state.first_seq ? low : undefined;
}

/** Whether a consumer has yet to handle an event that lies before `cut`. */
async function isBehind(js: JetStream, { info }: Described, cut: number): Promise<boolean> {
  if (lagOf(info) === 0) return false;
  const handled = info.num_ack_pending > 0 ? info.ack_floor : info.delivered;
  const from = Math.max(handled.stream_seq + 1, info.config.opt_start_seq ?? 1);
  if (from >= cut) return false;
  const first = await js.next(js.layout.events, info.config.filter_subject!, from);
  return first !== undefined && first.sequence < cut;
}

/**
 * Purges the events past retention. JetStream does not say what each consumer lost by it, so the
 * count is the fall in its lag, which what is sent or handled in that moment may shift a little.
 */
export async function trim(
  js: JetStream,
  streams: Streams,
  settings: StoreSettings,
): Promise<Map<Subscription, number>> {
  const dropped = new Map<Subscription, number>();
  const cut = await findCut(js, settings);
  if (cut === undefined) return dropped;
  const all = await streams.consumers();
  const flags = await Promise.all(all.map((each) => isBehind(js, each, cut)));
  const behind = all.filter((_, at) => flags[at]).map(({ subscription }) => subscription);
  const lags = (): Promise<number[]> =>
    Promise.all(behind.map(async ({ id }) => lagOf(await streams.consumer(id))));
  const before = await lags();
  await js.call(`STREAM.PURGE.${js.layout.events}`, { seq: cut });
  const after = await lags().catch(() => before);
  for (const [at, each] of behind.entries())
    dropped.set(each, Math.max(1, before[at]! - after[at]!));
  return dropped;
}

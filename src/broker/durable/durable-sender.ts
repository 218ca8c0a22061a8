import type { Activity } from "../../core/activity";
import { type Context, type EventOptions, NO_OPTIONS } from "../../core/context";
import { MoleculerClientError } from "../../core/errors";
import { toList } from "../../core/records";
import type { StoredEvent } from "../../durable/format";
import { digest } from "../../durable/names";
import type { Audience } from "../../registry/event-index";
import { wrongOption } from "../inherit";
import { STORED_HEADER } from "./durable-gate";
import type { DurableNode } from "./durable-node";
import { isDurable } from "./durable-schema";

/** Longest `id` and `key`, in characters. */
const MAX_LENGTH = 256;

/** What a durable event's context holds as its `options`, on the sender. */
interface Sending {
  readonly durable: true;
  readonly id: string | undefined;
  readonly key: string | undefined;
}

function textOf(option: string, value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  if (Number.isFinite(value)) return (value as number).toString();
  if (typeof value === "string" && value !== "" && value.length <= MAX_LENGTH) return value;
  throw wrongOption(option, `a number or 1 to ${MAX_LENGTH} characters`, value);
}

/** Marks the context of an event that is to be stored. Throws if it cannot be. */
export function markDurable(ctx: Context, options: EventOptions): void {
  if (options.durable !== true) throw wrongOption("durable", "a boolean", options.durable);
  const refuse = (reason: string): never => {
    const message = `The event '${ctx.eventName}' cannot be durable: ${reason}`;
    throw new MoleculerClientError(message, 400, "INVALID_OPTION", { option: "durable" });
  };
  if (ctx.eventType !== "emit") refuse(`${ctx.eventType}() stores nothing. Use emit().`);
  if (ctx.eventName!.startsWith("$")) refuse("a name that starts with '$' stays on its node.");
  const id = textOf("id", options.id);
  const sending: Sending = { durable: true, id, key: textOf("key", options.key) };
  ctx.options = sending as object;
  if (id === undefined) return;
  // The request is not the event: an emit that is repeated belongs to another.
  ctx.requestID = `${ctx.requestID}`;
  ctx.id = id;
}

/** Whether `markDurable` has marked it. */
export function isMarkedDurable({ options }: Context): boolean {
  return options !== NO_OPTIONS && (options as Partial<Sending>).durable === true;
}

function storedEventOf(ctx: Context): StoredEvent {
  const { id, requestID, level } = ctx;
  const event: StoredEvent = { id, event: ctx.eventName!, sender: ctx.broker.nodeID };
  if (ctx.params !== undefined) event.data = ctx.params;
  if (ctx.rawMeta !== undefined) event.meta = ctx.rawMeta;
  if (ctx.rawHeaders !== undefined) event.headers = ctx.rawHeaders;
  if (ctx.eventGroups !== undefined) event.groups = ctx.eventGroups;
  if (requestID !== id) event.requestID = requestID;
  if (level > 1) Object.assign(event, { level, parentID: ctx.parentID, caller: ctx.caller });
  return event;
}

/** Puts durable events into the store. */
export class DurableSender {
  private readonly plainGroups = new WeakMap<Audience, readonly string[]>();

  /** `activity` counts the broker's running work, so that `stop()` waits for an emit. */
  constructor(
    private readonly node: DurableNode,
    private readonly activity: Activity,
  ) {}

  /** Stores the event. Then, unless it was stored before, `sendPlain` takes it to the plain listeners. */
  async send(ctx: Context, audience: Audience, sendPlain: (ctx: Context) => void): Promise<void> {
    const { appender, codec } = this.node.use();
    const { id, key } = ctx.options as Sending;
    const event = ctx.eventName!;
    const entry = { event, key: key && digest(key), body: codec.encode(storedEventOf(ctx)) };
    this.activity.enter();
    try {
      const isNew = await appender.append(entry, id && digest(`${event} ${id}`));
      if (isNew && this.aimAtPlainGroups(ctx, audience)) sendPlain(ctx);
    } finally {
      this.activity.leave();
    }
  }

  /** False if the event has no plain listener. */
  private aimAtPlainGroups(ctx: Context, audience: Audience): boolean {
    let groups = this.plainGroups.get(audience);
    if (groups === undefined) {
      groups = audience.groups
        .filter(({ listeners }) =>
          listeners.some(({ handlers }) => handlers.some((each) => !isDurable(each.definition))),
        )
        .map(({ name }) => name);
      this.plainGroups.set(audience, groups);
    }
    const wanted = toList(ctx.eventGroups);
    if (wanted.length > 0) groups = groups.filter((name) => wanted.includes(name));
    if (groups.length === 0) return false;
    ctx.options = NO_OPTIONS;
    ctx.eventGroups = groups;
    ctx.rawHeaders = { ...ctx.rawHeaders, [STORED_HEADER]: ctx.id };
    return true;
  }
}

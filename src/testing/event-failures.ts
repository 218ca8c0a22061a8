import { type BrokerOptions, type Context, MoleculerError } from "../index";
import { append } from "./recorder";

/** An event handler or listener of a test broker that threw. */
export interface RecordedFailure {
  /** The event's name. */
  event: string;
  /** The full name of the handler's service; undefined for a listener given to `broker.on`. */
  service: string | undefined;
  /** What was thrown. */
  error: unknown;
}

function describe({ event, service }: RecordedFailure): string {
  const who = service === undefined ? "A listener" : `A handler in the service '${service}'`;
  return `${who} failed on the event '${event}'`;
}

/** Makes a test hear of event handlers that fail, which no caller does. */
export class EventFailures {
  readonly list: RecordedFailure[] = [];
  private unraised: RecordedFailure | undefined = undefined;

  constructor(private readonly options: Pick<BrokerOptions, "logger" | "strict">) {}

  add(error: unknown, ctx: Context): void {
    const failure = { event: ctx.eventName!, service: ctx.service?.fullName, error };
    append(this.list, failure);
    if (this.options.strict) this.unraised ??= failure;
    else if (this.options.logger === undefined) {
      const advice =
        "It is in broker.failures. Set strict: true to fail the test, or logger: false to hide this.";
      console.error("%s", `${describe(failure)}. ${advice}`, error);
    }
  }

  /** In a strict broker, throws for the first failure since the last time. */
  raise(): void {
    const failure = this.unraised;
    if (failure === undefined) return;
    this.unraised = undefined;
    const { error: cause } = failure;
    const reason = (cause as Partial<Error> | null | undefined)?.message ?? String(cause);
    const message = `${describe(failure)}: ${reason}`;
    throw Object.assign(new MoleculerError(message, 500, "EVENT_HANDLER_FAILED"), { cause });
  }
}

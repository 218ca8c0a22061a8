import { type Logger, MoleculerClientError, QueueIsFullError, ServiceBroker } from "../../index";
import { measureJson } from "../http/json-size";
import { show } from "../json-values";
import type { HandlerClient } from "../outside/handler-client";
import type { Programs, Watched } from "../outside/programs";
import { refuse } from "./fields";
import { checkClaims, type Claim, claimOf, conflict } from "./name-claims";
import { Offers } from "./offers";
import { readRegistration, type Registration } from "./schema";
import type { StateFile } from "./state-file";

/** Services that one sidecar holds. */
const MAX_SERVICES = 1000;
/** Registrations and removals that may wait for their turn. */
const MAX_WAITING = 1000;
/** Bytes of heap that a running handler takes, roughly, beside its JSON. */
const HANDLER_WEIGHT = 4096;

interface Entry extends Registration {
  readonly claim: Claim;
  /** As it was posted. */
  readonly json: string;
  /** Bytes of heap, roughly. */
  readonly weight: number;
  /** Which of its programs were down when it was last offered; see `outageOf`. */
  outage?: string;
}

/**
 * The services that were registered over HTTP. Each is offered as far as its programs are up, and
 * stored for the next start. Changes are made one at a time, in order.
 */
export class Registrations {
  private readonly entries = new Map<string, Entry>();
  private readonly offers: Offers;
  private readonly logger: Logger;
  private state: StateFile | undefined;
  private ownPort = 0;
  private last: Promise<unknown> = Promise.resolve();
  private waiting = 0;
  private isReviewDue = false;

  constructor(
    private readonly broker: ServiceBroker,
    private readonly client: HandlerClient,
    private readonly programs: Programs,
  ) {
    this.offers = new Offers(broker);
    this.logger = broker.getLogger("sidecar");
    programs.onChange = (): void => this.review();
  }

  /** Takes up the stored registrations once `mayStart` resolves true, ahead of any new one. */
  open(
    ownPort: number,
    state: StateFile | undefined,
    mayStart: () => Promise<boolean>,
  ): Promise<void> {
    this.ownPort = ownPort;
    this.state = state;
    return this.inTurn(async () => {
      const stored = (await state?.read()) ?? [];
      if (stored.length > 0 && (await mayStart())) await this.restore(stored, state!.file);
    });
  }

  /** For each service that is withdrawn wholly or in part, when the latest of its programs went down. */
  outages(): number[] {
    return [...this.entries.values()].flatMap(({ watched }) => {
      const times = watched.flatMap((program) => this.programs.downSince(program) ?? []);
      return times.length > 0 ? [Math.max(...times)] : [];
    });
  }

  /** Adds or swaps one service or a list of them. A mistake in any of them changes nothing. */
  register(body: unknown): Promise<void> {
    this.checkRoom();
    if (Array.isArray(body) && (body.length === 0 || body.length > MAX_SERVICES)) {
      refuse("", `must be an object, or a list of 1 to ${MAX_SERVICES} of them.`);
    }
    const wanted = this.read(body);
    return this.inTurn(async () => {
      this.check(wanted);
      try {
        for (const entry of wanted) {
          for (const program of entry.watched) this.programs.trust(program);
          await this.offer(entry);
        }
      } finally {
        await this.save();
      }
    });
  }

  /** Withdraws a registered service, and resolves once its running calls have finished. */
  remove(fullName: string): Promise<void> {
    this.checkRoom();
    return this.inTurn(async () => {
      if (this.entries.delete(fullName)) {
        await Promise.all([this.save(), this.offers.set(fullName, undefined)]);
      } else if (this.broker.getLocalService(fullName) === undefined) {
        const message = `No service ${show(fullName)} is registered. Give its full name, such as 'v1.posts'.`;
        throw new MoleculerClientError(message, 404, "NOT_FOUND");
      } else {
        throw conflict(
          `The service '${fullName}' was not registered through this sidecar, so it cannot be removed.`,
        );
      }
    });
  }

  /** Builds the services on a broker that never starts, so that all of its checks come first. */
  private read(body: unknown, stage = this.stage()): Entry[] {
    const rules = { allowedHosts: this.client.settings.allowedHosts, ownPort: this.ownPort };
    const list: unknown[] = Array.isArray(body) ? body : [body];
    let total = 0;
    const entries = list.map((each, index) => {
      const json = JSON.stringify(each ?? {});
      const path = Array.isArray(body) ? String(index) : "";
      const registration = readRegistration(each, path, this.client, rules);
      const { actions, events, schedules } = registration.schema;
      const handlers = [actions, events, schedules].flatMap((kind) => Object.keys(kind!)).length;
      const weight = measureJson(json).weight + handlers * HANDLER_WEIGHT;
      this.checkWeight((total += weight));
      return { ...registration, json, weight };
    });
    return entries.map((entry, index) => {
      try {
        return { ...entry, claim: claimOf(stage.createService(entry.schema)) };
      } catch (error) {
        refuse(list.length > 1 ? String(index) : "", `is refused. ${(error as Error).message}`);
      }
    });
  }

  private stage(): ServiceBroker {
    const engine = this.broker.validator;
    // Not the engine itself, whose `init` would be called with the wrong broker.
    const validator = engine !== undefined && { compile: engine.compile.bind(engine) };
    return new ServiceBroker({ logger: false, internalServices: false, validator });
  }

  private check(wanted: readonly Entry[]): void {
    const claims = (entries: Iterable<Entry>): Claim[] => [...entries].map(({ claim }) => claim);
    checkClaims(claims(wanted), claims(this.entries.values()), this.offers.foreign().map(claimOf));
    const held = new Map(this.entries);
    for (const entry of wanted) held.set(entry.claim.fullName, entry);
    if (held.size > MAX_SERVICES) {
      const message = `A sidecar holds at most ${MAX_SERVICES} services. Remove some, or start another.`;
      throw new MoleculerClientError(message, 409, "TOO_MANY_SERVICES");
    }
    this.checkWeight([...held.values()].reduce((sum, { weight }) => sum + weight, 0));
  }

  private checkWeight(weight: number): void {
    const limit = this.client.settings.maxBuffered;
    if (weight <= limit) return;
    const message = `The registered services would take more than ${limit} bytes of memory. Remove some, or raise SIDECAR_MAX_BUFFERED.`;
    throw new MoleculerClientError(message, 409, "TOO_MANY_SERVICES");
  }

  private checkRoom(): void {
    if (this.waiting < MAX_WAITING) return;
    throw new QueueIsFullError({ action: "registry" }, "Try again later.");
  }

  /** Stored registrations pass the checks of new ones, since the settings may have changed. */
  private async restore(stored: readonly unknown[], file: string): Promise<void> {
    const skip = (error: unknown): void =>
      this.logger.warn(`A registration in ${file} is left out: ${(error as Error).message}`);
    const stage = this.stage();
    const entries = stored.slice(0, MAX_SERVICES).flatMap((each) => {
      try {
        return this.read(each, stage);
      } catch (error) {
        skip(error);
        return [];
      }
    });
    const watched = entries.flatMap((entry) => entry.watched);
    await Promise.all(watched.map((program) => this.programs.examine(program)));
    for (const entry of entries) {
      try {
        this.check([entry]);
        await this.offer(entry);
      } catch (error) {
        // What has not been restored must stay in the file.
        if (this.isStopping) this.state = undefined;
        else skip(error);
      }
    }
    this.watchOnlyNeeded();
    this.logger.info(`Restored ${this.entries.size} registered service(s) from ${file}.`);
  }

  private get isStopping(): boolean {
    return this.broker.state === "stopping" || this.broker.state === "stopped";
  }

  private readonly isDown = (program: Watched): boolean =>
    this.programs.downSince(program) !== undefined;

  private outageOf({ watched }: Entry): string {
    return watched.map(this.isDown).join();
  }

  private async offer(entry: Entry): Promise<void> {
    const { fullName } = entry.claim;
    entry.outage = this.outageOf(entry);
    await this.offers.set(fullName, entry.without(this.isDown));
    this.entries.set(fullName, entry);
  }

  /** Brings each offer in line with its programs. */
  private review(): void {
    if (this.isReviewDue) return;
    this.isReviewDue = true;
    void this.inTurn(async () => {
      this.isReviewDue = false;
      if (this.isStopping) return;
      const changed = [...this.entries.values()].filter(
        (entry) => entry.outage !== this.outageOf(entry),
      );
      const offerAnew = (entry: Entry): Promise<void> =>
        this.offer(entry).catch((error: unknown) =>
          this.logger.error(`The service '${entry.claim.fullName}' could not be changed.`, error),
        );
      await Promise.all(changed.map(offerAnew));
    });
  }

  private watchOnlyNeeded(): void {
    this.programs.keepOnly([...this.entries.values()].flatMap(({ watched }) => watched));
  }

  private async save(): Promise<void> {
    this.watchOnlyNeeded();
    await this.state?.write([...this.entries.values()].map(({ json }) => json));
  }

  private inTurn(change: () => Promise<void>): Promise<void> {
    this.waiting++;
    const done = this.last.then(change).finally(() => this.waiting--);
    this.last = done.catch(() => undefined);
    return done;
  }
}

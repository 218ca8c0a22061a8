import { Context, Cron, Retry, Service, ServiceBroker, Timeout } from "isomerjs";
import { deferred } from "../support";
import { useStore } from "./stores";

const { start, afterTest } = useStore();
const HOUR = 3600_000;
const OPTIONS = { heartbeatInterval: 0, gracefulStopTimeout: 0 };

function fakeTime(now: string) {
  jest.useFakeTimers({
    now: new Date(now),
    doNotFake: ["nextTick", "setImmediate", "performance"],
  });
  afterTest(() => void jest.useRealTimers());
}

/** Two replicas of a schedule. Gives the UTC times at which it ran, as `day hh:mm`. */
async function replicas(fields: object, work: (ctx: Context) => unknown = () => {}) {
  const runs: string[] = [];
  const handler = (ctx: Context) => {
    runs.push(new Date().toISOString().slice(8, 16).replace("T", " "));
    return work(ctx);
  };
  const service = { name: "billing", schedules: { sweep: { cron: "", ...fields, handler } } };
  const again = () => start(OPTIONS, service);
  return { runs, again, brokers: [await again(), await again()] };
}

describe("time zones", () => {
  const VIENNA = { timezone: "Europe/Vienna" };
  test.each([
    ["UTC is the default", "2026-06-01T00:00Z", { cron: "0 3 * * *" }, 4, ["01 03:00"]],
    [
      "a skipped time runs",
      "2026-03-28T01:00Z",
      { cron: "30 2 * * *", ...VIENNA },
      48,
      ["28 01:30", "29 01:00", "30 00:30"],
    ],
    [
      "a repeated time runs once",
      "2026-10-25T00:00Z",
      { cron: "30 2 * * *", ...VIENNA },
      26,
      ["25 00:30", "26 01:30"],
    ],
    [
      "an interval runs all through",
      "2026-10-24T23:10Z",
      { cron: "0 * * * *", ...VIENNA },
      3,
      ["25 00:00", "25 01:00", "25 02:00"],
    ],
  ])("%s", async (_, now, fields, hours, expected) => {
    fakeTime(now);
    const { runs } = await replicas(fields);
    // In steps of half an hour, so that the store's own timers run only now and then.
    for (let step = 0; step < hours * 2; step++) {
      jest.advanceTimersByTime(HOUR / 2 - (Date.now() % (HOUR / 2)));
      await jest.advanceTimersByTimeAsync(0);
    }
    expect(runs).toEqual(expected);
  });
});

describe("each minute", () => {
  const cron = "* * * * *";
  const minutes = (count: number) => jest.advanceTimersByTimeAsync(count * 60_000);
  beforeEach(() => fakeTime("2026-06-01T00:00:30Z"));

  test("a tick is skipped while the last run goes on, on any replica", async () => {
    const slow = deferred();
    const { runs, brokers } = await replicas({ cron }, () => slow.promise);
    await minutes(3);
    slow.resolve();
    await minutes(1);
    expect(runs).toEqual(["01 00:01", "01 00:04"]);
    expect(brokers[1]!.warnings().join()).toMatch(/'billing.sweep' skips a tick/);
  });

  test("'overlap' runs it anyway", async () => {
    const { runs } = await replicas({ cron, overlap: true }, () => new Promise(() => {}));
    await minutes(2);
    expect(runs).toEqual(["01 00:01", "01 00:02"]);
    jest.useRealTimers();
  });

  test("a timeout aborts a run's signal, and lets the next one in", async () => {
    const signals: AbortSignal[] = [];
    const hang = ({ signal }: Context) => new Promise(() => signals.push(signal));
    await replicas({ cron, timeout: 40_000 }, hang);
    await minutes(2);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
    jest.useRealTimers();
  });

  test("a failure is logged, and the next tick runs", async () => {
    const { runs, brokers } = await replicas({ cron }, () => Promise.reject(new Error("no bank")));
    await minutes(2);
    expect(runs).toHaveLength(2);
    expect(brokers[0]!.warnings().join()).toMatch(/'billing.sweep' failed.*no bank/s);
  });

  test("ticks missed while all were down are skipped, with a warning", async () => {
    const { runs, brokers, again } = await replicas({ cron });
    await minutes(1);
    await Promise.all(brokers.map((broker) => broker.stop()));
    await minutes(5);
    const back = await again();
    await minutes(1);
    expect(runs).toEqual(["01 00:01", "01 00:07"]);
    expect(back.warnings()).toEqual([expect.stringContaining("since 2026-06-01T00:02:00")]);
  });

  test("@Cron runs a method with the tick, and no event can start it", async () => {
    const ticks: number[] = [];
    @Service("billing")
    class Billing {
      @Cron(cron, { name: "sweep" })
      @Timeout(1000)
      run(ctx: Context<{ tick: number }>) {
        ticks.push(ctx.params.tick);
      }
    }
    const broker = await start({ ...OPTIONS, strict: true }, Billing);
    await broker.emit("$schedule.billing.sweep", { tick: 0 });
    await minutes(1);
    const tick = Date.parse("2026-06-01T00:01Z");
    expect(ticks).toEqual([tick]);
    expect(await broker.durable.schedules()).toMatchObject([
      { name: "billing.sweep", lastRun: tick, nextRun: tick + 60_000 },
    ]);
  });
});

describe("mistakes fail the registration", () => {
  const broker = () => new ServiceBroker({ logger: false });
  const handler = () => {};
  test.each([
    [{ cron: "61 * * * *", handler }, /schedule "sweep".*"61 \* \* \* \*" is not valid/],
    [{ cron: "0 0 30 2 *", handler }, /No date matches/],
    [{ cron: "* * * * *", timezone: "Mars/Base", handler }, /time zone "Mars\/Base" is unknown/],
    [{ cron: "* * * * *", timeZone: "UTC", handler }, /Did you mean 'timezone'/],
    [{ cron: "* * * * *" }, /'handler' must be a function/],
    [handler, /needs a cron expression/],
  ])("%j", (sweep: any, message) => {
    expect(() => broker().createService({ name: "s", schedules: { sweep } })).toThrow(message);
  });

  test("in a class, they name the method", () => {
    @Service("a")
    class Wrong {
      @Cron("soon") sweep() {}
    }
    @Service("b")
    class Retried {
      @Cron("* * * * *") @Retry() sweep() {}
    }
    expect(() => broker().register(Wrong)).toThrow(/Wrong\.sweep.*"soon" is not valid/);
    expect(() => broker().register(Retried)).toThrow(/Retried\.sweep: @Retry .* not to schedules/);
  });
});

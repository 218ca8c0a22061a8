import {
  Action,
  type Context,
  Fallback,
  MoleculerRetryableError,
  Service,
  type ServiceSchema,
} from "isomerjs";
import { failureOf, PLACES, startPair } from "../support/topology";

const fail = jest.fn(() => Promise.reject(new MoleculerRetryableError("Down")));
beforeEach(() => void fail.mockClear());

const plain: ServiceSchema = {
  name: "s",
  methods: { spare: (_ctx: Context, error: Error) => `method after ${error.message}` },
  actions: {
    bare: fail,
    byFunction: { fallback: (ctx, error) => `${ctx.params} after ${error.message}`, handler: fail },
    byName: { fallback: "spare", handler: fail },
    checked: { params: { id: "number" }, fallback: () => "spare", handler: fail },
    cached: { cache: true, fallback: () => "spare", handler: fail },
    hang: { fallback: () => "spare", handler: () => new Promise(() => {}) },
  },
};

@Service("shop")
class Shop {
  private readonly stock = 7;
  @Action() @Fallback("lastKnown") count() {
    return fail();
  }
  lastKnown() {
    return this.stock;
  }
}

describe.each(PLACES)("with a %s handler", (place) => {
  test("fallbackResponse is a value or a function, also when no node has the action", async () => {
    const { caller } = await startPair(place, [plain]);
    for (const fallbackResponse of [{ a: 1 }, null, 0, false, ""]) {
      expect(await caller.call("s.bare", {}, { fallbackResponse })).toEqual(fallbackResponse);
    }
    const fallbackResponse = async (ctx: Context, error: Error) => [ctx.params, error.name];
    expect(await caller.call("no.such", 5, { fallbackResponse })).toEqual([
      5,
      "ServiceNotFoundError",
    ]);
  });

  test("fallbackResponse waits for the retries", async () => {
    const { caller } = await startPair(place, [plain], { retryPolicy: { delay: 0 } });
    expect(await caller.call("s.bare", {}, { retries: 2, fallbackResponse: "spare" })).toBe(
      "spare",
    );
    expect(fail).toHaveBeenCalledTimes(3);
  });

  test("an action's fallback is a function or a method", async () => {
    const { caller } = await startPair(place, [plain, Shop]);
    expect(await caller.call("s.byFunction", "x")).toBe("x after Down");
    expect(await caller.call("s.byName")).toBe("method after Down");
    expect(await caller.call("shop.count")).toBe(7);
  });

  test("it answers neither bad input nor a caller's timeout, and is never cached", async () => {
    const { caller } = await startPair(place, [plain], { cacher: "memory" });
    expect(await failureOf(caller.call("s.checked", { id: "x" }))).toMatchObject({ code: 422 });
    expect(await failureOf(caller.call("s.hang", {}, { timeout: 10 }))).toMatchObject({
      code: 504,
    });
    expect([await caller.call("s.cached"), await caller.call("s.cached")]).toEqual([
      "spare",
      "spare",
    ]);
    expect(fail).toHaveBeenCalledTimes(2);
  });
});

const { Context, Errors, ServiceBroker } = require("moleculer");
const Books = require("../services/books.service");
const Loans = require("../services/loans.service");

describe("loans", () => {
  const broker = new ServiceBroker({ logger: false });
  broker.waitForServices = jest.fn(async () => {});
  const service = broker.createService(Loans);

  beforeAll(() => broker.start());
  afterAll(() => broker.stop());
  afterEach(() => jest.restoreAllMocks());

  test("waits for the books", () => {
    expect(broker.waitForServices).toHaveBeenCalledWith(["books"], 0, 1000, service.logger);
  });

  test("takes a copy and tells the others", async () => {
    const ctx = Context.create(broker, null, { book: "emma" }, { meta: { reader: "Ada" } });
    ctx.call = jest.fn(async () => ({ title: "Emma" }));
    jest.spyOn(broker, "emit");

    const loan = await service.borrow(ctx);

    expect(loan).toEqual({ title: "Emma", reader: "Ada", days: 14 });
    expect(ctx.call).toHaveBeenCalledWith("books.take", { id: "emma" });
    expect(broker.emit).toHaveBeenCalledWith("loan.made", loan, { parentCtx: ctx });
  });

  test("calls through the broker", async () => {
    jest.spyOn(broker, "call").mockResolvedValue({ title: "Stub" });
    await expect(service.actions.borrow({ book: "x" })).resolves.toMatchObject({ title: "Stub" });
    expect(broker.call).toHaveBeenCalledWith(
      "books.take",
      { id: "x" },
      { parentCtx: expect.any(Context) },
    );
  });

  test("needs a book", async () => {
    await expect(broker.call("loans.borrow")).rejects.toBeInstanceOf(Errors.ValidationError);
  });
});

describe("books", () => {
  const broker = new ServiceBroker({ logger: false, cacher: true });
  const service = broker.createService(Books);

  beforeAll(() => broker.start());
  afterAll(() => broker.stop());

  test("start with one copy", async () => {
    jest.spyOn(service.adapter, "insert");
    await broker.call("books.create", { title: "Beloved" });
    expect(service.adapter.insert).toHaveBeenCalledWith({ title: "Beloved", copies: 1 });
  });

  test("leave the cache when they change", async () => {
    jest.spyOn(broker.cacher, "clean");
    await service.emitLocalEventHandler("cache.clean.books");
    expect(broker.cacher.clean).toHaveBeenCalledWith("books.*");
  });
});

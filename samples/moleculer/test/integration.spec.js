const { ServiceBroker } = require("moleculer");

process.env.PORT = "0";

describe("two nodes", () => {
  const options = () => ({
    logger: false,
    transporter: "Fake",
    cacher: "Memory",
    dependencyInterval: 50,
  });
  const front = new ServiceBroker({ ...options(), nodeID: "front" });
  const back = new ServiceBroker({ ...options(), nodeID: "back" });
  const api = front.createService(require("../services/api.service"));
  const heard = jest.fn();
  back.loadServices(`${__dirname}/../services`, "{books,loans}.service.js");
  back.createService({ name: "mail", events: { "loan.*": (ctx) => heard(ctx.params) } });

  async function request(path, body) {
    const response = await fetch(`http://127.0.0.1:${api.server.address().port}/api${path}`, {
      method: body ? "POST" : "GET",
      headers: { "content-type": "application/json", "x-reader": "Ada" },
      body: JSON.stringify(body),
    });
    return { status: response.status, ...(await response.json()) };
  }

  beforeAll(async () => {
    await Promise.all([front.start(), back.start()]);
    // The gateway makes its routes a moment after it learns of a service.
    const hasLoans = ({ actionName }) => actionName === "loans.borrow";
    while (!(await front.call("api.listAliases")).some(hasLoans)) await front.Promise.delay(50);
  }, 30_000);
  afterAll(() => Promise.all([front.stop(), back.stop()]));

  test("list the books", async () => {
    expect(await request("/books")).toMatchObject({ status: 200, total: 2 });
  });

  test("lend the last copy once", async () => {
    const loan = { title: "Emma", reader: "Ada", days: 14 };
    expect(await request("/books/emma")).toMatchObject({ copies: 1 });
    expect(await request("/loans", { book: "emma" })).toEqual({ status: 200, ...loan });
    expect(heard.mock.calls).toEqual([[loan]]);
    expect(await request("/books/emma")).toMatchObject({ copies: 0 });
    expect(await request("/loans", { book: "emma" })).toMatchObject({
      status: 409,
      type: "NO_COPY",
    });
  });

  test("refuse a book without a title", async () => {
    expect(await request("/books", {})).toMatchObject({ status: 422, data: [{ field: "title" }] });
  });
});

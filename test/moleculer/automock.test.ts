import { Context, Service, ServiceBroker } from "isomerjs/moleculer";

jest.mock("isomerjs/moleculer");

test("Jest can mock the whole package, as unit tests of services do", () => {
  const broker = new ServiceBroker();
  void broker.call("posts.get");
  expect(broker.call).toHaveBeenCalledWith("posts.get");
  expect(jest.isMockFunction(new Context(broker).emit)).toBe(true);
  expect(jest.isMockFunction(new Service(broker).parseServiceSchema)).toBe(true);
});

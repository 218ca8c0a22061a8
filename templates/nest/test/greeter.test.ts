import assert from "node:assert/strict";
import { test } from "node:test";
import { createTestBroker } from "isomerjs/testing";
import { GreeterService } from "../src/greeter.service";

test("greets by name, and refuses an empty one", async (t) => {
  const broker = await createTestBroker({ strict: true, services: [GreeterService] });
  t.after(() => broker.stop());
  const greeter = broker.client(GreeterService);

  assert.equal(await greeter.hello({ name: "Ada" }), "Hello, Ada!");
  await assert.rejects(greeter.hello({ name: "" }), { name: "ValidationError" });
});

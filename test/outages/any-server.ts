import { setTimeout as sleep } from "node:timers/promises";
import { startProxy, type TestServer, until } from "../support";
import { type Defer, expectNoHarm, ONCE_EACH, scenario, startNodes, tally } from "./load";

/** The outages that a single server of any kind can have. */
export function outagesOfOneServer(start: () => Promise<TestServer>) {
  async function serve(defer: Defer) {
    const server = await start();
    defer(() => server.kill());
    return server;
  }

  for (const [at, who] of ["the caller", "a worker"].entries()) {
    scenario(`the outgoing bytes of ${who} are dropped while its incoming flow`, async (defer) => {
      const server = await serve(defer);
      const proxy = await startProxy(server.port);
      defer(() => proxy.stop());
      const urls = [server.url, server.url, server.url];
      urls[at] = server.url.replace(/\d+$/, String(proxy.port));
      await expectNoHarm(await startNodes(defer, urls), async () => {
        const { accepted } = proxy;
        proxy.drop("up");
        await until(() => proxy.accepted > accepted, 40_000);
      });
    });
  }

  scenario("the server is killed, and is back after 1.5 s", async (defer) => {
    const server = await serve(defer);
    await expectNoHarm(await startNodes(defer, [server.url]), async () => {
      await server.kill();
      await sleep(1500);
      await server.restart();
    });
  });

  // Apart from the others, whose clocks it would hold up.
  describe("alone", () => {
    scenario("200 calls of 500 KB at once all succeed", async (defer) => {
      const { caller, ran, lines } = await startNodes(defer, [(await serve(defer)).url]);
      const text = "x".repeat(500_000);
      const lengths = await Promise.all(
        Array.from({ length: 200 }, async (_, id) => {
          const answer = await caller.call<{ text: string }>("work.run", { id, text });
          return answer.text.length;
        }),
      );
      expect(lengths).toEqual(Array(200).fill(text.length));
      expect(tally(ran.calls, 200)).toEqual(ONCE_EACH);
      expect(lines.filter((line) => line.includes("Lost the connection"))).toEqual([]);
    });
  });
}

import { useBrokers } from "../compat/set-up";
import { describeWithServers, startNats, until } from "../support";

const TRACE = "4bf92f3577b34da6a3ce929d0e0e4736";

/** Sends a trace from Isomer through a node of one Moleculer package, and back. */
export function describeTracingThrough(packageName: string, protocol: string) {
  describeWithServers(`a trace through ${packageName}`, () => {
    const { start, moleculer, cleanUp } = useBrokers();

    test.each([true, false])("keeps its ID with tracing: %s there", async (tracing) => {
      const nats = await startNats();
      cleanUp(() => nats.stop());
      const heard: string[] = [];
      const broker = await start(
        { nodeID: "isomer", transporter: nats.url, protocol, tracing: true },
        {
          name: "end",
          actions: { view: ({ span }: any) => [span.traceID, span.sampled] },
          events: { relayed: (ctx: any) => heard.push(ctx.span.traceID) },
        },
      );
      const relay = async (ctx: any) => {
        await ctx.emit("relayed");
        return [ctx.requestID, ...(await ctx.call("end.view"))];
      };
      const peer = moleculer(
        packageName,
        { nodeID: "peer", transporter: nats.url, tracing },
        { name: "middle", actions: { relay } },
      );
      await peer.start();
      await broker.waitForServices("middle");

      for (const $sampled of [true, false]) {
        const headers = { $traceID: TRACE, $sampled };
        expect(await broker.call("middle.relay", {}, { headers })).toEqual([
          TRACE,
          TRACE,
          $sampled,
        ]);
      }
      await until(() => heard.length === 2);
      expect(heard).toEqual([TRACE, TRACE]);

      const [requestID, traceID] = await peer.call("middle.relay");
      expect(traceID === requestID.replaceAll("-", "")).toBe(tracing);
    });
  });
}

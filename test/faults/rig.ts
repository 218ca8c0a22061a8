import {
  cleanUpAfterEach,
  type ServerOptions,
  startNats,
  startProxy,
  startRedis,
} from "../support";
import { type AgentOptions, type Library, startHost, startLocal } from "../interop/agent";

/** The servers that every fault is tried on. */
export const SERVERS = ["NATS", "Redis"];

/** Starts servers and nodes for the current test, and ends them after it. Call it in a `describe`. */
export function useRig(product: string) {
  const afterTest = cleanUpAfterEach();
  return async (options?: ServerOptions) => {
    const server = await (product === "NATS" ? startNats : startRedis)(options);
    afterTest(() => server.kill());
    return {
      server,
      /** A node in a process of its own. */
      async child(options: AgentOptions, library: Library = "isomerjs", nodeFlags?: string[]) {
        const host = startHost(library, nodeFlags);
        afterTest(() => host.kill());
        return Object.assign(await host.start({ transporter: server.url, ...options }), { host });
      },
      /** A node in this process. */
      async local(options: AgentOptions) {
        const agent = await startLocal({ transporter: server.url, ...options });
        afterTest(() => agent.stop());
        return agent;
      },
      /** A way to the server that can be cut off. */
      async detour() {
        const proxy = await startProxy(server.port);
        afterTest(() => proxy.stop());
        return {
          url: server.url.replace(String(server.port), String(proxy.port)),
          cut: proxy.cut,
          block() {
            proxy.treat = () => "close";
            proxy.cut();
          },
          unblock: () => void (proxy.treat = () => "forward"),
        };
      },
    };
  };
}

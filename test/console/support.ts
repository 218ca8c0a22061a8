import { request } from "node:http";
import { ServiceBroker } from "isomerjs";
import { ConsoleServer } from "../../src/console/http/server";
import { readSettings } from "../../src/console/settings";

/** One HTTP request with exactly these headers; `fetch` would not send another `Host`. */
export function ask(url: string, headers: Record<string, string> = {}, body?: unknown) {
  const text = body === undefined ? undefined : JSON.stringify(body);
  const options = text
    ? { method: "POST", headers: { "content-type": "application/json", ...headers } }
    : { headers };
  return new Promise<{ code: number; text: string; headers: any }>((resolve, reject) => {
    request(url, { ...options, agent: false }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      resolve({ code: response.statusCode!, text, headers: response.headers });
    })
      .on("error", reject)
      .end(text);
  });
}

/** Starts brokers and consoles in this process, which `afterTest` ends. */
export function starters(afterTest: (step: () => unknown) => void) {
  return {
    async node(options: object, ...services: any[]) {
      const broker = new ServiceBroker({ logger: false, ...options });
      for (const service of services) broker.createService(service);
      afterTest(() => broker.stop());
      await broker.start();
      return broker;
    },
    async serve(broker: ServiceBroker, { readOnly = false, env = {} } = {}) {
      const server = new ConsoleServer(broker, readSettings({ port: "0", readOnly }, env));
      afterTest(() => server.close());
      const url = await server.listen();
      const view = async (path: string, body?: object) =>
        JSON.parse((await ask(`${url}api/${path}`, {}, body)).text).view;
      return { url, view };
    },
  };
}

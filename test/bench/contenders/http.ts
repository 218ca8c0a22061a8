import { once } from "node:events";
import { Agent, createServer, type IncomingMessage, request } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { until } from "../../support/until";
import { create } from "./broker";
import { throughput } from "./throughput";

interface Args {
  transporter: string;
  httpPort: number;
  path: string;
  /** Whether params and result travel in the sidecar's envelope. */
  wrap: boolean;
}

/** Runs the `isomer sidecar` command in this process. */
export async function sidecar({ transporter, httpPort }: Args) {
  Object.assign(process.env, {
    TRANSPORTER: transporter,
    SIDECAR_PORT: httpPort,
    LOGGER: false,
    SIDECAR_STATE_DIR: "off",
  });
  process.argv.splice(1, Infinity, require.resolve("../../../dist/cli.js"), "sidecar");
  require(process.argv[1]!);
  await until(async () => (await fetch(`http://127.0.0.1:${httpPort}/ready`)).ok);
}

function readJson(message: IncomingMessage, done: (body: any) => void) {
  let text = "";
  message.on("data", (chunk) => (text += chunk)).on("end", () => done(JSON.parse(text)));
}

/** The outside program, which serves `math.add`. Gives its port. */
async function listen(port: number) {
  const server = createServer((call, answer) =>
    readJson(call, ({ params }) => answer.end(JSON.stringify({ response: params.a + params.b }))),
  );
  await once(server.listen(port, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

export async function registeredProgram({ httpPort }: Args) {
  const schema = { name: "math", actions: { add: `http://127.0.0.1:${await listen(0)}` } };
  const url = `http://127.0.0.1:${httpPort}/v1/registry/services`;
  await fetch(url, { method: "POST", body: JSON.stringify(schema) });
}

export async function program({ httpPort }: Args) {
  await listen(httpPort);
}

/** A Moleculer node that does the least that a sidecar can: one kept-alive request for each call. */
export async function moleculerProxy({ transporter, httpPort }: Args) {
  const agent = new Agent({ keepAlive: true });
  const target = { host: "127.0.0.1", port: httpPort, method: "POST", agent };
  const add = ({ action, nodeID, params, meta }: any) =>
    new Promise((resolve, reject) => {
      request(target, (answer) => readJson(answer, ({ response }) => resolve(response)))
        .on("error", reject)
        .setHeader("content-type", "application/json")
        .end(JSON.stringify({ action: action.name, nodeID, params, meta }));
    });
  await create({ framework: "Moleculer", transporter }, [
    { name: "math", actions: { add } },
  ]).start();
}

export async function moleculerWeb({ transporter, httpPort }: Args) {
  const routes = [{ path: "/api", mappingPolicy: "all", bodyParsers: { json: true } }];
  const gateway = {
    name: "api",
    dependencies: ["math"],
    mixins: [require("../../peers/node_modules/moleculer-web")],
    settings: { ip: "127.0.0.1", port: httpPort, routes },
  };
  await create({ framework: "Moleculer", transporter }, [gateway]).start();
}

/** One kept-alive connection on a bare socket: Node's own client would cost more than the servers. */
async function open({ httpPort, path, wrap }: Args) {
  const socket = connect(httpPort, "127.0.0.1").setNoDelay().setEncoding("latin1");
  await once(socket, "connect");
  let answer: (result: unknown) => void;
  let received = "";
  socket.on("data", (text) => {
    received += text;
    const start = received.indexOf("\r\n\r\n") + 4;
    const length = /content-length: (\d+)/i.exec(received)?.[1];
    const body = length
      ? received.slice(start)
      : /\r\n\r\n\w+\r\n(.*)\r\n0\r\n\r\n$/.exec(received)?.[1];
    if (start < 4 || body === undefined || body.length < Number(length)) return;
    received = "";
    answer(wrap ? JSON.parse(body).response : JSON.parse(body));
  });
  const head = `POST ${path} HTTP/1.1\r\nHost: 127.0.0.1:${httpPort}\r\nContent-Type: application/json\r\n`;
  const send = (a: number) =>
    new Promise((resolve) => {
      answer = resolve;
      const body = JSON.stringify(wrap ? { params: { a, b: 1 } } : { a, b: 1 });
      socket.write(`${head}Content-Length: ${body.length}\r\n\r\n${body}`);
    });
  return { socket, send };
}

export async function load(args: Args) {
  return async () => {
    const connections = await Promise.all(Array.from({ length: 50 }, () => open(args)));
    const rates = await Promise.all(connections.map(({ send }) => throughput(send)));
    for (const { socket } of connections) socket.destroy();
    return rates.reduce((sum, rate) => sum + rate);
  };
}

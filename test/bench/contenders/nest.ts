import "reflect-metadata";
import { Controller, Logger, Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { ClientProxyFactory, MessagePattern, Transport } from "@nestjs/microservices";
import { firstValueFrom } from "rxjs";
import { throughput } from "./throughput";

Logger.overrideLogger(false);

@Controller()
class MathController {
  @MessagePattern("math.add")
  async add({ a, b }: { a: number; b: number }) {
    return a + b;
  }
}

@Module({ controllers: [MathController] })
class MathModule {}

function optionsFor(url: string): any {
  const { protocol, hostname, port } = new URL(url);
  return protocol === "nats:"
    ? { transport: Transport.NATS, options: { servers: [url] } }
    : { transport: Transport.REDIS, options: { host: hostname, port: Number(port) } };
}

export async function serve({ transporter }: { transporter: string }) {
  const app = await NestFactory.createMicroservice(MathModule, optionsFor(transporter));
  await app.listen();
}

export async function call({ transporter, inFlight }: { transporter: string; inFlight: number }) {
  const client = ClientProxyFactory.create(optionsFor(transporter));
  await client.connect();
  return () =>
    throughput((a) => firstValueFrom(client.send("math.add", { a, b: 1 })), { inFlight });
}

interface Access {
  nats?: string[];
  redis?: object;
  nodeID: string;
}

// Nest does not reconnect to Redis unless it is told to, and shares no work without a queue.
function steadyOptions({ nats, redis }: Access): any {
  return nats
    ? { transport: Transport.NATS, options: { servers: nats, queue: "work" } }
    : { transport: Transport.REDIS, options: { ...redis, retryAttempts: 1000, retryDelay: 100 } };
}

// Redis has no queues and would run each call on both workers, so there each has its own pattern.
const patternOf = ({ nats }: Access, worker: string) => (nats ? "work" : `work.${worker}`);

export async function serveWork(access: Access, work: (id: number) => Promise<number>) {
  @Controller()
  class WorkController {
    @MessagePattern(patternOf(access, access.nodeID))
    run({ id }: { id: number }) {
      return work(id);
    }
  }

  @Module({ controllers: [WorkController] })
  class WorkModule {}

  await (await NestFactory.createMicroservice(WorkModule, steadyOptions(access))).listen();
}

export async function connectToWork(access: Access) {
  const client = ClientProxyFactory.create(steadyOptions(access));
  await client.connect();
  return (id: number) => firstValueFrom(client.send(patternOf(access, "ab"[id % 2]!), { id }));
}

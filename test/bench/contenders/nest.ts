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

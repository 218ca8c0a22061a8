import { Controller, Get, Headers, Param } from "@nestjs/common";
import { HealthCheckService } from "@nestjs/terminus";
import { type Client, InjectClient } from "isomerjs";
import { IsomerHealthIndicator } from "isomerjs/nest";
// Only the type: the service's code need not be in this process.
import type { GreeterService } from "./greeter.service";

@Controller()
export class WebController {
  constructor(
    @InjectClient("greeter") private readonly greeter: Client<GreeterService>,
    private readonly health: HealthCheckService,
    private readonly isomer: IsomerHealthIndicator,
  ) {}

  @Get("greet/:name")
  greet(@Param("name") name: string, @Headers("x-language") language?: string) {
    return this.greeter.greet({ name }, { headers: { language } });
  }

  @Get("health")
  check() {
    return this.health.check([() => this.isomer.isHealthy("isomer", { services: ["greeter"] })]);
  }
}

import { Controller, Get, Param } from "@nestjs/common";
import { type Client, InjectClient } from "isomerjs";
// Only the type: the service may as well run on another node.
import type { GreeterService } from "./greeter.service";

@Controller("hello")
export class GreeterController {
  constructor(@InjectClient("greeter") private readonly greeter: Client<GreeterService>) {}

  @Get(":name")
  async hello(@Param("name") name: string): Promise<{ text: string }> {
    return { text: await this.greeter.hello({ name }) };
  }
}

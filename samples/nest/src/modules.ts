import { Module } from "@nestjs/common";
import { ConfigModule, ConfigService } from "@nestjs/config";
import { TerminusModule } from "@nestjs/terminus";
import { IsomerModule } from "isomerjs/nest";
import { GreeterService, Phrases } from "./greeter.service";
import { WebController } from "./web.controller";

@Module({
  imports: [
    ConfigModule.forRoot({ isGlobal: true }),
    IsomerModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        nodeID: config.get<string>("NODE_ID"),
        transporter: config.get<string>("TRANSPORTER"),
        strict: true,
        requestTimeout: 10_000,
      }),
    }),
  ],
})
class BrokerModule {}

@Module({ imports: [BrokerModule], providers: [GreeterService, Phrases] })
export class GreeterModule {}

@Module({
  imports: [BrokerModule, IsomerModule.forFeature(["greeter"]), TerminusModule],
  controllers: [WebController],
})
export class WebModule {}

@Module({ imports: [WebModule, GreeterModule] })
export class MonolithModule {}

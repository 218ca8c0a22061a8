import { Module } from "@nestjs/common";
import { IsomerModule } from "isomerjs/nest";
import { GreeterController } from "./greeter.controller";
import { GreeterService } from "./greeter.service";

@Module({
  imports: [
    IsomerModule.forRoot({
      strict: true,
      transporter: process.env.TRANSPORTER,
      requestTimeout: 10_000,
    }),
    IsomerModule.forFeature(["greeter"]),
  ],
  controllers: [GreeterController],
  providers: [GreeterService],
})
export class AppModule {}

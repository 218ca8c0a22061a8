import { Injectable, NotFoundException } from "@nestjs/common";
import { Length } from "class-validator";
import { Action, Header, Params, Service, ServiceBroker } from "isomerjs";

export class Greet {
  @Length(2, 40) name!: string;
}

@Injectable()
export class Phrases {
  private readonly hellos = new Map([
    ["en", "Hello"],
    ["fr", "Bonjour"],
  ]);

  hello(language: string): string {
    const hello = this.hellos.get(language.slice(0, 2));
    if (hello === undefined) throw new NotFoundException(`No greeting in '${language}'.`);
    return hello;
  }
}

@Service("greeter")
export class GreeterService {
  constructor(
    private readonly phrases: Phrases,
    private readonly broker: ServiceBroker,
  ) {}

  @Action()
  greet(@Params() { name }: Greet, @Header("language") language: string = "en") {
    return { text: `${this.phrases.hello(language)}, ${name}!`, servedBy: this.broker.nodeID };
  }
}

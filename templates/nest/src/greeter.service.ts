import { Action, Service } from "isomerjs";
import { Length } from "class-validator";

export class Greeting {
  @Length(1, 40) name!: string;
}

@Service("greeter")
export class GreeterService {
  @Action()
  hello({ name }: Greeting): string {
    return `Hello, ${name}!`;
  }
}

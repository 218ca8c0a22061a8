import { type ServiceBroker, ServiceSchemaError } from "../index";

/** A strict broker refuses to start; any other logs a warning. */
export function reportMistake(broker: ServiceBroker, message: string): void {
  if (broker.options.strict) throw new ServiceSchemaError(message);
  broker.logger.warn(message);
}

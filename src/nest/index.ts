export { type IsomerHealth, IsomerHealthIndicator } from "./health-indicator";
export { toHttpException } from "./http-errors";
export {
  IsomerModule,
  type IsomerModuleAsyncOptions,
  type IsomerModuleOptions,
  type IsomerOptionsFactory,
} from "./isomer-module";

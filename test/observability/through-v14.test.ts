import { describeTracingThrough } from "./through-moleculer";

describeTracingThrough("moleculer-v14", "4");

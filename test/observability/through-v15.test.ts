import { describeTracingThrough } from "./through-moleculer";

describeTracingThrough("moleculer", "5");

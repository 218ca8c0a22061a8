import { describeCompatibility } from "./moleculer-compatibility";

describeCompatibility("moleculer-v14");

import { Alarms } from "../core/alarms";
import type { Context } from "../core/context";
import { BrokerOptionsError, type CallSite, RequestRejectedError } from "../core/errors";
import type { PolicyObserver } from "../core/policies";
import { POLICY_RULES } from "../core/policy-rules";
import { findProblem } from "../core/settings";

/** What the policies of one broker share. A policy that is given none works alone. */
export interface PolicySupport {
  readonly alarms: Alarms;
  readonly observer?: PolicyObserver;
}

/** Support for a policy that a user built. */
export function standalone(): PolicySupport {
  return { alarms: new Alarms() };
}

/** Throws, with the allowed range, if a policy's settings are wrong. */
export function checkPolicy(name: keyof typeof POLICY_RULES, value: unknown): void {
  const problem = findProblem(name, value, POLICY_RULES[name]);
  if (problem !== undefined) throw new BrokerOptionsError(problem);
}

/** The call that an error of a policy is about. */
export function siteOf(ctx: Context): CallSite {
  const nodeID = ctx.service === undefined ? ctx.nodeID : ctx.broker.nodeID;
  return { action: ctx.action?.name ?? ctx.eventName, nodeID };
}

/** The error for a call that was still waiting when its broker stopped. */
export function stoppedError(ctx: Context): Error {
  return new RequestRejectedError(siteOf(ctx), "the broker has stopped");
}

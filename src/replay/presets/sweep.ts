import type { PolicyFactory } from '../../cache/policy.js';
import { SeekcacheError } from '../../common/errors.js';
import { isOwnPolicy, type PolicySource } from '../../policies/load.js';
import { parsePolicy } from '../../policies/registry.js';
import { simulate } from '../sim/simulate.js';
import type { Variant } from './preset.js';

/** A variant for each value of one parameter. */
export function varying(
  symbol: string,
  values: readonly number[],
  change: (x: number) => Omit<Variant, 'name'>,
): Variant[] {
  return values.map((x) => {
    const variant = change(x);
    return { name: [`${symbol}=${x}`, variant.line].filter(Boolean).join(', '), x, ...variant };
  });
}

/** Undefined if the policy has no such option. */
export function withOption(
  policy: PolicySource,
  option: string,
  value: number,
): PolicyFactory | undefined {
  if (typeof policy !== 'string' || isOwnPolicy(policy)) return undefined;
  if (policy.includes(`:${option}=`)) {
    throw new SeekcacheError('bad-input', `This experiment sets ${option} itself. Leave it out.`);
  }
  try {
    return parsePolicy(`${policy}:${option}=${value}`);
  } catch {
    return undefined;
  }
}

/** Sets an option of the policies that have it. The others run as they are, for comparison. */
export function setting(option: string, value: number): Pick<Variant, 'simulate'> {
  return {
    simulate: (run, policy) =>
      simulate({ ...run, policy: withOption(policy, option, value) ?? run.policy }),
  };
}

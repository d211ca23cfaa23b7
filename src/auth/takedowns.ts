import type { Admin } from '../admin/admin.js';
import { HttpError } from '../common/errors.js';
import type { Refusal } from '../proxy/decisions.js';
import type { Metrics } from '../proxy/metrics.js';
import type { Service } from '../proxy/service.js';
import type { Check, Gate, Visit } from './gate.js';

const PASS_ON_MS = 2000;

/** Refuses the titles that an operator has blocked, or that their origin refuses. */
export function takedownCheck({
  admin,
  files,
  resolver,
}: Pick<Service, 'files' | 'resolver'> & { admin: Admin }): Check {
  const { group } = admin;
  const { orders } = admin.ledger;

  const refusalOf = ({
    titles,
    wanted: { address },
    purpose,
  }: Visit): Refusal | Promise<Refusal> => {
    const { name } = address;
    if ([...titles, name].some((title) => orders.blockOver(title))) {
      return new HttpError('forbidden', `${name} is blocked.`, 451);
    }
    // The origin has refused the public address. Any other has its own check.
    const isPublic = (title: string): boolean =>
      title === name ? address.isBare : !address.isPersonal;
    const refused = titles.filter((title) => files.refused.has(title) && isPublic(title));
    if (refused.length === 0) return undefined;
    if (purpose !== 'open') return new HttpError('forbidden', `The origin refuses ${name}.`, 403);
    // Opening a refused file asks the origin again, and fails unless it has relented.
    return Promise.all(refused.map((title) => resolver.open(title))).then(
      () => undefined,
      (error: Error) => error,
    );
  };

  return {
    get isIdle() {
      return orders.blockCount === 0 && files.refused.size === 0 && group.isCurrent;
    },
    refusalOf: (visit) =>
      group.isCurrent || visit.purpose === 'resume'
        ? refusalOf(visit)
        : group.catchUp().then(() => refusalOf(visit)),
  };
}

/** Ends the responses under way when their title is taken down. */
export function cutOnTakedowns(
  gate: Pick<Gate, 'recheck'>,
  admin: Pick<Admin, 'on'>,
  metrics: Pick<Metrics, 'on'>,
): void {
  admin.on('blocked', () => void gate.recheck());
  metrics.on('refusal', () => {
    // One that has not begun is likely to meet the refusal itself, and can then pass it on.
    void gate.recheck((response) => !response.headersSent);
    setTimeout(() => void gate.recheck(), PASS_ON_MS).unref();
  });
}

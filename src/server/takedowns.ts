import type { Admin } from '../admin/admin.js';
import { HttpError } from '../common/errors.js';
import type { CachedFiles } from '../delivery/cached-files.js';
import type { Lookup } from '../delivery/lookup.js';
import type { Metrics } from '../delivery/metrics.js';
import type { Check, Gate, Refusal, Visit } from './gate.js';

export interface TakedownParts {
  readonly admin: Pick<Admin, 'group' | 'ledger'>;
  readonly files: Pick<CachedFiles, 'refused'>;
  readonly lookup: Pick<Lookup, 'open'>;
}

const PASS_ON_MS = 2000;

/** Refuses the titles that an operator has blocked, or that their origin refuses. */
export function takedownCheck({ admin, files, lookup }: TakedownParts): Check {
  const { group } = admin;
  const { orders } = admin.ledger;

  const refusalOf = ({ titles, name, purpose }: Visit): Refusal | Promise<Refusal> => {
    if (titles.some((title) => orders.blockOver(title))) {
      return new HttpError('forbidden', `${name} is blocked.`, 451);
    }
    const refused = titles.filter((title) => files.refused.has(title));
    if (refused.length === 0) return undefined;
    if (purpose !== 'open') return new HttpError('forbidden', `The origin refuses ${name}.`, 403);
    // Opening a refused file asks the origin again, and fails unless it has relented.
    return Promise.all(refused.map((title) => lookup.open(title))).then(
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

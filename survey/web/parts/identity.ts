// What the browser keeps of a visit: a random key, made here so that joining can be retried, and
// the replies that have not been sent yet.
import { foldId } from '../../external-id.js';

export interface Identity {
  readonly key: string;
  readonly isNew: boolean;
  /** The key of a visit that this browser made without an ID. */
  readonly earlierKey?: string;
}

/** With storage blocked the study still runs, but a reload starts it again. */
function withStorage<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** The visit that this browser made with the link's ID. A link without one gets its last visit. */
export function identityFor(studyId: string, externalId: string | undefined): Identity {
  const name = `seekcache-survey-${studyId}`;
  const nameFor = (id: string): string => `${name}-of-${foldId(id)}`;
  const bytes = crypto.getRandomValues(new Uint8Array(24));
  const key = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
  const stored = withStorage((): Identity => {
    const last = localStorage.getItem(name);
    if (last && !externalId) return { key: last, isNew: false };
    if (last) localStorage.setItem(nameFor(localStorage.getItem(`${name}-id`) ?? ''), last);
    const known = localStorage.getItem(nameFor(externalId ?? ''));
    localStorage.setItem(name, known ?? key);
    localStorage.setItem(`${name}-id`, externalId ?? '');
    const earlierKey = localStorage.getItem(nameFor('')) ?? undefined;
    return { key: known ?? key, isNew: !known, earlierKey };
  });
  return stored ?? { key, isNew: true };
}

/** The visits of others at this browser stay. */
export function forgetIdentity(key: string): void {
  withStorage(() => {
    for (const [name, value] of Object.entries(localStorage)) {
      if (value !== key) continue;
      localStorage.removeItem(name);
      localStorage.removeItem(`${name}-id`);
    }
  });
  keepDraft(key);
}

export function draftOf(key: string): URLSearchParams {
  return new URLSearchParams(withStorage(() => sessionStorage.getItem(key)) ?? '');
}

/** Without a form, the draft is erased. */
export function keepDraft(key: string, form?: HTMLFormElement): void {
  const draft = form && new URLSearchParams([...new FormData(form)] as [string, string][]);
  withStorage(() =>
    draft ? sessionStorage.setItem(key, `${draft}`) : sessionStorage.removeItem(key),
  );
}

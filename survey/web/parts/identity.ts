// A participant is known by a random key. It is made here, so that joining can be retried.

export interface Identity {
  readonly key: string;
  readonly isNew: boolean;
  /** The key that this one replaces. */
  readonly earlierKey?: string;
}

const nameOf = (studyId: string): string => `seekcache-survey-${studyId}`;

/** This browser's last participant, unless the link names another. */
export function identityFor(studyId: string, externalId: string | undefined): Identity {
  const name = nameOf(studyId);
  const bytes = crypto.getRandomValues(new Uint8Array(24));
  const key = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
  try {
    const stored = localStorage.getItem(name) ?? undefined;
    const isSame = !externalId || externalId === localStorage.getItem(`${name}-id`);
    if (stored && isSame) return { key: stored, isNew: false };
    localStorage.setItem(name, key);
    localStorage.setItem(`${name}-id`, externalId ?? '');
    return { key, isNew: true, earlierKey: stored };
  } catch {
    // With storage blocked the study still runs, but a reload starts it again.
    return { key, isNew: true };
  }
}

export function forgetIdentity(studyId: string): void {
  try {
    localStorage.removeItem(nameOf(studyId));
    localStorage.removeItem(`${nameOf(studyId)}-id`);
  } catch {
    // Then nothing was kept.
  }
}

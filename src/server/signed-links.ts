import { createHmac } from 'node:crypto';
import { SeekcacheError } from '../common/errors.js';
import { isSameSecret } from '../common/same-secret.js';
import type { IsStaff } from './access.js';
import type { Check } from './gate.js';
import { queryText } from './request.js';

const PROOF_KEYS = ['expires', 'signature'];

export interface LinkProof {
  /** Unix time, in whole seconds. */
  readonly expires: string;
  readonly signature: string;
}

/** One signature serves every route of one video. */
export function signLink(secret: string, video: string, expiresSeconds: number): LinkProof {
  const expires = String(Math.floor(expiresSeconds));
  return { expires, signature: mac(secret, `${expires}\n${video}`) };
}

/** Admits a file with a link that is signed for it, or for a title that it is part of. */
export function linkCheck(secretNow: () => string | undefined, isStaff: IsStaff): Check {
  return {
    isPersonal: true,
    get isIdle() {
      return secretNow() === undefined;
    },
    refusalOf({ request, titles, purpose }) {
      // A download may outlast its link.
      if (purpose === 'resume' || isStaff(request)) return undefined;
      const [expires = '', signature] = PROOF_KEYS.map((key) => queryText(request, key));
      if (!signature) return new SeekcacheError('forbidden', 'This library needs a signed link.');
      const isFor = (title: string): boolean =>
        isSameSecret(signature, mac(secretNow()!, `${expires}\n${title}`));
      if (!/^\d{1,15}$/.test(expires) || !titles.some(isFor))
        return new SeekcacheError('forbidden', 'The link is not signed for this video.');
      if (1000 * Number(expires) > Date.now()) return undefined;
      return new SeekcacheError('forbidden', 'The link has expired.');
    },
  };
}

/** Lets caches that share a secret read each other's media. No link signs this text. */
export function peerToken(secret: string): string {
  return mac(secret, 'peer');
}

function mac(secret: string, message: string): string {
  return createHmac('sha256', secret).update(message).digest('base64url');
}

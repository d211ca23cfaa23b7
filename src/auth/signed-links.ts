import { createHmac } from 'node:crypto';
import { SeekcacheError } from '../common/errors.js';
import { isSameSecret } from '../common/same-secret.js';
import type { Check, IsStaff } from './gate.js';
import { proofsOf, type LinkProof } from './link-carriers.js';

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
      const proofs = proofsOf(request, titles.length > 1);
      if (proofs.length === 0)
        return new SeekcacheError('forbidden', 'This library needs a signed link.');
      const fitting = proofs.filter(
        ({ expires, signature }) =>
          /^\d{1,15}$/.test(expires) &&
          titles.some((title) =>
            isSameSecret(signature, mac(secretNow()!, `${expires}\n${title}`)),
          ),
      );
      if (fitting.length === 0)
        return new SeekcacheError('forbidden', 'The link is not signed for this video.');
      if (fitting.some(({ expires }) => 1000 * Number(expires) > Date.now())) return undefined;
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

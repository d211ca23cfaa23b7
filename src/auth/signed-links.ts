import { createHmac } from 'node:crypto';
import { SeekcacheError } from '../common/errors.js';
import { isSameSecret } from '../common/same-secret.js';
import { challenge, hasPassword, type LoginSettings } from './access.js';
import type { Check, IsStaff } from './gate.js';
import { proofsOf, type LinkProof } from './link-carriers.js';

/** One signature serves every route of one video. */
export function signLink(secret: string, video: string, expiresSeconds: number): LinkProof {
  const expires = String(Math.floor(expiresSeconds));
  return { expires, signature: mac(secret, `${expires}\n${video}`) };
}

/** Admits a file with a link that is signed for it, or for a title that it is part of, or with the password. */
export function linkCheck(settingsNow: () => LoginSettings, isStaff: IsStaff): Check {
  return {
    isPersonal: true,
    get isIdle() {
      const { linkSecret, password } = settingsNow();
      return linkSecret === undefined && password === undefined;
    },
    refusalOf({ request, titles, purpose }) {
      // A download may outlast its link.
      if (purpose === 'resume' || isStaff(request)) return undefined;
      const { linkSecret, password } = settingsNow();
      if (hasPassword(request, password)) return undefined;
      const proofs = linkSecret ? proofsOf(request, titles.length > 1) : [];
      if (proofs.length === 0 && password) return challenge('the password');
      if (proofs.length === 0)
        return new SeekcacheError('forbidden', 'This library needs a signed link.');
      const fitting = proofs.filter(
        ({ expires, signature }) =>
          /^\d{1,15}$/.test(expires) &&
          titles.some((title) => isSameSecret(signature, mac(linkSecret!, `${expires}\n${title}`))),
      );
      if (fitting.length === 0)
        return new SeekcacheError('forbidden', 'The link is not signed for this video.');
      if (fitting.some(({ expires }) => 1000 * Number(expires) > Date.now())) return undefined;
      return new SeekcacheError('forbidden', 'The link has expired.');
    },
  };
}

function mac(secret: string, message: string): string {
  return createHmac('sha256', secret).update(message).digest('base64url');
}

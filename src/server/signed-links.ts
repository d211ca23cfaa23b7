import { createHmac } from 'node:crypto';
import { SeekcacheError } from '../common/errors.js';
import { isSameSecret } from '../common/same-secret.js';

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

export function checkLink(secret: string, video: string, proof: Partial<LinkProof>): void {
  const { expires = '', signature } = proof;
  if (!signature) throw new SeekcacheError('forbidden', 'This library needs a signed link.');
  if (
    !/^\d{1,15}$/.test(expires) ||
    !isSameSecret(signature, mac(secret, `${expires}\n${video}`))
  ) {
    throw new SeekcacheError('forbidden', 'The link is not signed for this video.');
  }
  if (1000 * Number(expires) <= Date.now()) {
    throw new SeekcacheError('forbidden', 'The link has expired.');
  }
}

/** Lets caches that share a secret read each other's media. No link signs this text. */
export function peerToken(secret: string): string {
  return mac(secret, 'peer');
}

function mac(secret: string, message: string): string {
  return createHmac('sha256', secret).update(message).digest('base64url');
}

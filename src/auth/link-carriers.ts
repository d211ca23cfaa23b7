// The origin's playlists go out unchanged, so a player asks for their segments without the link's
// query. A folder in the path carries the link to relative addresses, and a cookie to the others.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { isPlaylist } from '../upstream/names.js';
import type { Handler } from '../http/chain.js';
import { LINK_FOLDER, pathOf, queryText, rawQueryOf, videoOf } from '../http/request.js';

export interface LinkProof {
  /** Unix time, in whole seconds. */
  readonly expires: string;
  readonly signature: string;
}

const COOKIE = 'seekcache-links';
const MAX_IN_COOKIE = 8;
const PROOF = /(\d{1,15})\.([\w-]{43})/g;

const textOf = ({ expires, signature }: LinkProof): string => `${expires}.${signature}`;

function parse(text = ''): LinkProof[] {
  return [...text.matchAll(PROOF)].map((found) => ({ expires: found[1]!, signature: found[2]! }));
}

function inQuery(request: IncomingMessage): LinkProof[] {
  const [expires = '', signature] = ['expires', 'signature'].map((key) => queryText(request, key));
  return signature ? [{ expires, signature }] : [];
}

function inPath({ url }: IncomingMessage): LinkProof[] {
  return parse(LINK_FOLDER.exec(url!)?.[0]);
}

function inCookie({ headers }: IncomingMessage): LinkProof[] {
  const cookie = headers.cookie?.split(/;\s*/).find((pair) => pair.startsWith(`${COOKIE}=`));
  return parse(cookie).slice(0, MAX_IN_COOKIE);
}

/** The links that a request shows. The cookie counts only for a part of a title, as `isPart` says. */
export function proofsOf(request: IncomingMessage, isPart: boolean): LinkProof[] {
  const own = [...inQuery(request), ...inPath(request)];
  return isPart ? [...own, ...inCookie(request)] : own;
}

/** Sends an admitted request for a playlist on to the address that carries its link. */
export function carryLinks(isAtRoot: boolean): Handler {
  return (request, response, next) => {
    const [proof] = isPlaylist(videoOf(request)!) ? inQuery(request) : [];
    const isSound = proof && parse(textOf(proof)).map(textOf)[0] === textOf(proof);
    if (!isSound || inPath(request).length > 0 || !/^(GET|HEAD)$/.test(request.method!))
      return next();
    const parts = pathOf(request).split('/').slice(1);
    // A proxy's `location` block may go by the first folder.
    const moved = parts.slice(isAtRoot && parts.length > 1 ? 1 : 0);
    const up = '../'.repeat(moved.length - 1) || './';
    const location = `${up}~link.${textOf(proof)}/${moved.join('/')}?${rawQueryOf(request)}`;
    setCookie(response, [proof, ...inCookie(request)]);
    response.writeHead(302, { Location: location, 'Cache-Control': 'no-store' }).end();
  };
}

function setCookie(response: ServerResponse, proofs: readonly LinkProof[]): void {
  const live = proofs.filter(({ expires }) => 1000 * Number(expires) > Date.now());
  const value = [...new Set(live.map(textOf))].slice(0, MAX_IN_COOKIE).join('~');
  response.appendHeader('Set-Cookie', `${COOKIE}=${value}; Path=/; HttpOnly; SameSite=Lax`);
}

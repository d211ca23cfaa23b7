// Whether the cached copy of a file is what the origin would have sent this viewer.
import type { IncomingMessage } from 'node:http';
import type { FileInfo } from '../origin/origin.js';

interface Share {
  readonly isOwn: boolean | undefined;
  readonly sizeBytes: number | undefined;
}

const SHARE = Symbol('share');

type Checked = IncomingMessage & { [SHARE]?: Share };

export function setShare(request: Checked, share: Share): void {
  request[SHARE] = share;
}

export function needsOwnAnswer(request: Checked): boolean {
  return request[SHARE]?.isOwn === true;
}

export function mayShare(request: Checked, { isForeign, sizeBytes }: FileInfo): boolean {
  return !isForeign && (request[SHARE]?.sizeBytes ?? sizeBytes) === sizeBytes;
}

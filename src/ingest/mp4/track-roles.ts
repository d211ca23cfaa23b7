// What each of a movie's tracks is for, and what its author called it.
import type { Chapter } from '../../frames/sample-table.js';
import { unlessFlawed } from '../limits.js';
import { find, parseChild, type RawBox, uint32At } from './boxes.js';

export type Role = 'video' | 'audio' | 'subtitles' | 'chapters';

const ROLES: Record<string, Role> = {
  vide: 'video',
  soun: 'audio',
  sbtl: 'subtitles',
  subt: 'subtitles',
  subp: 'subtitles',
  text: 'subtitles',
};
/** What programs write where the author gave no name. */
const STOCK_NAME = /handler|core media|iso ?media|gpac|^(sound|audio|stereo|mono|text)$|handle$/i;
const MAX_NAME_BYTES = 256;

function chapterTrackIdsOf(trak: RawBox): number[] {
  const chap = unlessFlawed(() => find(trak, 'tref', 'chap'));
  const count = Math.min(16, (chap?.body.length ?? 0) >> 2);
  return Array.from({ length: count }, (_, i) => uint32At(chap!, 4 * i));
}

/** A track of chapter titles looks like subtitles, and one of chapter pictures like video. */
export function rolesOf(traks: readonly RawBox[]): (Role | undefined)[] {
  const chapterIds = traks.flatMap(chapterTrackIdsOf);
  return traks.map((trak) => {
    const role = ROLES[find(trak, 'mdia', 'hdlr')?.body.toString('latin1', 8, 12) ?? ''];
    if (!role || role === 'audio' || chapterIds.length === 0) return role;
    if (!chapterIds.includes(parseChild(trak, 'tkhd').track_id)) return role;
    return role === 'subtitles' ? 'chapters' : undefined;
  });
}

/** Whether the tables list a single picture, as for a cover. */
export function isStill(trak: RawBox): boolean {
  const stsz = find(trak, 'mdia', 'minf', 'stbl', 'stsz');
  return !!stsz && uint32At(stsz, 8) === 1;
}

function textIn(bytes: Buffer | undefined): string {
  return (bytes?.toString('utf8', 0, MAX_NAME_BYTES) ?? '').replace(/\p{Cc}+/gu, ' ').trim();
}

export function nameOf(trak: RawBox): string | undefined {
  const title = textIn(unlessFlawed(() => find(trak, 'udta', 'name'))?.body);
  const bytes = find(trak, 'mdia', 'hdlr')!.body.subarray(24);
  // QuickTime puts the length first.
  const handler = textIn(bytes[0] === bytes.length - 1 ? bytes.subarray(1) : bytes);
  return title || (STOCK_NAME.test(handler) ? '' : handler) || undefined;
}

/** Nero's list of chapters, which ffmpeg and HandBrake write. */
export function listedChaptersOf(moov: RawBox): Chapter[] {
  const body = unlessFlawed(() => find(moov, 'udta', 'chpl'))?.body ?? Buffer.alloc(0);
  const chapters: Chapter[] = [];
  for (let at = body[0] ? 9 : 5; at + 9 <= body.length && chapters.length < 255;) {
    const end = at + 9 + body[at + 8]!;
    const seconds = Number(body.readBigUInt64BE(at)) / 1e7;
    chapters.push({ seconds, label: textIn(body.subarray(at + 9, end)) });
    at = end;
  }
  return chapters;
}

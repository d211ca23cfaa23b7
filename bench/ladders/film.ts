// Ladders of any length. One stretch is encoded, and the origin repeats it with later times.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { packagePath } from '../../src/common/package-path.js';
import { ffmpegPath } from '../../src/ingest/ffmpeg-path.js';
import { FILM_FOLDER } from '../film.js';

export interface Packaging {
  /** The first two are HLS. `dash` is fMP4 with the sound apart. */
  readonly container: 'ts' | 'm4s' | 'dash';
  readonly segmentSeconds: 2 | 4 | 6;
}

export const RENDITIONS = [
  { height: 180, bandwidth: 300_000 },
  { height: 270, bandwidth: 900_000 },
  { height: 360, bandwidth: 2_000_000 },
  { height: 540, bandwidth: 4_000_000 },
] as const;

/** Whole segments of each length, and whole frames of sound. */
const LOOP_SECONDS = 48;
const SOUND_KBPS = 48;
const PACKET_BYTES = 188;
/** In DASH, the sound is numbered as one more rendition. */
const SOUND = RENDITIONS.length;

async function made(name: string, args: (draft: string) => string): Promise<string> {
  const folder = join(FILM_FOLDER, name);
  if (existsSync(folder)) return folder;
  const draft = `${folder}-${process.pid}`;
  mkdirSync(draft, { recursive: true });
  await promisify(execFile)(ffmpegPath(), ['-v', 'error', '-nostdin', ...args(draft).split(/\s+/)]);
  renameSync(draft, folder);
  return folder;
}

/** The pictures' rate leaves room for the sound and the container. */
function encoded({ height, bandwidth }: (typeof RENDITIONS)[number]): Promise<string> {
  const rate = `${Math.round(0.000965 * bandwidth - SOUND_KBPS - 25)}k`;
  return made(
    `ladder-${height}`,
    (draft) => `-ss 20 -t ${LOOP_SECONDS} -i ${packagePath('media/sport.mp4')} -r 25
      -vf scale=-2:${height} -c:v libx264 -preset veryfast -g 50 -keyint_min 50 -sc_threshold 0
      -b:v ${rate} -minrate ${rate} -maxrate ${rate} -bufsize ${rate} -nal-hrd cbr
      -c:a aac -ar 48000 -b:a ${SOUND_KBPS}k ${draft}/loop.mp4`,
  );
}

export class Film {
  private constructor(
    readonly packaging: Packaging,
    /** By rendition. */
    private readonly segments: readonly (readonly Buffer[])[],
    private readonly inits: readonly Buffer[],
  ) {}

  static async make(packaging: Packaging): Promise<Film> {
    const { container, segmentSeconds } = packaging;
    const [segments, inits]: [Buffer[][], Buffer[]] = [[], []];
    const isDash = container === 'dash';
    const ending = container === 'ts' ? 'ts' : 'm4s';
    for (const [i, rendition] of [...RENDITIONS, ...(isDash ? [RENDITIONS[0]] : [])].entries()) {
      const only = isDash ? (i === SOUND ? '-vn' : '-an') : '';
      const source = await encoded(rendition);
      const folder = await made(
        `ladder-${rendition.height}-${segmentSeconds}-${container}${only}`,
        (draft) => `-i ${source}/loop.mp4 ${only} -c copy -f hls -hls_time ${segmentSeconds}
          -hls_playlist_type vod -hls_segment_type ${container === 'ts' ? 'mpegts' : 'fmp4'}
          ${draft}/s.m3u8`,
      );
      const read = (name: string): Buffer => readFileSync(join(folder, name));
      const length = LOOP_SECONDS / segmentSeconds;
      segments.push(Array.from({ length }, (_, i) => read(`s${i}.${ending}`)));
      if (container !== 'ts') inits.push(read('init.mp4'));
    }
    return new Film(packaging, segments, inits);
  }

  countOf(seconds: number): number {
    return Math.floor(seconds / this.packaging.segmentSeconds);
  }

  bytesOf(rendition: number, number: number): number {
    const own = this.segments[rendition]!;
    return own[number % own.length]!.length;
  }

  /** Of all renditions of a title this long. */
  totalBytes(seconds: number): number {
    let bytes = 0;
    for (let number = 0; number < this.countOf(seconds); number++)
      for (const rendition of RENDITIONS.keys()) bytes += this.bytesOf(rendition, number);
    return bytes;
  }

  nameOf(rendition: number, number: number): string {
    return `r${rendition}_${number}.${this.packaging.container === 'ts' ? 'ts' : 'm4s'}`;
  }

  get entry(): string {
    return this.packaging.container === 'dash' ? 'main.mpd' : 'main.m3u8';
  }

  /** What a player reads before any segment. */
  get openingNames(): string[] {
    const endings = { ts: ['m3u8'], m4s: ['m3u8', 'mp4'], dash: ['mp4'] }[this.packaging.container];
    return [this.entry, ...endings.flatMap((end) => this.segments.map((_, r) => `r${r}.${end}`))];
  }

  /** A segment's pictures and sound. */
  namesOf(rendition: number, number: number): string[] {
    const tracks = this.packaging.container === 'dash' ? [rendition, SOUND] : [rendition];
    return tracks.map((track) => this.nameOf(track, number));
  }

  #manifest(seconds: number): string {
    const { segmentSeconds } = this.packaging;
    const set = (kind: string, representations: string[]): string =>
      `<AdaptationSet contentType="${kind}" mimeType="${kind}/mp4" segmentAlignment="true">
        <SegmentTemplate timescale="1" duration="${segmentSeconds}" startNumber="0"
          initialization="r$RepresentationID$.mp4" media="r$RepresentationID$_$Number$.m4s"/>
        ${representations.map((one) => `<Representation ${one}/>`).join('')}</AdaptationSet>`;
    const pictures = RENDITIONS.map(
      ({ height, bandwidth }, i) =>
        `id="${i}" codecs="avc1.64001f" bandwidth="${bandwidth}" width="${(16 * height) / 9}" height="${height}"`,
    );
    const sound = `id="${SOUND}" codecs="mp4a.40.2" bandwidth="${1000 * SOUND_KBPS}" audioSamplingRate="48000"`;
    return `<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static"
      profiles="urn:mpeg:dash:profile:isoff-live:2011" minBufferTime="PT${segmentSeconds}S"
      mediaPresentationDuration="PT${segmentSeconds * this.countOf(seconds)}S">
      <Period start="PT0S">${set('video', pictures)}${set('audio', [sound])}</Period></MPD>`;
  }

  /** One of the files of a title this long. */
  file(name: string, seconds: number): Buffer | undefined {
    const { container, segmentSeconds } = this.packaging;
    const text = (...lines: string[]): Buffer => Buffer.from(`#EXTM3U\n${lines.join('\n')}\n`);
    if (name === 'main.mpd') return Buffer.from(this.#manifest(seconds));
    if (name === 'main.m3u8') {
      const variants = RENDITIONS.map(({ height, bandwidth }, i) => {
        const picture = `RESOLUTION=${(16 * height) / 9}x${height},CODECS="avc1.64001f,mp4a.40.2"`;
        return `#EXT-X-STREAM-INF:BANDWIDTH=${bandwidth},${picture}\nr${i}.m3u8`;
      });
      return text('#EXT-X-INDEPENDENT-SEGMENTS', ...variants);
    }
    const [, digit, number, ending] = /^r([0-4])(?:_(\d+))?\.(\w+)$/.exec(name) ?? [];
    const rendition = Number(digit);
    if (ending === 'mp4') return this.inits[rendition];
    if (ending === 'm3u8') {
      const listed = Array.from({ length: this.countOf(seconds) }, (_, i) => {
        return `#EXTINF:${segmentSeconds},\n${this.nameOf(rendition, i)}`;
      });
      const map = container === 'm4s' ? [`#EXT-X-MAP:URI="r${rendition}.mp4"`] : [];
      const head = [`#EXT-X-TARGETDURATION:${segmentSeconds}`, '#EXT-X-PLAYLIST-TYPE:VOD', ...map];
      return text('#EXT-X-VERSION:7', ...head, ...listed, '#EXT-X-ENDLIST');
    }
    if (!number) return undefined;
    const own = this.segments[rendition]!;
    const data = Buffer.from(own[Number(number) % own.length]!);
    const laterSeconds = LOOP_SECONDS * Math.floor(Number(number) / own.length);
    if (container === 'ts') delayPackets(data, laterSeconds);
    else delayFragments(data, this.inits[rendition]!, laterSeconds, container === 'dash' ? 1 : 2);
    return data;
  }
}

/** Players go by the times in PES headers, and not by the stream's clock. */
function delayPackets(data: Buffer, seconds: number): void {
  for (let packet = 0; packet < data.length; packet += PACKET_BYTES) {
    if (!(data[packet + 1]! & 0x40)) continue;
    const pes = packet + 4 + (data[packet + 3]! & 0x20 ? 1 + data[packet + 4]! : 0);
    if (data.readUIntBE(pes, 3) !== 1) continue;
    for (const at of [pes + 9, pes + 14].slice(0, (data[pes + 7]! >> 6) - 1)) {
      const field = (offset: number): number => data.readUInt16BE(at + offset) >> 1;
      const old = ((data[at]! >> 1) & 7) * 2 ** 30 + field(1) * 2 ** 15 + field(3);
      const ticks = old + 90_000 * seconds;
      data[at] = (data[at]! & 0xf1) | (Math.floor(ticks / 2 ** 30) << 1);
      data.writeUInt16BE(((Math.floor(ticks / 2 ** 15) & 0x7fff) << 1) | 1, at + 1);
      data.writeUInt16BE(((ticks % 2 ** 15) << 1) | 1, at + 3);
    }
  }
}

/** ffmpeg writes one `moof`, with the tracks in the order of the init segment. */
function delayFragments(data: Buffer, init: Buffer, seconds: number, tracks: number): void {
  for (let track = 0, [header, time] = [0, 0]; track < tracks; track++) {
    header = init.indexOf('mdhd', header + 1);
    time = data.indexOf('tfdt', time + 1);
    const ticks = BigInt(seconds * init.readUInt32BE(header + 16));
    data.writeBigUInt64BE(data.readBigUInt64BE(time + 8) + ticks, time + 8);
  }
}

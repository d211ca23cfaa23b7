// A title that is costly to read holds up nobody else.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { element, uint } from '../matroska/ebml-writer.js';
import { tempDir } from '../support/temp-dir.js';
import { startSite } from './site.js';
import { film, playlist, serveCommand } from './support.js';
import { digest, see, Viewer } from './viewer.js';

/** Far above any pause of a server that is free, even on a busy machine. */
const LONGEST_WAIT_MS = 2000;

const manifest = (segments: number, name: string) => `<?xml version="1.0"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT${segments}S">
  <Period><AdaptationSet mimeType="video/mp4" codecs="avc1.64001e">
    <SegmentTemplate duration="1" initialization="init.mp4" media="${name}$Number$.m4s"/>
    <Representation id="v" bandwidth="300000" width="426" height="240"/>
  </AdaptationSet></Period>
</MPD>`;

/** WebM with a cluster of one frame, and a cue point, for each second. */
function webm(seconds: number) {
  const frame = element(0xa3, Buffer.from([0x81, 0, 0, 0x80]), Buffer.alloc(8));
  const cluster = element(0x1f43b675, element(0xe7, uint(0, 4)), frame);
  const place = element(0xb7, element(0xf7, uint(1, 1)), element(0xf1, uint(0, 4)));
  const point = element(0xbb, element(0xb3, uint(0, 4)), place);
  const codec = element(0x86, Buffer.from('V_VP8'));
  const track = element(0xae, element(0xd7, uint(1)), element(0x83, uint(1)), codec);
  const tracks = element(0x1654ae6b, track);
  const clusters = Buffer.alloc(seconds * cluster.length, cluster);
  const points = Buffer.alloc(seconds * point.length, point);
  for (let i = 0; i < seconds; i++) {
    clusters.writeUInt32BE(1000 * i, i * cluster.length + 13);
    points.writeUInt32BE(1000 * i, i * point.length + 10);
    const at = tracks.length + 8 + points.length + i * cluster.length;
    points.writeUInt32BE(at, (i + 1) * point.length - 4);
  }
  return Buffer.concat([
    element(0x1a45dfa3, element(0x4282, Buffer.from('webm'))),
    element(0x18538067, tracks, element(0x1c53bb6b, points), clusters),
  ]);
}

const names = (count: number) => Array.from({ length: count }, (_, i) => i.toString(36));

test.each([
  ['499,000 short names', 'big.mpd', [200], () => manifest(499_000, 's')],
  ['499,000 names of 60 bytes', 'big.mpd', [200, 422], () => manifest(499_000, 'n'.repeat(60))],
  ['499,000 names of 700 bytes', 'big.mpd', [200, 422], () => manifest(499_000, 'n'.repeat(700))],
  ['a billion segments', 'big.mpd', [422], () => manifest(1e9, 's')],
  ['499,000 listed segments', 'big.m3u8', [200], () => playlist(names(499_000))],
  ['a million cue points', 'big.webm', [200], () => webm(1e6)],
])(
  'others are served, within a 512 MB heap, while a title of %s opens',
  async (_, name, statuses, make) => {
    const body = await film(1);
    const headers = { etag: '"big"' };
    const big = { body: Buffer.from(make()), headers, validators: 'none' } as const;
    const site = await startSite({ '/talk.mp4': body, [`/big/${name}`]: big });
    const env = { NODE_OPTIONS: '--max-old-space-size=512' };
    const { media, own } = await serveCommand(site.url, tempDir(), [], env);
    expect(await see(`${media}/talk.mp4`)).toBe(digest(body));

    let isOpen = false;
    const opening = (async () => {
      const viewer = new Viewer();
      await viewer.get(`${media}/big/${name}`, { range: 'bytes=0-99999' });
      const { status } = await viewer.get(`${own}/api/seek?video=big/${name}&t=1000`);
      isOpen = true;
      return status;
    })();
    const other = new Viewer();
    do {
      const seen = other.see(`${media}/talk.mp4`);
      const late = sleep(LONGEST_WAIT_MS, 'no answer', { ref: false });
      expect(await Promise.race([seen, late])).toBe(digest(body));
      await sleep(50);
    } while (!isOpen);
    expect(statuses).toContain(await opening);
    expect(await see(`${media}/talk.mp4`)).toBe(digest(body));
  },
);

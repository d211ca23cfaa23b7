import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { indexOfFilm } from '../../bench/film.js';
import { coarseTable } from '../../src/frames/coarse-table.js';
import { openMap } from '../../src/frames/compact-map.js';
import { keyframeByte } from '../../src/frames/seek-map.js';
import { compactMap, exactMap } from '../../src/frames/table-map.js';
import { withFileSource } from '../../src/ingest/file-source.js';
import { indexSource } from '../../src/ingest/index-file.js';
import { openOrigin } from '../../src/upstream/open-origin.js';
import { readLogs } from '../../src/replay/logs/read-logs.js';
import { workloadOf } from '../../src/replay/workload/seek-table.js';
import { runCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { tempDir } from '../support/temp-dir.js';

const NAME = 'week 1/é.mp4';
const PATH = 'week%201/%C3%A9.mp4';
const ADDRESS = '203.0.113.9';
const clip = await makeClip({ seconds: 30, videoKbps: 800 });
const { video, gopStarts } = await indexOfFilm(clip);
// The clip has a keyframe each second.
const byteAt = (seconds: number) => (seconds ? video.offsets[gopStarts[seconds]!]! : 0);

interface Read {
  second: number;
  start: number;
  bytes: number;
}

const read = (second: number, from: number, to: number): Read => ({
  second,
  start: byteAt(from),
  bytes: byteAt(to) - byteAt(from),
});
/** An opening, a seek to 20 s that is read in two parts, and a seek back to 10 s. */
const READS = [read(10, 0, 4), read(14, 20, 23), read(17, 23, 26), read(20, 10, 13)];

const common = (second: number) => `[14/Mar/2026:10:00:${second} +0100]`;
const asked = (r: Read) => `"GET /videos/${PATH}?token=SECRET HTTP/1.1" 206 ${r.bytes}`;
const nginx = (r: Read) =>
  `${ADDRESS} - - ${common(r.second)} ${asked(r)} "https://a.example/?bytes=7-" "Agent/1 (x)" "bytes=${r.start}-"`;
const iso = (r: Read) => `2026-03-14T09:00:${r.second}.000Z`;
const caddy = (r: Read) => ({
  request: {
    remote_ip: ADDRESS,
    remote_port: `${r.second}`,
    method: 'GET',
    uri: `/${PATH}`,
    headers: { Range: [`bytes=${r.start}-`] },
  },
  ...{ duration: 0, size: r.bytes, status: 206 },
});
const rawPath = (line: string) => line.replace('%C3%A9', String.raw`\xC3\xA9`);
const FORMATS: Record<string, (r: Read) => string> = {
  nginx,
  'nginx with escaped bytes': (r) => rawPath(nginx(r)),
  'nginx as JSON with its default escapes': (r) => rawPath(FORMATS['nginx as JSON']!(r)),
  "nginx in Docker's file": (r) =>
    JSON.stringify({ log: `${rawPath(nginx(r))}\n`, stream: 'stdout', time: iso(r) }),
  'nginx in Kubernetes': (r) => `${iso(r)} stdout F ${nginx(r)}`,
  Caddy: (r) => JSON.stringify({ ts: Date.parse(iso(r)) / 1000, ...caddy(r) }),
  "Caddy's console under Compose": (r) =>
    `web-1  | 2026/03/14 09:00:${r.second}.000\tINFO\thttp.log.access\thandled request\t${JSON.stringify(caddy(r))}`,
  Traefik: (r) =>
    JSON.stringify({
      ...{ ClientHost: ADDRESS, RequestMethod: 'GET', RequestPath: `/${PATH}`, Duration: 0 },
      ...{ DownstreamStatus: 206, DownstreamContentSize: r.bytes, StartUTC: iso(r) },
      request_Range: `bytes=${r.start}-`,
    }),
  'nginx with named fields': (r) =>
    `${ADDRESS} - bo [${iso(r)}] ${asked(r)} "-" "Agent/1" "198.51.100.7, 10.0.0.1" range=bytes=${r.start}- rt=0.000`,
  'Apache with a virtual host and Content-Range': (r) =>
    `a.example:443 ${ADDRESS} - - ${common(r.second)} ${asked(r)} "bytes ${r.start}-${r.start + r.bytes - 1}/9" "A \\"b\\""`,
  'nginx as JSON': (r) =>
    JSON.stringify({
      time_local: common(r.second).slice(1, -1),
      remote_addr: ADDRESS,
      request: `GET /${PATH} HTTP/2.0`,
      status: '206',
      body_bytes_sent: String(r.bytes),
      http_range: `bytes=${r.start}-`,
    }),
  CloudFront: (r) =>
    '#Version: 1.0\n#Fields: date time sc-bytes c-ip cs-method cs-uri-stem sc-status time-taken sc-range-start\n' +
    ['2026-03-14', `09:00:${r.second}`, r.bytes, ADDRESS, 'GET', `/${PATH.replace('%20', '%2520')}`]
      .concat('206', '0.000', r.start)
      .join('\t'),
  seekcache: (r) =>
    JSON.stringify({
      ...{ time: iso(r), method: 'GET', path: `/media/${PATH}`, range: `bytes=${r.start}-` },
      ...{ status: 206, bytes: r.bytes, cache: 'hit', client: 'c1' },
    }),
};

function site(files: Record<string, string> = {}) {
  const folder = tempDir();
  mkdirSync(join(folder, 'week 1'));
  copyFileSync(clip, join(folder, NAME));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

function saved(...logs: (string[] | Buffer)[]) {
  const folder = tempDir();
  return logs.map((log, number) => {
    writeFileSync(join(folder, `${number}.log`), Array.isArray(log) ? log.join('\n') : log);
    return join(folder, `${number}.log`);
  });
}

async function infer(paths: string[], folder = site(), mostViewings = 100) {
  const warnings: string[] = [];
  const found = await readLogs(paths, {
    origin: openOrigin(folder),
    index: (name) => withFileSource(join(folder, name), indexSource),
    needsFrames: false,
    mostViewings,
    warn: (line) => warnings.push(line),
    onProgress() {},
  });
  const { seeks } = workloadOf(found.table);
  const rows = seeks.map((s) => [s.timeSeconds, s.positionSeconds, Math.round(s.watchSeconds)]);
  return { ...found, seeks, rows, warnings };
}

// A range shows only the GOP, so a position is its middle.
const VIEWINGS = [
  [0, 0, 4],
  [4, 20.5, expect.closeTo(5.5, -0.3)],
  [10, 10.5, expect.closeTo(2.5, -0.3)],
];

test.each(Object.keys(FORMATS))('a log of %s shows the viewings', async (format) => {
  const { rows, log, caveats } = await infer(saved(READS.map(FORMATS[format]!)));
  expect(rows).toEqual(VIEWINGS);
  expect([log.usedLines, caveats]).toEqual([4, []]);
});

test("Traefik's plain format has no ranges, and the report says how to get them", async () => {
  const line = (r: Read) =>
    `${ADDRESS} - - ${common(r.second)} ${asked(r)} "-" "-" 7 "web@docker" "http://a" 12ms`;
  const { log, caveats } = await infer(saved(READS.map(line)));
  expect([log.formats, log.usedLines]).toEqual([['Traefik'], 4]);
  expect(caveats.join()).toContain('accessLog.format');
});

test('a seek is found within what an earlier request was sent and never read', async () => {
  const reads = [read(10, 0, 29), read(12, 20, 29), read(14, 10, 29), read(16, 25, 29)];
  // The same player, asking again in the middle of a GOP.
  reads.push({ ...read(17, 26, 29), start: byteAt(26) + 20_000 });
  const { seeks } = await infer(saved(reads.map(nginx)));
  expect(seeks.map((seek) => seek.positionSeconds)).toEqual([0, 20.5, 10.5, 25.5]);
});

test('files are merged by time, whatever their order, compression or damage', async () => {
  const [a, b, c, d] = READS.map(nginx) as [string, string, string, string];
  const cut = gzipSync(`${a}\n${c}\n`).subarray(0, -4);
  const paths = saved([d], cut, [`\0\0\0${b}\r`], ['not a log']);
  const { rows, warnings } = await infer([...paths, paths[0]!]);
  expect(rows).toEqual(VIEWINGS);
  expect(warnings.join()).toMatch(/3.log is no access log.*1.log: its gzip data is cut short/);
});

test('every line is accounted for', async () => {
  const line = nginx(READS[0]!);
  const others = [
    line.replace('GET', 'HEAD'),
    line.replace(' 206 ', ' 404 '),
    line.replace('.mp4', '.png'),
    line.replace(PATH, 'gone.mp4'),
    line.replace(PATH, '../../bad.mp4'),
    line.replace(PATH, 'bad.mp4'),
    line.slice(0, 60),
    nginx({ second: 10, start: 0, bytes: 2 }),
  ];
  const { log } = await infer(saved([line, ...others]), site({ 'bad.mp4': 'text' }));
  expect(log).toMatchObject({ lines: 9, usedLines: 1 });
  expect(log.skippedLines).toEqual({
    'not GET requests': 1,
    'errors, redirects or answers without a body': 1,
    'for files that are not video': 1,
    'for videos that the origin does not have': 2,
    'for videos that cannot be indexed': 1,
    'in no known format': 1,
    "probes of a file's size": 1,
  });
  await expect(infer(saved([others[3]!]))).rejects.toThrow(/0 of the log's 1 .* --origin must/);
});

test.each([
  [(r: Read) => nginx(r).replace(/ "bytes=\d+-"$/, ''), '"$http_range"'],
  [
    (r: Read) =>
      `79a5 films ${common(r.second)} ${ADDRESS} - 3E57 REST.GET.OBJECT ${PATH} "GET /films/${PATH}?X-Amz-Signature=SECRET HTTP/1.1" 206 - ${r.bytes} 9 70 10 "-" "Agent/1" -`,
    'sc-range-start',
  ],
])('a log without ranges names the field to add', async (format, field) => {
  const { rows, caveats } = await infer(saved(READS.map(format)));
  expect(rows).toEqual([[0, 0, 13]]);
  expect(caveats).toEqual([expect.stringContaining(field)]);
});

test("seekcache's own log gives a seek's exact target, and its reads add no viewing", async () => {
  const seek = { time: iso(READS[1]!), path: '/api/seek', status: 200, client: 'c1' };
  const lines = READS.slice(0, 3).map(FORMATS.seekcache!);
  lines.splice(1, 0, JSON.stringify({ ...seek, title: NAME, target: 22.25, start: 20 }));
  expect((await infer(saved(lines))).rows).toEqual([VIEWINGS[0], [4, 22.25, 4]]);
});

const fetched = (path: string, second: number) =>
  `${ADDRESS} - - ${common(second)} "GET ${path} HTTP/1.1" 200 500 "-" "Agent/1"`;

function playlist(segment: (number: number) => string) {
  const segments = Array.from({ length: 50 }, (_, i) => `#EXTINF:4,\n${segment(i)}`);
  return ['#EXTM3U', '#EXT-X-TARGETDURATION:4', ...segments, '#EXT-X-ENDLIST'].join('\r\n');
}

test('DASH segments, and HLS segments that are ranges of one file, show seeks', async () => {
  const folder = site({
    'r.m3u8': playlist((i) => `#EXT-X-BYTERANGE:400000@${4e5 * i}\nall.ts`),
    'm.mpd': `<MPD mediaPresentationDuration="PT200S"><Period><AdaptationSet mimeType="video/mp4">
      <SegmentTemplate media="v$Number$.m4s" duration="4" startNumber="0"/>
      <Representation id="v" bandwidth="800000" height="90"/></AdaptationSet></Period></MPD>`,
  });
  const ways = [
    (n: number, i: number) => fetched(`/v${n}.m4s`, 10 + i),
    (n: number, i: number) => `${fetched('/all.ts', 10 + i)} "bytes=${4e5 * n}-"`,
  ];
  for (const way of ways) {
    const { seeks } = await infer(saved([0, 1, 30, 31].map(way)), folder);
    expect(seeks.map((seek) => seek.positionSeconds)).toEqual([0, 122]);
  }
});

test("an origin's HLS segments show seeks, and a change of rendition is none", async () => {
  const media = (name: string) => playlist((i) => `${name}${i}.ts?v=1`);
  const folder = site({
    'main.m3u8':
      '#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="s",NAME="s",URI="a.m3u8"\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlo.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=9\nhi.m3u8',
    ...Object.fromEntries(['a', 'lo', 'hi'].map((name) => [`${name}.m3u8`, media(name)])),
    'hi0.ts': 'x'.repeat(500_000),
  });
  const names = ['lo0', 'a0', 'hi1', 'hi2', 'lo30', 'a30', 'hi31'];
  const lines = names.map((name, i) => fetched(`/vod/${name}.ts`, 10 + 3 * i));
  const { rows, table } = await infer(saved(lines), folder);
  expect(rows).toEqual([
    [0, 0, 12],
    [12, 122, 6],
  ]);
  expect(table.videos).toMatchObject([{ name: 'main.m3u8', index: { sizeBytes: 25e6 } }]);
});

test("seekcache's own segments show seeks", async () => {
  const segment = (n: number, i: number) =>
    fetched(`/hls/${PATH}/0123456789ab-video-${n}.m4s`, 10 + i);
  const { seeks } = await infer(saved([0, 1, 2, 20, 21].map(segment)));
  expect(seeks.map((seek) => seek.positionSeconds)).toEqual([0, expect.closeTo(20.5, 0)]);
});

test('a video whose frames are not kept is simulated much as with them', async () => {
  const index = await indexOfFilm(clip);
  const [exact, coarse] = [index, coarseTable(openMap(compactMap(index)))].map(exactMap);
  expect([coarse!.pointCount, coarse!.frames]).toEqual([30, exact!.frames]);
  for (let point = 0; point < 30; point++) {
    expect(keyframeByte(coarse!, point)).toBe(keyframeByte(exact!, point));
    expect(coarse!.pointSeconds(point)).toBeCloseTo(exact!.pointSeconds(point), 2);
    // Within a step's worth of bytes, at 100 kB a second.
    const [ours, theirs] = [coarse!, exact!].map((map) => map.tracks[0].endAt(point + 0.45));
    expect(Math.abs(ours! - theirs!)).toBeLessThan(25_000);
  }
});

test('all viewings are counted, and the first are kept', async () => {
  const { viewings, rows, caveats } = await infer(saved(READS.map(nginx)), site(), 2);
  expect([viewings, rows]).toEqual([3, VIEWINGS.slice(0, 2)]);
  expect(caveats[0]).toContain('Only the first 2');
});

test('the command sizes a cache, and no address or token is in any output', async () => {
  const origin = await startOrigin({ [NAME]: readFileSync(clip) });
  const [html, trace] = ['report.html', 'trace.csv'].map((name) => join(tempDir(), name));
  const lines = [...READS.map(nginx), nginx(READS[0]!).replace(PATH, 'SECRET/x.mp4')];
  const { stdout, stderr, code } = await runCli([
    ...['simulate', '--json', '--threads', '1', '--html', html!, '--save-trace', trace!],
    ...['--origin', origin.url.replace('//', '//user:SECRET@'), '--access-log', ...saved(lines)],
  ]);
  expect(code, stderr).toBe(0);
  const { viewings, runs, command } = JSON.parse(stdout);
  expect([viewings, runs.length, runs[0].seeks]).toEqual([3, 14, 3]);
  expect(command).toContain(`seekcache serve --origin ${origin.url} --cache-size `);
  expect(stderr).toContain("4 of the log's 5 lines (nginx or Apache) were used");
  const files = [html!, trace!].map((path) => readFileSync(path, 'utf8'));
  expect([stdout, stderr, ...files].join()).not.toMatch(/SECRET|203\.0\.113|Agent/);
});

import fc from 'fast-check';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { syntheticIndex } from '../../src/frames/synthetic-index.js';
import { shorten } from '../../src/replay/workload/shorten.js';
import { syntheticIndexes, TYPICAL_ENCODING } from '../../src/replay/workload/synthetic-library.js';
import { describedVideos, readTrace, traceWorkload } from '../../src/replay/workload/trace.js';
import { successionOf } from '../../src/replay/workload/workload.js';
import * as zipf from '../../src/replay/workload/zipf.js';
import { seededRandom } from '../../src/stats/random.js';
import { tempDir } from '../support/temp-dir.js';

function generate(more: Partial<zipf.ZipfOptions>, seed = 1) {
  const options = { ...zipf.DEFAULT_ZIPF, requests: 20_000, videoCount: 4, ...more };
  return zipf.zipfWorkload(zipf.zipfLibrary(options, TYPICAL_ENCODING, seed), options, seed).seeks;
}

const shareOf = <Item>(items: readonly Item[], is: (item: Item) => boolean) =>
  items.filter(is).length / items.length;

describe('Zipf workloads', () => {
  test('videos follow the exponent, and viewers come as a Poisson process', () => {
    const seeks = generate({ zipf: 1, jumps: 0, gapSeconds: 10 });
    // 1 + 1/2 + 1/3 + 1/4 is 25/12.
    expect(shareOf(seeks, ({ video }) => video.name === 'video-1')).toBeCloseTo(12 / 25, 1.7);
    expect(shareOf(seeks, ({ video }) => video.name === 'video-4')).toBeCloseTo(3 / 25, 1.7);
    const gaps = seeks.slice(1).map((seek, i) => seek.timeSeconds - seeks[i]!.timeSeconds);
    expect(shareOf(gaps, (gap) => gap > 10)).toBeCloseTo(1 / Math.E, 1.7);
  });

  test('segments follow theirs', () => {
    const size = { videoCount: 1, minDurationSeconds: 8, maxDurationSeconds: 8 };
    const seeks = generate({ ...size, segmentZipf: 2, fromStart: 0 });
    const first = shareOf(seeks, ({ positionSeconds }) => positionSeconds < 4);
    expect(Math.max(first, 1 - first)).toBeCloseTo(0.8, 1.7);
  });

  test('a viewer opens a video once, and then seeks in it', () => {
    const seeks = generate({ jumps: 3 });
    const { next, opens } = successionOf(seeks);
    expect(shareOf([...opens], Boolean)).toBeCloseTo(1 / 4, 1.7);
    expect(shareOf([...next], (number) => number >= 0)).toBeCloseTo(3 / 4, 1.7);
    expect(seeks.every((seek, i) => (seek.positionSeconds === 0) === (opens[i] === 1))).toBe(true);
  });

  test('partial viewers see their share, and the others all', () => {
    const seeks = generate({ jumps: 0, watchSeconds: Infinity, partial: 0.8 });
    const seen = seeks.map((seek) =>
      (seek.watchSeconds / seek.video.index.durationSeconds).toFixed(6),
    );
    expect(new Set(seen)).toEqual(new Set(['0.200000', '1.000000']));
    expect(shareOf(seen, (part) => +part < 1)).toBeCloseTo(0.8, 1.7);
  });

  test('a shift keeps every item, and lowers none by its reach', () => {
    const check = (count: number, reach: number, seed: number) => {
      const items = Array.from({ length: count }, (_, i) => i);
      const shifted = zipf.shiftRanks(items, reach, seededRandom(seed));
      expect(shifted.toSorted((x, y) => x - y)).toEqual(items);
      expect(shifted.every((was, rank) => rank - was < reach)).toBe(true);
    };
    fc.assert(fc.property(fc.nat(60), fc.integer({ min: 1, max: 80 }), fc.nat(), check), {
      seed: 1,
    });
  });

  test('the favourite changes with drift, and between communities', () => {
    const steep = { zipf: 10, jumps: 0, videoCount: 50, requests: 300 };
    const favourites = (more: Partial<zipf.ZipfOptions>) => {
      const names = generate({ ...steep, ...more }).map(({ video }) => video.name);
      return [...new Set(names)].filter((name) => shareOf(names, (n) => n === name) > 0.2).length;
    };
    expect(favourites({ communities: 3 })).toBe(1);
    expect(favourites({ communities: 3, communityShift: 50 })).toBe(3);
    expect(favourites({ drift: 50, driftEvery: 100 })).toBe(3);
  });

  test('the seed decides', () => {
    const times = (seed: number) => generate({ requests: 50 }, seed).map((s) => s.timeSeconds);
    expect(times(1)).toEqual(times(1));
    expect(times(1)).not.toEqual(times(2));
  });
});

test('an index that shares its arrays equals one that has its own', () => {
  const encoding = { ...TYPICAL_ENCODING, headerBytes: 100 };
  for (const durationSeconds of [0.01, 2, 2.04, 61]) {
    const own = syntheticIndex({ ...encoding, durationSeconds });
    expect(syntheticIndexes(encoding)(durationSeconds)).toEqual(own);
  }
});

describe('traces', () => {
  const HEADER = 'time,session,video,position,watch\n';
  function load(text: string | Buffer, videos: string | null = 'video,duration\nfilm,100\n') {
    const dir = tempDir();
    writeFileSync(join(dir, 't.csv'), text);
    if (videos !== null) writeFileSync(join(dir, 't.videos.csv'), videos);
    const warnings: string[] = [];
    const trace = readTrace(join(dir, 't.csv'), (line) => warnings.push(line));
    const library = describedVideos(trace, TYPICAL_ENCODING, trace.warn);
    return { ...traceWorkload(trace, library, 'the list'), warnings };
  }
  const numbers = ({ seeks }: Pick<ReturnType<typeof load>, 'seeks'>) =>
    seeks.map((seek) => [seek.timeSeconds, seek.positionSeconds, seek.watchSeconds]);

  test('rows are sorted, times start at 0, and nothing runs past the end', () => {
    const rows = '1700000030,a,film,90,1e9\n1700000000,a,film,5,0\n1700000040,b,film,101,3\n';
    expect(numbers(load(HEADER + rows))).toEqual([
      [0, 5, 0],
      [30, 90, 10],
      [40, 100, 0],
    ]);
  });

  test("a spreadsheet's export reads like a clean file", () => {
    const text =
      '\ufeffSeeks;;;;\r\n\r\nVideo;Time;Session;Position;Watch\r\nfilm;0;a;1,5;2,25\r\n';
    expect(numbers(load(Buffer.from(text, 'utf16le')))).toEqual([[0, 1.5, 2.25]]);
  });

  test('times may be written as players and logs show them', () => {
    const text =
      'Time,Session,Video,Position (s),Watch [seconds]\n' +
      '2024-05-01T12:00:30+02:00,a,film,1:04.5,0:00:20\n2024-05-01 10:00:00,a,film,5,1\n';
    expect(numbers(load(text, 'video,duration\nfilm,1:10\n'))).toEqual([
      [0, 5, 1],
      [30, 64.5, 5.5],
    ]);
    expect(() => load(text.replace('(s)', '(ms)'))).toThrow('no column named position');
  });

  test('a name without an extension stands for the MP4, unless it is a name itself', () => {
    const named = (list: string) =>
      load(`${HEADER}0,a,film,0,1\n`, `video,duration\n${list}`).seeks[0]!.video.name;
    expect([named('film.mp4,9\n'), named('film.mp4,9\nfilm,9\n')]).toEqual(['film.mp4', 'film']);
  });

  test("a list's total is no video, unless the trace has one of that name", () => {
    const list = 'video,duration\nfilm,9\nTotal,9\n';
    const count = (name: string) => load(`${HEADER}0,a,${name},0,1\n`, list).videos.length;
    expect([count('film'), count('Total')]).toEqual([1, 2]);
  });

  const timed = (times: string[]) =>
    load(HEADER + times.map((t) => `"${t}",a,film,5,50\n`).join(''));

  test.each([
    ['00:00:56', '00:01:56'],
    ['00:56.0', '01:56.0'],
    ['11:59:30 AM', '12:00:30 PM'],
    ['23:59:30', '00:00:30'],
    ['2026-03-14T10:00', '2026-03-14T10:01'],
    ['2026-03-14 10:00:56+00', '2026-03-14 12:01:56+02'],
    ['2026-03-14 10:00:56 UTC', '2026/03/14 11:01:56,000 CET'],
    ['31.03.2026 23:59:56', '1.4.2026 0:00:56'],
    ['3/31/26 11:59 PM', '4/1/26 12:00 AM'],
    ['31/03/2026 23:59', '01/04/2026 00:00'],
    ['03/04/2026 10:00', '03/04/2026 10:01'],
    ['Sat, 14 Mar 2026 10:00:56 GMT', 'March 14, 2026, 10:01:56 AM'],
    ['14/Mar/2026:10:00:56 -0130', '1773487916'],
    ['46095.41666666667', '46095.41736111111'],
    ['0.41666666667', '0.41736111111'],
    ['46095.5', '46155.5'],
  ])('%s and %s are a minute apart', (...times) => {
    expect(timed(times).seeks.map((seek) => seek.timeSeconds)).toEqual([0, 60]);
  });

  test('dates that can be read in two ways are refused', () => {
    expect(() => timed(['03/04/2026 10:00', '04/04/2026 10:00'])).toThrow(/line 2: .* day or the/);
  });

  test('names that differ in letter case are one video, unless both are listed', () => {
    const text = `${HEADER}0,a,film,0,1\n1,a,Film,8,1\n`;
    for (const list of [null, 'video,duration\nfilm,9\n']) {
      const { videos, warnings } = load(text, list);
      expect(videos.map(({ index }) => index.durationSeconds)).toEqual([9]);
      expect(warnings.at(-1)).toContain('read "Film" as "film"');
    }
    expect(load(text, 'video,duration\nfilm,9\nFilm,9\n').seeks[1]!.video.name).toBe('Film');
  });

  test('summary rows are left out with a note, and films with such names stay', () => {
    const films = 'video,duration\nfilm,100\nTotal Recall,100\nMean Girls,100\n';
    const foot = 'Total duration,300\nAverage (s):,100\nYhteensä,300\n,300\n';
    const { videos, warnings } = load(`${HEADER}0,a,film,0,1\n`, films + foot);
    expect([videos.length, warnings.length]).toEqual([3, 4]);
  });

  test('minutes that a spreadsheet saved as hours are refused', () => {
    const at = (position: number) =>
      load(`${HEADER}0,a,film,${position},1\n`, 'video,duration\nfilm,10:00:00\n');
    expect(() => at(590)).toThrow(/line 2: .* saves 10:00 as 10:00:00.* 600 or 36000/);
    expect(at(700).videos[0]!.index.durationSeconds).toBe(36_000);
  });

  test('without a list, a video ends where its furthest viewer stopped', () => {
    const { videos, warnings } = load(`${HEADER}0,a,film,50,10\n9,a,film,1,1\n`, null);
    expect(videos[0]!.index.durationSeconds).toBe(60);
    expect(warnings).toHaveLength(1);
  });

  test.each([
    ['1,a,film,500,1', 'position 500 is past the end of film'],
    ['1,a,other,5,1', 'the video "other" is not in the list'],
    ['1,a,film,-5,1', 'position -5 is below 0'],
    ['1,a,film,5,-1', 'watch -1 is below 0'],
    ['1,a,film,5,NaN', 'watch "NaN" is not a number'],
    ['1,a,film,1:75,1', '"1:75" is not a time'],
    ['10:04,a,film,5,1', 'time "10:04" could be hours or minutes'],
    ['2026-03-14 10:00,a,film,5,1', 'time "2026-03-14 10:00" has a date, unlike the rows above'],
    ['2026-02-30 10:00,a,film,5,1', 'time "2026-02-30 10:00" is not like 56'],
    ['1700000000000,a,film,5,1', 'time 1700000000000 is too large to be in seconds'],
  ])('%s is refused by line', (row, problem) => {
    expect(() => load(`${HEADER}0,a,film,0,1\n${row}\n`)).toThrow(`t.csv, line 3: ${problem}`);
  });

  test('an empty trace and an endless video are refused', () => {
    expect(() => load(HEADER)).toThrow('has no seeks');
    const endless = 'video,duration\nfilm,1e12\n';
    expect(() => load(`${HEADER}0,a,film,0,1\n`, endless)).toThrow(/videos.csv, line 2: .* limit/);
  });

  test('shortening cuts idle time and keeps overlaps', () => {
    const workload = load(`${HEADER}0,a,film,0,50\n2,b,film,0,1\n900,c,film,0,1\n999,d,film,0,1\n`);
    const short = shorten(workload, { requests: 3, maxWatchSeconds: 5, maxIdleSeconds: 1 });
    expect(numbers(short)).toEqual([
      [0, 0, 5],
      [2, 0, 1],
      [6, 0, 1],
    ]);
  });
});

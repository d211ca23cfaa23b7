import fc from 'fast-check';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { seededRandom } from '../../src/stats/random.js';
import { conditionName, parseStimulus, stimulusName } from '../../survey/condition.js';
import { loadStudy } from '../../survey/study/load.js';
import { studyTemplate } from '../../survey/study/template.js';
import { studySchema } from '../../survey/study/schema.js';
import { readYaml } from '../../src/tables/read-yaml.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { planTrials } from '../../survey/trial-plan.js';
import { makeClip } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';
import { clipWithLow, load, writeStudy } from './short-study.js';

const idOf = async (changes) => (await load(await writeStudy(changes))).id;
const clip = async (changes = {}) => ({
  name: 'match',
  file: await makeClip(),
  moments: [{ seconds: 6, label: 'Goal' }],
  ...changes,
});

test("the study named papa is the paper's, with a hidden reference", async () => {
  const study = await load('papa');
  expect(study.clips.map(({ name }) => name)).toEqual(['sport', 'news', 'movie']);
  expect(study.conditions.map(conditionName).join(' ')).toBe(
    'reference delay-1s delay-3s delay-5s early-5s early-10s early-15s',
  );
  expect(study.scale).toMatchObject({
    min: 0,
    minLabel: 'Very comfortable',
    max: 9,
    maxLabel: 'Intolerable',
  });
});

test('a plan has practice first, then each clip in each condition once, in its own order', async () => {
  const study = await load('papa');
  const all = study.clips.flatMap(({ name }) => study.conditions.map((c) => stimulusName(name, c)));
  const orders = new Set();
  for (let seed = 0; seed < 50; seed++) {
    const trials = planTrials(study, seededRandom(seed));
    const names = trials.filter(({ kind }) => kind === 'test').map((t) => stimulusName(t.clip, t));
    const checks = trials.filter(({ kind }) => kind === 'attention');
    expect(trials.slice(0, 2).map(conditionName).sort()).toEqual(['delay-5s', 'early-15s']);
    expect(names.toSorted()).toEqual(all.toSorted());
    expect(checks.map(({ expectedRating }) => [7, 8, 9].includes(expectedRating!))).toEqual([
      true,
      true,
    ]);
    expect(trials.filter((trial) => trial.moment.seconds < trial.earlySeconds)).toEqual([]);
    orders.add(names.join());
  }
  expect(orders.size).toBe(50);
});

test('a stimulus name gives back its clip and condition', () => {
  const seconds = fc.oneof(
    fc.constant(0),
    fc.nat(60_000).map((ms) => ms / 1000),
  );
  const conditions = fc.record({
    delaySeconds: seconds,
    earlySeconds: seconds,
    lowSeconds: seconds,
  });
  const roundTrip = fc.property(
    fc.string({ minLength: 1 }).filter((name) => name === name.trim()),
    conditions,
    (clip, condition) => {
      expect(parseStimulus(stimulusName(clip, condition))).toEqual({ clip, condition });
    },
  );
  fc.assert(roundTrip, { seed: 1 });
});

test('YAML from Notepad finds its clip and moments beside it', async () => {
  const folder = tempDir();
  copyFileSync(await makeClip(), join(folder, 'talk.mp4'));
  const moments = [0, 5].map((seconds) => ({ seconds, label: `Slide at ${seconds}` }));
  writeFileSync(join(folder, 'talk.moments.json'), JSON.stringify({ moments }));
  const lines = [
    '\uFEFFtitle: Étude',
    'clips: [{ file: talk.mp4 }]',
    'conditions:',
    '  - { delaySeconds: 0.25, earlySeconds: 2 }',
    'scale: { min: 1, max: 5, best: max }',
  ];
  writeFileSync(join(folder, 'study.yaml'), lines.join('\r\n'), 'utf16le');
  const study = await load(join(folder, 'study.yaml'));
  expect(study).toMatchObject({
    title: 'Étude',
    clips: [{ name: 'talk', moments: [{ seconds: 5 }] }],
    scale: { minLabel: 'Intolerable' },
  });
  expect(study.conditions.map(conditionName)).toEqual(['reference', 'delay-0.25s+early-2s']);
});

test('a moments file that the player takes serves a study too', async () => {
  const file = join(tempDir(), 'talk.mp4');
  copyFileSync(await makeClip(), file);
  const read = async (moments) => {
    writeFileSync(file.replace(/mp4$/, 'moments.json'), JSON.stringify({ moments }));
    return (await load(await writeStudy({ clips: [{ file }] }))).clips[0].moments;
  };
  expect(await read([{ seconds: '7.5', label: 'Proof', speaker: 'A' }, { seconds: 5 }])).toEqual([
    { seconds: 5, label: '0:05' },
    { seconds: 7.5, label: 'Proof' },
  ]);
  await expect(read([])).rejects.toThrow('list its moments');
  await expect(read([{ seconds: -1 }])).rejects.toThrow('talk.moments.json: moments.0.seconds');
});

test('the id changes with the design, and not with words or where files are', async () => {
  const moved = join(tempDir(), 'moved.mp4');
  copyFileSync(await makeClip(), moved);
  const clips = [await clip()];
  const id = await idOf({ clips });
  expect(await idOf({ clips: [await clip({ file: moved })] })).toBe(id);
  expect(await idOf({ clips: [await clip({ file: await makeClip({ variant: 1 }) })] })).not.toBe(
    id,
  );
  const reworded = {
    title: 'Sprünge',
    language: 'de',
    wording: { question: 'Und?' },
    scale: { minLabel: 'Gut', maxLabel: 'Schlecht', best: 'min' },
    clips: [await clip({ name: 'Spiel', moments: [{ seconds: 6, label: 'Tor' }] })],
    conditions: [{ earlySeconds: 1 }, { delaySeconds: 0.6 }],
    platform: { completed: { code: 'C1' } },
    tolerance: { stallMs: 900 },
  };
  expect(await idOf(reworded)).toBe(id);
  const redesigns = [
    { clips: [await clip({ moments: [{ seconds: 7, label: 'Goal' }] })] },
    { conditions: [{ delaySeconds: 0.7 }, { earlySeconds: 1 }] },
    { scale: { max: 5 } },
    { scale: { best: 'max' } },
    { attentionChecks: 2 },
    { questionnaire: [{ id: 'age', question: 'Age?' }] },
  ];
  expect(new Set([id, ...(await Promise.all(redesigns.map(idOf)))]).size).toBe(7);
});

test.each([
  [{ condtions: [] }, /Line 1, condtions: there is no such key/],
  [{ version: 2 }, /version: this seekcache reads version 1 only/],
  [{ conditions: [{ delaySeconds: '1s' }] }, /conditions\[0\].delaySeconds: give a number/],
  [{ conditions: [{ delaySeconds: 1 }, { delaySeconds: 1 }] }, /delay-1s is listed twice/],
  [{ conditions: [{}] }, /at least one delay, early start or low start/],
  [{ conditions: [{ earlySeconds: 7 }] }, /is at 6 s, but .* from 7.0 to/],
  [
    { conditions: [{ earlySeconds: 15 }] },
    /too short. It lasts 10.0 s, and a trial needs 15.0 s before/,
  ],
  [{ conditions: [{ lowSeconds: 5 }] }, /is at 6 s, but .* from 1.0 to 4.9 s/],
  [{ conditions: [{ delaySeconds: 300 }] }, /give a number of seconds from 0 to 60/],
  [{ scale: { min: 1, max: 5, minLabel: 'Bad', maxLabel: 'Excellent' } }, /scale: say which end/],
  [{ method: 'pairs' }, /delay-0.6s cannot be paired/],
  [{ language: 'Deutsch' }, /language: give a tag/],
  [{ wording: { round: 'Runde {Zahl}' } }, /must contain \{number\} and \{count\}/],
  [{ platform: { completed: { url: 'javascript:alert(1)' } } }, /begins with https/],
  [
    { questionnaire: [{ id: 'a', question: 'A?', options: ['x'], screenOut: ['y'] }] },
    /one of the options/,
  ],
  [{ scale: { min: 5, max: 1 } }, /scale: max must be above min/],
  [{ wording: { task: 'Seek' } }, /wording.task: it must contain \{moment\}/],
  [{ clips: [{ file: 'gone.mp4' }] }, /clips\[0\] \(gone.mp4\): there is no file/],
  [{ clips: [{ file: 'study.json' }] }, /clips\[0\] \(study.json\): .*MP4/],
])('a study with %j is refused', async (changes, message) => {
  await expect(idOf(changes)).rejects.toThrow(message);
});

test('two clips cannot share a name', async () => {
  await expect(idOf({ clips: [await clip(), await clip()] })).rejects.toThrow(
    /two are named "match"/,
  );
});

async function loadText(...lines: string[]) {
  const path = join(tempDir(), 'study.yaml');
  const clips = JSON.stringify([await clip()]);
  writeFileSync(path, [`clips: ${clips}`, ...lines].join('\n'));
  return load(path);
}

test('a study file is read as people type it', async () => {
  const study = await loadText(
    'Title: 2026',
    'watch-seconds:\u00a01,5',
    'practice_trials: "1"',
    'Conditions:',
    '\u00a0\u00a0- { delaySeconds: 0,5, Early Seconds: 1,5 }',
    '  - delaySeconds: 0,25',
    'scale: { min: 1, max: 5, Best: Max }',
    'wording:',
    '  question: Et ce saut\u00a0?',
    '  thanks:',
  );
  expect(study).toMatchObject({
    title: '2026',
    watchSeconds: 1.5,
    practiceTrials: 1,
    scale: { best: 'max' },
    wording: { question: 'Et ce saut\u00a0?', thanks: 'Your answers are saved.' },
  });
  expect(study.conditions.map(conditionName)).toEqual([
    'reference',
    'delay-0.5s+early-1.5s',
    'delay-0.25s',
  ]);
});

test.each([
  [
    ['conditions:', '  - delaySeconds: 1', '  - delay: 2'],
    /Line 4, conditions\[1\].delay: there is no/,
  ],
  [['title: A', 'Title: B'], /it is given twice/],
  [
    ['scale: { minLabel: Bad, very bad, best: max }'],
    /Line 2.*put quotes around text that holds a comma/,
  ],
  [['wording:', '  question: Tell us: how was it?'], /line 3 .*put quotes around text/],
  [['wording:', '\tquestion: Well?'], /line 3 .*indent with spaces/],
  [['conditions: { delaySeconds: 1 }'], /Line 2, conditions: give a list/],
])('the mistake in %j is named with its line', async (lines, message) => {
  await expect(loadText(...lines)).rejects.toThrow(message);
});

test.skipIf(!hasSharedData).each([
  ['empty-edit-starts-at-10s.mp4', /its first picture is at 10.0 s/],
  ['cenc-encrypted-frag.mp4', /it is encrypted/],
  ['hevc-bframes.mp4', /its video is HEVC/],
])('the clip %s is refused at the start', async (name, message) => {
  const clips = [
    await clip({ file: sharedData('media', name), moments: [{ seconds: 12, label: 'A' }] }),
  ];
  await expect(idOf({ clips })).rejects.toThrow(message);
});

test('a lower rendition is made once, or is given and must match', async () => {
  const conditions = [{ delaySeconds: 1 }, { lowSeconds: 2 }];
  const warnings: string[] = [];
  const source = {
    dataDir: tempDir(),
    studyPath: await writeStudy({ conditions }),
    warn: (text) => warnings.push(text),
  };
  const { study, videos } = await loadStudy(source);
  expect((await loadStudy(source)).study).toEqual(study);
  expect(warnings).toEqual([expect.stringContaining('Making a lower rendition')]);
  const low = videos.get(study.clips[0].low!.id)!;
  expect(low.readUInt16BE(low.lastIndexOf('avc1') + 30)).toBe(24);

  const short = await clipWithLow({ lowFile: await makeClip({ seconds: 4 }) });
  await expect(idOf({ conditions, clips: [short] })).rejects.toThrow(
    /lasts 10.0 s and its lower rendition 4.0 s/,
  );
});

test('the researcher is told of words that a translation lacks', async () => {
  const warnings: string[] = [];
  const study = await load(
    await writeStudy({ language: 'he', wording: { begin: 'התחלה' } }),
    (text) => warnings.push(text),
  );
  expect(study.direction).toBe('rtl');
  expect(warnings).toEqual([
    expect.stringMatching(
      /still in English: title, minLabel, maxLabel, length, .* agree, questionsTitle/,
    ),
  ]);
});

test.each(['ratings', 'pairs'] as const)(
  'the template for %s is valid, also with its comments taken in',
  (method) => {
    const path = join(tempDir(), 'study.yaml');
    writeFileSync(path, studyTemplate(method).replace(/^# (?![A-Z])/gm, ''));
    const study = studySchema.parse(readYaml(path).value);
    expect(study.wording).toEqual(studySchema.parse({ method }).wording);
    expect(study.conditions.map(conditionName)).toContain('low-10s');
    expect(study.questionnaire[1].screenOut).toEqual([1]);
  },
);

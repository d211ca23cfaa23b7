import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { assReader } from '../../src/packaging/subtitles/ass.js';
import { webVttOf } from '../../src/packaging/subtitles/cues.js';
import { sidecarOf } from '../../src/packaging/subtitles/sidecar-names.js';
import { cuesInFile } from '../../src/packaging/subtitles/text-file.js';
import { film, lacksMkvmerge, merged, serveMkv } from '../matroska/files.js';
import { NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { saved } from './odd-files.js';
import { SRT, subtitled } from './subtitled.js';
import { playlistOf, textAt } from './support.js';

const converted = (text: string | Buffer) => webVttOf(cuesInFile(Buffer.from(text)), 0, Infinity);
const cue = (text: string) => `1\n00:00:01,000 --> 00:00:02,000\n${text}\n`;
const vtt = (text: string) => `WEBVTT\n\n00:00:01.000 --> 00:00:02.000\n${text}\n\n`;

describe('files as people save them', () => {
  test.each([
    ['utf-16le', '\ufeffIt’s “fine”'],
    ['utf-16be', '\ufeffIt’s “fine”'],
    ['windows-1252', 'L’œuvre coûte 5 € à Noël'],
    ['utf-8', 'Привет'],
    ['windows-1251', 'Да, конечно'],
    ['koi8-r', 'Сегодня мы поговорим о том, как это работает и почему это не так просто'],
    ['windows-1251', 'Сегодня мы поговорим о том, как это работает и почему это не так просто'],
    ['windows-1252', 'Schöne Grüße aus Köln, und bis später'],
    ['windows-1250', 'Zażółć gęślą jaźń, bo się śpieszę'],
    [
      'iso-8859-2',
      'Dzisiaj się dowiemy, jak to działa i dlaczego nie jest to właściwie takie proste',
    ],
    ['windows-1253', 'Καλημέρα σας'],
    ['windows-1254', 'Işığı söndür'],
    ['windows-1256', 'مرحبا بكم في هذه المحاضرة عن تاريخ العلوم'],
    ['shift_jis', '今日はこの仕組みについて話します'],
    ['gbk', '今天我们来讲一讲这个问题'],
    ['big5', '今天我們來講一講這個問題，為什麼它不是那麼簡單的事情'],
    ['euc-kr', '안녕하세요, 오늘은 이 문제에 대해 이야기하겠습니다'],
  ])('%s', (encoding, text) => {
    const [, mark, words] = /^(\ufeff?)(.*)/.exec(text)!;
    const bytes = iconv.encode(mark + cue(words!), encoding as iconv.Encoding);
    expect(converted(bytes)).toBe(vtt(words!));
  });

  test.each([
    ['Windows line ends', '1\r\n00:00:01,000 --> 00:00:02,000\r\nHi\r\n'],
    ['doubled and old Mac line ends', '1\r00:00:01,000 --> 00:00:02,000\r\r\nHi\r'],
    ['no number, points, short fields', '\n\n0:0:1.0-->0:0:2\nHi'],
    [
      'coordinates and fonts',
      '1\n00:00:01,000 --> 00:00:02,000 X1:1 X2:9\n<font color="red">Hi</font>',
    ],
    [
      'WebVTT with notes',
      'WEBVTT x\n\nSTYLE\n::cue{}\n\nid\n00:01.000 --> 00:02.000\nHi\n\nNOTE no',
    ],
  ])('%s', (_, text) => expect(converted(text)).toBe(vtt('Hi')));

  test('a number is text, unless a time follows it', () => {
    const cues = cuesInFile(Buffer.from(`${cue('1984')}\n${cue('a\n\nb')}${cue('c')}`));
    expect(cues.map(({ text }) => text)).toEqual(['1984', 'a\n\nb', 'c']);
  });
});

describe('text stays text', () => {
  const typed = '<I>if</I> a<b && c --> d <script>alert(1)</script> <img src=x onerror=y>';
  const shown =
    'a&lt;b &amp;&amp; c --&gt; d &lt;script&gt;alert(1)&lt;/script&gt; &lt;img src=x onerror=y&gt;';

  test('in SubRip', () => expect(converted(cue(typed))).toBe(vtt(`<i>if</i> ${shown}`)));

  test('in WebVTT, which keeps its own tags and places', () => {
    const own = '<v Ann Lee><c.red>x</c> &amp; <00:01.500>';
    const text = `WEBVTT\n\n00:01.000 --> 00:02.000 line:10% <b> align:start\n${own}${typed.slice(10)}`;
    expect(converted(text)).toContain(`02.000 line:10% align:start\n${own}${shown}\n`);
  });

  test('in ASS, less its codes and drawings', () => {
    expect(assReader('')(String.raw`{\an8\i1}a, <b>\Nc{\p1}m 0 0 l 9 9{\p0}`)).toEqual({
      text: '<i>a, &lt;b&gt;\nc</i>',
      settings: 'line:0',
    });
  });
});

test.each([
  ['.en.srt', { language: 'en' }],
  ['.srt', { language: undefined }],
  ['.ger.SRT', { language: 'de' }],
  ['.mkv.pt_BR.forced.vtt', { language: 'pt-BR', isForced: true }],
  ['.French.hi.srt', { language: 'fr', label: 'French (SDH)' }],
  ['.hi.srt', { language: 'hi', label: undefined }],
  ['.Vietnamese.srt', { language: 'vi' }],
  ['.croatian.ass', { language: 'hr' }],
  ['.en-orig.vtt', { language: 'en' }],
  ['.transcript.vtt', { language: undefined, label: 'Subtitles (transcript)' }],
  ['.normal.eng.srt', { language: 'en', label: undefined }],
  ['.sdh.en.ssa', { language: 'en', isForDeaf: true }],
  ['.part2.en.srt', undefined],
  ['.mp4.en.srt', undefined],
  ['/../b.en.srt', undefined],
])('beside a.mkv, a%s', (ending, expected) => {
  expect(sidecarOf('a.mkv', ending)).toEqual(expected && expect.objectContaining(expected));
});

test.each([
  ['.Director 2.en.srt', 'English (Director 2)'],
  ['.part2.en.srt', undefined],
  ['.PART2.srt', undefined],
  ['.French.srt', undefined],
  ['.mp4.en.srt', undefined],
])('in a listed folder, a%s is offered unless it is another video’s', (ending, label) => {
  const found = sidecarOf('a.mkv', ending, ['a.mkv', 'a.mp4', 'a.part2.mkv', 'a.French.avi']);
  expect(found).toEqual(label && expect.objectContaining({ label }));
});

const SCRIPT = String.raw`[Script Info]
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Bold, Italic, Underline, Alignment
Style: Default,Arial,0,0,0,2
Style: Thought,Arial,0,-1,0,8

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Comment: 0,0:00:00.00,0:00:02.00,Default,,0,0,0,,Not shown
Dialogue: 0,0:00:00.50,0:00:01.50,Thought,Ann,0,0,0,,Well, {\b700\bord1}so{\i0} it{\r} is
Dialogue: 0,0:00:01.00,0:00:01.80,Default,,0,0,0,,{\p1}m 0 0{\c&H0&}l 9 9{\p0\pos(1,2)}a\hb{note}
`;
const SCRIPT_CUES =
  '00:00:00.500 --> 00:00:01.500 line:0\n<i>Well, <b>so</b></i><b> it</b><i> is</i>\n\n' +
  '00:00:01.000 --> 00:00:01.800\na\u00a0b\n\n';

describe('only the words show', () => {
  test.each([
    ['<v Lee, Ann>a</v>', '<v Lee, Ann>a</v>'],
    ['<v.é.loud SPEAKER_00>a', '<v.loud SPEAKER_00>a'],
    ['<c.red note>a</c>', '<c.red>a</c>'],
    ['<v राम>a', '<v राम>a'],
    ['<v A "B" (C)-->a', '<v A B C>a'],
    ['<font color=red>a</font><I>b</I><br>&frac12;&#X41;', 'a<i>b</i>\n&frac12;A'],
  ])('WebVTT: %s', (typed, shown) => expect(converted(vtt(typed))).toBe(vtt(shown)));

  test.each([
    ['a&rlm;b&#32;c&#60;', 'a&rlm;b c&lt;'],
    [String.raw`a\Nb\hc`, 'a\nb\u00a0c'],
    [String.raw`{y:i}{\i1}a{\i0} {note}`, '<i>a</i> {note}'],
    ['<span>a</span><em>b</em>< i>c</ i><b class="x">d</b>', 'a<i>b</i><i>c</i><b>d</b>'],
    ['a <b and c> d <3', 'a &lt;b and c&gt; d &lt;3'],
  ])('SubRip: %s', (typed, shown) => expect(converted(cue(typed))).toBe(vtt(shown)));

  test('an ASS file', () => expect(converted(SCRIPT)).toBe(`WEBVTT\n\n${SCRIPT_CUES}`));

  test.skipIf(lacksMkvmerge)(
    'ASS in Matroska, in a track whose name looks like a variable',
    async () => {
      const options = ['--track-name', '0:Cost {$x}', '--hearing-impaired-flag', '0:1'];
      const path = await merged(await film(), ...options, saved(Buffer.from(SCRIPT), 'ass'));
      const main = (await serveMkv(path)).urlOf('hls');
      expect(await textAt(main)).toMatch(/NAME="Cost \{\u2060\$x\}".*describes-music-and-sound/);
      const { segments } = await playlistOf(main, 'subtitles1');
      expect(await textAt(segments[0]!)).toContain(SCRIPT_CUES);
    },
  );
});

/** The segments are 2 s long. The second cue began three segments before the one that is asked first. */
async function expectInSync(mainUrl: string, name: string) {
  const { segments } = await playlistOf(mainUrl, name);
  const head = 'WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00:00.000\n\n';
  const long = '00:00:03.000 --> 00:00:09.000\n<i>Long</i> Grüße\nR&amp;D\n\n';
  expect(await textAt(segments[4]!)).toBe(head + long);
  expect(await textAt(segments[0]!)).toBe(`${head}00:00:00.500 --> 00:00:01.500\nFirst\n\n`);
  expect(await textAt(segments[5]!)).toBe(head);
}

describe('tracks are offered as WebVTT, in sync after a seek', () => {
  test.each([
    ['mp4', 'mov_text'],
    ['mkv', 'srt'],
    ['mkv', 'ass'],
    ['mkv', 'webvtt'],
  ])('%s with %s', async (extension, codec) => {
    const { urlOf } = await serveMkv(await subtitled(extension, codec));
    expect(await textAt(urlOf('hls'))).toMatch(/TYPE=SUBTITLES.*NAME="German",LANGUAGE="de"/);
    expect(await textAt(urlOf('dash'))).toMatch(/mimeType="text\/vtt" lang="de"/);
    await expectInSync(urlOf('hls'), 'subtitles1');
  });

  test.skipIf(lacksMkvmerge).each(['--compression 0:zlib', '--cues 0:none'])(
    'mkvmerge %s',
    async (options) => {
      const path = await merged(
        await film(),
        ...options.split(' '),
        saved(Buffer.from(`\ufeff${SRT}`), 'srt'),
      );
      await expectInSync((await serveMkv(path)).urlOf('hls'), 'subtitles1');
    },
  );
});

describe('files beside the video', () => {
  const languagesIn = (text: string) =>
    [...text.matchAll(/SUBTITLES.*LANGUAGE="(.*?)"/g)].map(([, tag]) => tag);

  test('a folder is listed, and a file that is no subtitles is named', async () => {
    const folder = tempDir();
    copyFileSync(await film('', 'mp4'), join(folder, 'a b.mp4'));
    const files = {
      'cy.srt': SRT,
      'en.srt': noise(999),
      'fr.vtt': Buffer.alloc(5e6),
      'x2.de.srt': SRT,
      'x2.mp4': noise(9),
    };
    for (const [ending, bytes] of Object.entries(files))
      writeFileSync(join(folder, `a b.${ending}`), bytes);
    const { url } = await startCache({ origin: folder, ...NEAR });
    const main = await textAt(`${url}/hls/a%20b.mp4/index.m3u8`);
    expect(languagesIn(main)).toEqual(['cy']);
    expect(main).toContain('*.en.srt is left out: it has no SubRip, WebVTT or ASS cues.');
    expect(main).toContain('*.fr.vtt is left out: it is over the limit of 4 MiB.');
    await expectInSync(`${url}/hls/a%20b.mp4/index.m3u8`, 'sidecar\\w+');
    const [, whole] = /<BaseURL>(.*)</.exec(await textAt(`${url}/dash/a%20b.mp4/manifest.mpd`))!;
    expect(await textAt(`${url}/dash/a%20b.mp4/${whole}`)).toBe(converted(SRT));
    const others = whole!.replace(/(?<=sidecar)\w+/, Buffer.from('.x2.de.srt').toString('hex'));
    expect((await fetch(`${url}/dash/a%20b.mp4/${others}`)).status).toBe(404);
    writeFileSync(join(folder, 'a b.cy.srt'), cue('Newer'));
    expect(await textAt(`${url}/dash/a%20b.mp4/${whole}`)).toBe(vtt('Newer'));
  });

  test('a web server is asked for a few, and for more if it has one', async () => {
    const beside = { 'a.en.srt': Buffer.from(SRT), 'a.ru.vtt': Buffer.from(vtt('Да')) };
    const { urlOf, origin } = await serveMkv(await film(), {}, beside);
    expect(languagesIn(await textAt(urlOf('hls')))).toEqual(['en', 'ru']);
    origin.behave = ({ response }) => response.writeHead(503).end();
    await expectInSync(urlOf('hls'), 'sidecar\\w+');
  });

  test("behind a login they are fetched with the viewer's, which a wrong guess does not spoil", async () => {
    const beside = { 'a.en.srt': Buffer.from(SRT), 'a.srt': Buffer.from(SRT) };
    const { urlOf, origin } = await serveMkv(await film(), { authorize: 'origin' }, beside);
    origin.behave = ({ request, response, answer }) =>
      request.headers.cookie === 'id=1' && /^\/a\.(mkv|en\.srt)$/.test(request.url!)
        ? answer()
        : response.writeHead(403).end();
    const get = (url: string | URL, cookie = 'id=1') => fetch(url, { headers: { cookie } });
    const manifest = await (await get(urlOf('dash'))).text();
    const whole = new URL(/<BaseURL>(.*)</.exec(manifest)![1]!, urlOf('dash'));
    expect(await (await get(whole)).text()).toContain('First');
    expect((await get(whole, 'id=2')).status).toBe(403);
    expect((await get(whole.href.replace(/sidecar.*/, 'video-4.m4s'))).status).toBe(200);
  });

  test.each([
    ['cy,de', ['cy']],
    ['en', []],
    ['none', []],
  ])('--subtitle-languages %s', async (subtitleLanguages, found) => {
    const { urlOf } = await serveMkv(
      await film(),
      { subtitleLanguages },
      { 'a.cy.srt': Buffer.from(SRT) },
    );
    expect(languagesIn(await textAt(urlOf('hls')))).toEqual(found);
  });
});

test.each(['mp4', 'mkv'])(
  'the chapters of an %s are known moments, and are warmed',
  async (extension) => {
    const folder = tempDir();
    writeFileSync(join(folder, `a.${extension}`), readFileSync(await subtitled(extension)));
    const { url } = await startCache({ origin: folder, adminToken: 'a-long-enough-token' });
    const warmed = await fetch(`${url}/api/admin/warm`, {
      method: 'POST',
      headers: { authorization: 'Bearer a-long-enough-token', 'content-type': 'application/json' },
      body: '{}',
    });
    expect(((await warmed.json()) as any).videos[0].moments).toEqual([
      { seconds: 6.5, cached: true },
    ]);
    expect(JSON.parse(await textAt(`${url}/api/moments?video=a.${extension}`)).moments).toEqual([
      { seconds: 0, label: 'Start' },
      { seconds: 6.5, label: 'Étude' },
    ]);
  },
);

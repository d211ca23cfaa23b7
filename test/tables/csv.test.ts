import fc from 'fast-check';
import iconv from 'iconv-lite';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { decodeChunks, decodeText } from '../../src/tables/decode-text.js';
import { Names } from '../../src/tables/names.js';
import { openCsv, parseCsv } from '../../src/tables/read-csv.js';
import { linesOf } from '../../src/tables/read-text.js';
import { formatCsv } from '../../src/tables/write-csv.js';
import { tempDir } from '../support/temp-dir.js';

const columns = { required: ['name', 'waitMs'] } as const;
const read = (text: string) =>
  parseCsv(text, 'f.csv', columns).map((row) => [row.text('name'), row.number('waitMs')]);

test.each([
  ['utf-8', false],
  ['utf-8', true],
  ['utf-16le', true],
  ['utf-16be', true],
  ['utf-32le', true],
  ['windows-1252', false],
] as const)('%s is decoded (byte-order mark: %s)', (encoding, addBOM) => {
  const text = 'name,waitMs\nZoë’s €,1\n';
  const bytes = iconv.encode(text, encoding, { addBOM });
  expect([decodeText(bytes), [...decodeChunks([bytes])].join('')]).toEqual([text, text]);
});

test.each([
  ['windows-1251', 'Лекция'],
  ['windows-1251', 'Иванов'],
  ['shift_jis', '講義'],
  ['shift_jis', '第一回の講義'],
  ['windows-1252', 'José Muñoz'],
  ['windows-1252', 'Zoë’s'],
  ['windows-1252', 'Søren'],
  ['utf-8', 'the one and the other in the café at the end of the street'],
])('a table in %s keeps the name %s, however late it comes', (encoding, name) => {
  const path = join(tempDir(), 'names.csv');
  const rows = `${'a,1\n'.repeat(20_000)}${`${name},2\n`.repeat(30_000)}`;
  writeFileSync(path, iconv.encode(`name,waitMs\n${rows}`, encoding));
  expect([...new Set([...openCsv(path, columns)].map((row) => row.text('name')))]).toEqual([
    'a',
    name,
  ]);
});

test.each([
  'name,waitMs\na b,1.5',
  'Name;Wait ms\r\na b;1,5\r\n',
  'WAIT_MS\tother\tNAME\r1.5\t\ta b\r',
  'sep=^\nname^waitMs\na b^1.5\n',
  '"name" ,waitMs\n "a b" , 1.5',
  'name waitMs\n"a b" 1.5',
  'name|waitMs|\na b|15e-1|\n',
  'My "results, week 1,\n,\n\n name , waitMs \n,\n\n a b , "1,5"\n  \n',
  'name,waitMs\r\r\n# a note\r\r\nname,waitMs\r\r\na b,1.5,,\r\r\n',
])('%j reads like a clean file', (text) => {
  expect(read(text)).toEqual([['a b', 1.5]]);
});

test.each([
  ['name;waitMs\na;1.234\nb;0,5', 1234],
  ['name;waitMs\na;1.234\nb;0.5', 1.234],
  ['name;waitMs\na;1,234', 1.234],
  ['name,waitMs\na,"1,234"\nb,0.5', 1234],
  ['name,waitMs\na,"1,234.5"', 1234.5],
  ['name;waitMs\na;1\u00a0234,5', 1234.5],
])('the rest of %j settles what a mark means', (text, value) => {
  expect(read(text)[0][1]).toBe(value);
});

test.each([
  ['', /f.csv is empty/],
  ['name,wait\na,1', /no column named waitMs/],
  ['name,waitMs,Name\na,1,b', /two columns named name/],
  ['PK\x03\x04\0\0', /save a workbook as CSV/],
  ['Title\r\nname,waitMs\r\n\r\n"a\r\nb",1\r\nc,0x10', /line 6: waitMs "0x10" is not a number/],
  ['name,waitMs\na,1e999', /is not a number/],
  ['name,waitMs\na', /line 2: waitMs is empty/],
  ['name,waitMs\na,1,5', /line 2: it has 3 cells/],
  ['name,waitMs\na,1\n"b,2\nc,3', /line 3: a quote is not closed/],
  ['name,waitMs\na,"1,234"', /line 2: .* could be a fraction or thousands/],
])('%j is refused with its cause', (text, message) => {
  expect(() => read(text)).toThrow(message);
});

test('a missing or oversized file is refused', () => {
  const path = join(tempDir(), 'big.csv');
  expect(() => [...openCsv(path, columns)]).toThrow(/no such file/);
  writeFileSync(path, '');
  truncateSync(path, 64e6 + 1);
  expect(() => [...openCsv(path, columns)]).toThrow(/over the limit of 64 MB/);
});

test('formulas are written as text, and negative numbers as numbers', () => {
  const rows = ['=1+1', '+1', '-1', '@A1', ' =1', 'a;=1', -1].map((cell) => ({ cell }));
  expect(formatCsv(rows, ['cell'])).toBe(`cell\n'=1+1\n'+1\n'-1\n'@A1\n' =1\n"a;=1"\n-1\n`);
});

test('what is written is read back', () => {
  const name = fc
    .string({ unit: fc.constantFrom(...'ab é,;"=+-@\t\n|'), minLength: 1 })
    .filter((text) => text === text.trim());
  const waitMs = fc.integer().map((value) => value / 1000);
  const roundTrip = fc.property(fc.array(fc.record({ name, waitMs })), (rows) => {
    expect(read(formatCsv(rows, ['name', 'waitMs']))).toEqual(
      rows.map((row) => [row.name, row.waitMs]),
    );
  });
  fc.assert(roundTrip, { seed: 1 });
});

test('a quote that does not enclose its cell is text', () => {
  expect(
    read('name,waitMs\n5" disk,1\n"Intro" again,2\n"a ""b"", c",3').map(([name]) => name),
  ).toEqual(['5" disk', '"Intro" again', 'a "b", c']);
});

test.each(['utf-8', 'utf-16le', 'windows-1252'])('%s may be cut at any byte', (encoding) => {
  const bytes = iconv.encode('name\r\nZoë’s\r\r\n€\r\rlast\x1A', encoding, { addBOM: true });
  for (let cut = 4; cut < bytes.length; cut++) {
    const pieces = decodeChunks([bytes.subarray(0, cut), bytes.subarray(cut)]);
    expect([...linesOf(pieces)]).toEqual(['name', 'Zoë’s', '€', '', 'last']);
  }
});

test('gzip is undone, also when joined, and the limit holds for what it expands to', () => {
  const path = join(tempDir(), 'rows.csv.gz');
  const rows = Array.from({ length: 30_000 }, (_, n) => `é${n},${n}\n`).join('');
  const zipped = gzipSync(`name,waitMs\n${rows}`);
  writeFileSync(path, Buffer.concat([zipped, zipped]));
  const found = [...openCsv(path, columns)];
  expect(found).toHaveLength(60_000);
  expect(found.every((row) => row.text('name') === `é${row.number('waitMs')}`)).toBe(true);
  writeFileSync(path, zipped.subarray(0, -100));
  expect(() => [...openCsv(path, columns)]).toThrow(/its gzip data is cut short/);
  const megabyte = gzipSync(`#${'x'.repeat(1e6)}\n`);
  writeFileSync(path, Buffer.concat([zipped, ...Array(64).fill(megabyte)]));
  expect(() => [...openCsv(path, columns)]).toThrow(/over the limit of 64 MB/);
});

test('another layout is read by the places of its columns', () => {
  const path = join(tempDir(), 'wide.csv');
  writeFileSync(path, 'A title\nName;Ann;Bo\na;1,5;x\n');
  const table = openCsv(path, { ...columns, orHeader: (cells) => cells.length > 2 });
  const [row] = table;
  expect([table.header, row.text('name'), row.number(1)]).toEqual([
    ['Name', 'Ann', 'Bo'],
    'a',
    1.5,
  ]);
  expect(() => row.number(2)).toThrow(/line 3: Bo "x" is not a number/);
});

test('names that differ in case or spacing are one, with a note', () => {
  const names = new Names();
  expect(['P 1', 'P2', 'P 1'].map((name) => names.numberOf(name))).toEqual([0, 1, 0]);
  expect(names.note('participant')).toBeUndefined();
  expect(names.numberOf('p\u00a01')).toBe(0);
  expect(names.note('participant')).toMatch(/read "p\s1" as "P 1"/);
});

// The analysis in words and rounded cells, shared by the terminal and the results page.
import type { MeanInterval } from '../../src/stats/interval.js';
import type { Trade } from '../condition.js';
import type { Analysis, Comparison } from './analyze.js';
import { TARGET_MARGIN, type FittedRate, type Rate } from './rate.js';

export interface TextTable {
  readonly title: string;
  readonly head: readonly string[];
  readonly rows: readonly (readonly string[])[];
  /** How many more there are than `rows` shows. */
  readonly moreRows: number;
}

/** Aligning a table takes time that grows with the square of its rows. */
const MAX_ROWS = 500;

const NONE = '–';
const fixed = (value: number | null | undefined, digits = 2): string =>
  value?.toFixed(digits).replace(/^-(?=[0.]+$)/, '') ?? NONE;
const span = ({ low, high }: Pick<MeanInterval, 'low' | 'high'>, digits = 2): string =>
  low === null ? NONE : `${fixed(low, digits)} to ${fixed(high, digits)}`;

const percent = (share: number): string => `${Math.round(100 * share)}%`;
const listed = (counts: Readonly<Record<string, number>>): string =>
  Object.entries(counts)
    .map(([why, count]) => `${count} ${why}`)
    .join(', ');

function tableOf<Item>(
  title: string,
  head: string[],
  items: readonly Item[],
  cellsOf: (item: Item) => string[],
): TextTable {
  const rows = items.slice(0, MAX_ROWS).map(cellsOf);
  return { title, head, rows, moreRows: items.length - rows.length };
}

function meansTable(title: string, first: string, means: Analysis['stimuli']): TextTable {
  const head = [first, 'Raters', 'Mean', 'Standard error', '95% interval'];
  return tableOf(title, head, means, (r) => [
    r.name,
    `${r.count}`,
    fixed(r.mean),
    fixed(r.standardError),
    span(r),
  ]);
}

const SUBJECTS = {
  earlySeconds: 'Starting one second early',
  lowSeconds: 'One second on the lower rendition',
};

const rateIn = (comparison: Comparison, trade: Trade): Rate =>
  trade === 'earlySeconds' ? comparison.exchangeRate : comparison.lowRate;

function describePrecision({ margin, participants, participantsNeeded }: FittedRate): string {
  if (margin === null) return '';
  const [now, target] = [`That is within ${percent(margin)}`, percent(TARGET_MARGIN)];
  return margin <= TARGET_MARGIN
    ? `${now}, which meets the target of ${target}.`
    : `${now}. Getting within ${target} takes about ${participantsNeeded} participants, so ${participantsNeeded! - participants} more.`;
}

/** Each rate that was asked about, or why there is none. */
export function describeRates(analysis: Analysis): { finding: string; precision: string }[] {
  const trades: readonly Trade[] = analysis.trades.length > 0 ? analysis.trades : ['earlySeconds'];
  const described = trades.map((trade) => {
    const rate = rateIn(analysis, trade);
    if (!rate.fitted) return { finding: rate.reason, precision: '' };
    const finding =
      `${SUBJECTS[trade]} is as bad as waiting ${fixed(rate.msPerSecond, 0)} ms ` +
      `(95% interval ${span(rate, 0)} ms, ${rate.participants} participants).`;
    return { finding, precision: describePrecision(rate) };
  });
  return described.filter(({ finding }, at) => finding !== described[at - 1]?.finding);
}

/** Who and what was counted, a sentence each. */
export function describeSample(analysis: Analysis): string[] {
  const { method, rejected, participants, ratings, choices, excluded } = analysis;
  const more = rejected.length > MAX_ROWS ? ` and ${rejected.length - MAX_ROWS} more` : '';
  const screening = {
    none: 'Nobody was screened.',
    bt500: `BT.500 screening rejected ${rejected.slice(0, MAX_ROWS).join(', ') || 'nobody'}${more}.`,
    p910: "The stimuli's means and the rates weigh each participant by their consistency, as in P.910 Annex E.",
  };
  const answers = choices > 0 ? `${choices} choices` : `${ratings} ratings`;
  return [
    analysis.simulated && 'These answers come from simulated raters, not people.',
    `Counted: ${answers} from ${participants} participant${participants === 1 ? '' : 's'}.`,
    listed(excluded) && `Answers left out: ${listed(excluded)}.`,
    ratings > 0 && method.removeBias && 'Bias was removed as in P.913.',
    ratings > 0 && screening[method.screening],
    ...analysis.notes,
  ].filter((sentence): sentence is string => Boolean(sentence));
}

/** The tables that have something to show. */
export function tablesOf(analysis: Analysis): TextTable[] {
  const isSplit = analysis.clips.length > 1;
  const scopes = [{ ...analysis, name: 'All clips' }, ...(isSplit ? analysis.clips : [])];
  const rates = analysis.trades.map((trade) => {
    const word = trade.replace('Seconds', '');
    const head = ['Clip', 'Raters', `ms per ${word} second`, '95% interval'];
    const isShown = isSplit && scopes.some((scope) => rateIn(scope, trade).fitted);
    return tableOf(
      `Exchange rate of ${word} starts, by clip`,
      head,
      isShown ? scopes : [],
      (scope) => {
        const rate = rateIn(scope, trade);
        return rate.fitted
          ? [scope.name, `${rate.participants}`, fixed(rate.msPerSecond, 0), span(rate, 0)]
          : [scope.name, NONE, 'not fitted', NONE];
      },
    );
  });
  return [
    ...rates,
    tableOf(
      'Paired t-test: rating of delays less rating of early starts',
      ['Clip', 'Pairs', 'Difference', '95% interval', 't', 'p', "Cohen's dz"],
      scopes.flatMap(({ name, pairedTest }) => (pairedTest ? [{ name, ...pairedTest }] : [])),
      (test) => {
        const p = test.p !== null && test.p < 0.001 ? '< 0.001' : fixed(test.p, 3);
        const { name, count, mean, t, effectSize } = test;
        return [name, `${count}`, fixed(mean), span(test), fixed(t), p, fixed(effectSize)];
      },
    ),
    tableOf(
      'Trials by condition, before screening',
      ['Condition', 'Counted', 'Of those, flagged', 'Delay and stalls (ms)', 'Left out'],
      analysis.trials,
      (c) => [
        c.name,
        `${c.counted}`,
        `${c.late}`,
        fixed(c.meanShownDelayMs, 0),
        listed(c.leftOut) || '0',
      ],
    ),
    meansTable('Means by condition', 'Condition', isSplit ? analysis.conditions : []),
    meansTable('Means by stimulus', 'Stimulus', analysis.stimuli),
    tableOf(
      'Bias and inconsistency, as in P.910 Annex E',
      ['Participant', 'Bias', 'Inconsistency'],
      analysis.subjects,
      ({ name, bias, inconsistency }) => [name, fixed(bias), fixed(inconsistency)],
    ),
  ].filter(({ rows }) => rows.length > 0);
}

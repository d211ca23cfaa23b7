import Table from 'cli-table3';
import { Option, type Command } from 'commander';
import { analyze, type Analysis, type Method } from '../../survey/analysis/analyze.js';
import { formatModel } from '../../survey/analysis/model-file.js';
import { ratingsOfExport, readRatings } from '../../survey/analysis/ratings.js';
import { describeRate, describeSample, tablesOf } from '../../survey/analysis/tables.js';
import { AnswerStore } from '../../survey/answer-store.js';
import { exportCsv, exportOf, type SurveyExport } from '../../survey/export.js';
import { SeekcacheError } from '../common/errors.js';
import { listen } from '../server/listen.js';
import { parseSettings, SETTINGS, variableOf } from '../server/settings.js';
import { checkWritable, save } from './save.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

/** Beside the cache's 8080, so that both can run. */
const DEFAULT_PORT = '8090';
/** Aligning a table takes time that grows with the square of its rows. */
const MAX_PRINTED_ROWS = 500;

interface Stored {
  data: string;
  studyId?: string;
  json?: boolean;
}

async function serve(options: {
  data: string;
  study?: string;
  adminToken?: string;
  port?: string;
  host?: string;
}): Promise<void> {
  const { port, host } = parseSettings({ port: options.port ?? DEFAULT_PORT, host: options.host });
  const [{ default: express }, { openSurvey }] = await Promise.all([
    import('express'),
    import('../../survey/app.js'),
  ]);
  const { data: dataDir, study: studyPath, adminToken } = options;
  const survey = await openSurvey({ dataDir, studyPath, adminToken });
  try {
    const server = await listen(express().disable('x-powered-by').use(survey.router), host, port);
    const stopped = untilStopped();
    // A token that the user chose may be a secret that does not belong in logs.
    const results = adminToken === undefined ? survey.resultsPath : 'results';
    console.log(
      `Invite participants to ${server.url}/\n` +
        `Results, for you only: ${server.url}/${results}\n` +
        `Study ${survey.study.id}; answers are kept in ${dataDir}`,
    );
    await stopped;
    await server.close(1000);
  } finally {
    survey.close();
  }
}

function readStored({ data, studyId }: Stored): SurveyExport {
  const store = AnswerStore.open(data, { create: false });
  try {
    const studies = store.studies();
    const id = studyId ?? studies[0]?.id;
    if (id === undefined) return exportOf(null, []);
    for (const other of studies.filter((study) => study.id !== id && study.participants > 0)) {
      const { participants, firstServed } = other;
      console.error(
        `Not included: --study-id ${other.id} (${firstServed}, ${participants} started)`,
      );
    }
    return exportOf(store.study(id), store.participants(id));
  } finally {
    store.close();
  }
}

function saveBeside(path: string, text: string, inputs: (string | undefined)[]): void {
  checkWritable(
    path,
    inputs.filter((input) => input !== undefined),
    'that file holds the ratings',
  );
  save(path, text);
}

function exportAnswers(options: Stored & { out?: string }): void {
  const data = readStored(options);
  const isJson = options.json ?? /\.json$/i.test(options.out ?? '');
  const text = isJson ? `${JSON.stringify(data, null, 2)}\n` : exportCsv(data);
  if (data.answers.length === 0) console.error(`There are no answers in ${options.data} yet.`);
  if (options.out) saveBeside(options.out, text, [AnswerStore.pathIn(options.data)]);
  else process.stdout.write(text);
}

function report(analysis: Analysis): string {
  const tables = tablesOf(analysis).map(({ title, head, rows }) => {
    const table = new Table({
      head: [...head],
      colAligns: head.map((_, column) => (column === 0 ? 'left' : 'right')),
      style: { head: [], border: [], compact: true },
    });
    table.push(...rows.slice(0, MAX_PRINTED_ROWS).map((row) => [...row]));
    const rest = rows.length - MAX_PRINTED_ROWS;
    return `${title}\n${table.toString()}${rest > 0 ? `\n--json has ${rest} more rows.` : ''}`;
  });
  const text = [...tables, describeSample(analysis).join('\n'), describeRate(analysis)].join(
    '\n\n',
  );
  // Names come from the user's file, and must not steer the terminal.
  return text.replace(/[^\P{Cc}\n]/gu, '?');
}

async function analyzeRatings(
  csv: string | undefined,
  options: Stored & Method & { model?: string; figure?: string },
): Promise<void> {
  if (csv !== undefined && options.studyId !== undefined) {
    throw new SeekcacheError('bad-input', 'Give a CSV file or --study-id, not both.');
  }
  const set = csv === undefined ? ratingsOfExport(readStored(options)) : readRatings(csv);
  const analysis = analyze(set, { screening: options.screening, removeBias: options.removeBias });
  console.log(options.json ? JSON.stringify(analysis, null, 2) : report(analysis));
  const inputs = [csv, AnswerStore.pathIn(options.data)];
  if (options.figure) {
    const { drawFigure } = await import('../../survey/analysis/figure.js');
    saveBeside(options.figure, drawFigure(analysis, set.scale), inputs);
  }
  if (options.model) saveBeside(options.model, formatModel(analysis), inputs);
}

export function register(program: Command): void {
  const survey = program
    .command('survey')
    .description('Ask people how waiting compares with starting early');
  const subcommand = (name: string, description: string): Command =>
    survey
      .command(name)
      .description(description)
      .addOption(
        new Option('--data <dir>', 'Folder for the answers')
          .env(variableOf('data'))
          .default(SETTINGS.data.fallback),
      );
  const studyId = ['--study-id <id>', 'A stored study (default: the one served last)'] as const;

  addSettings(subcommand('serve', 'Run a study'), ['port', 'host'], { port: DEFAULT_PORT })
    .option('--study <file>', "A study in YAML or JSON (default: the PAPA paper's)")
    .addOption(
      new Option(
        '--admin-token <token>',
        'Guards results and export (default: one is made and kept with the answers)',
      ).env(variableOf('adminToken')),
    )
    .action(serve);

  subcommand('export', 'Write every answer as CSV or JSON')
    .option(...studyId)
    .option('--out <file>', 'Write to this file, not to standard output')
    .option('--json', 'JSON, which also holds the study')
    .action(exportAnswers);

  subcommand('analyze', 'Report means, tests and the exchange rate')
    .argument('[csv]', 'Ratings as participant,stimulus,rating (default: the stored answers)')
    .option(...studyId)
    .addOption(
      new Option('--screening <method>', 'How to reject erratic participants')
        .choices(['none', 'bt500'])
        .default('bt500'),
    )
    .option('--remove-bias', "First remove each participant's bias, as in P.913", false)
    .option('--model <file>', 'Write the exchange rate for serve --model and simulate --model')
    .option('--figure <file>', 'Draw the means as SVG')
    .option('--json', 'Print one JSON document')
    .action(analyzeRatings);
}

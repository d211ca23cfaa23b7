import Table from 'cli-table3';
import { Option, type Command } from 'commander';
import { existsSync, statSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { analyze, SCREENINGS, type Analysis, type Method } from '../../survey/analysis/analyze.js';
import { formatModel } from '../../survey/analysis/model-file.js';
import { ratingsOfExport, readRatings } from '../../survey/analysis/ratings.js';
import type { Range } from '../../survey/analysis/scale-check.js';
import { describeRates, describeSample, tablesOf } from '../../survey/analysis/tables.js';
import { AnswerStore } from '../../survey/answer-store.js';
import type { Survey } from '../../survey/app.js';
import { deletePerson } from '../../survey/delete-person.js';
import { answersCsv, exportOf, participantsCsv, type SurveyExport } from '../../survey/export.js';
import { reachableUrls } from '../../survey/invitation.js';
import { studyTemplate } from '../../survey/study/template.js';
import { SeekcacheError } from '../common/errors.js';
import { listen } from '../server/listen.js';
import { parseSettings, SETTINGS, variableOf } from '../server/settings.js';
import { readText } from '../tables/read-text.js';
import { checkWritable, save } from './save.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

/** Beside the cache's 8080, so that both can run. */
const DEFAULT_PORT = '8090';

interface Stored {
  data: string;
  studyId?: string;
  json?: boolean;
}

interface Serving {
  data: string;
  study?: string;
  lab?: boolean;
  adminToken?: string;
  port?: string;
  host?: string;
}

function announce(listeningUrl: string, { study, resultsPath }: Survey, options: Serving): void {
  const [url, ...others] = reachableUrls(listeningUrl);
  const { idParameter, keepParameters, completed, requireId } = study.platform;
  const query = [idParameter, ...keepParameters].map((name) => `${name}={{%${name}%}}`).join('&');
  const isForProlific = idParameter === 'PROLIFIC_PID' && (completed ?? requireId) && !options.lab;
  const lines = [
    `Invite participants to ${url}/`,
    ...others.map((other) => `  or, on another network, to ${other}/`),
    isForProlific && `On Prolific, end the study's address with ?${query}`,
    // A token that the user chose may be a secret that does not belong in logs.
    `Results, for you only: ${url}/${options.adminToken === undefined ? resultsPath : 'results'}`,
    `Study ${study.id}; answers are kept in ${options.data}`,
    !options.study && 'To ask about picture quality too, start from: seekcache survey template',
  ];
  console.log(lines.filter(Boolean).join('\n'));
}

async function serve(options: Serving): Promise<void> {
  const { port, host } = parseSettings({ port: options.port ?? DEFAULT_PORT, host: options.host });
  const [{ default: express }, { openSurvey }] = await Promise.all([
    import('express'),
    import('../../survey/app.js'),
  ]);
  // The port comes first, so that a start which fails on it leaves the stored studies as they were.
  let handle: RequestListener = (_, response) =>
    response.writeHead(503, { 'Retry-After': 2 }).end();
  const server = await listen((request, response) => handle(request, response), host, port);
  let survey: Survey | undefined;
  try {
    const { data: dataDir, study: studyPath, lab: isLab, adminToken } = options;
    survey = await openSurvey({ dataDir, studyPath, isLab, adminToken, warn: console.error });
    handle = express().disable('x-powered-by').use(survey.router);
    const stopped = untilStopped();
    announce(server.url, survey, options);
    await stopped;
  } finally {
    await server.close(1000);
    survey?.close();
  }
}

function withStore<Result>(
  data: string,
  access: 'read' | 'write',
  work: (store: AnswerStore) => Result,
): Result {
  const store = AnswerStore.open(data, access);
  try {
    return work(store);
  } finally {
    store.close();
  }
}

function readStored({ data, studyId }: Stored): SurveyExport {
  return withStore(data, 'read', (store) => {
    const studies = store.studies();
    const id = studyId ?? studies[0]?.id;
    for (const other of studies.filter((study) => study.id !== id && study.participants > 0)) {
      const { participants, firstServed } = other;
      console.error(
        `Not included: --study-id ${other.id} (${firstServed}, ${participants} started)`,
      );
    }
    return exportOf(id === undefined ? undefined : store.record(id));
  });
}

function saveBeside(path: string, text: string, inputs: (string | undefined)[]): void {
  checkWritable(
    path,
    inputs.filter((input) => input !== undefined),
    'that file holds the ratings',
  );
  save(path, text);
}

/** Whether there is a file with more in it than an export of no answers. */
function holdsRows(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) return false;
  if (stats.size > 1e6) return true;
  const text = readText(path, 1).trim();
  return text.startsWith('{') ? !/"answers":\s*\[\s*\]/.test(text) : /[\r\n]/.test(text);
}

function exportAnswers(options: Stored & { out?: string; participants?: boolean }): void {
  const { out, participants } = options;
  const data = readStored(options);
  const isJson = options.json ?? /\.json$/i.test(out ?? '');
  const csvOf = participants ? participantsCsv : answersCsv;
  const text = isJson ? `${JSON.stringify(data, null, 2)}\n` : csvOf(data);
  if ((participants && !isJson ? data.participants : data.answers).length === 0) {
    const none = `There are no answers ${data.study ? `to study ${data.study.id} ` : ''}in ${options.data} yet`;
    if (out && holdsRows(out)) {
      throw new SeekcacheError('conflict', `${none}, so ${out} is left as it is.`);
    }
    console.error(`${none}.`);
  }
  if (out) saveBeside(out, text, [AnswerStore.pathIn(options.data)]);
  else process.stdout.write(text);
}

function deleteAnswers(name: string, { data }: Stored): void {
  const access = existsSync(AnswerStore.pathIn(data)) ? 'write' : 'read';
  const deleted = withStore(data, access, (store) => deletePerson(store, name));
  console.log(
    `Deleted ${deleted.join(', ')}. Files that you exported earlier still hold their answers.`,
  );
}

function report(analysis: Analysis): string {
  const tables = tablesOf(analysis).map(({ title, head, rows, moreRows }) => {
    const table = new Table({
      head: [...head],
      colAligns: head.map((_, column) => (column === 0 ? 'left' : 'right')),
      style: { head: [], border: [], compact: true },
    });
    table.push(...rows.map((row) => [...row]));
    return `${title}\n${table.toString()}${moreRows > 0 ? `\n--json has ${moreRows} more rows.` : ''}`;
  });
  const rates = describeRates(analysis).map(({ finding, precision }) =>
    `${finding}\n${precision}`.trim(),
  );
  const text = [...tables, describeSample(analysis).join('\n'), ...rates].join('\n\n');
  // Names come from the user's file, and must not steer the terminal.
  return text.replace(/[^\P{Cc}\n]/gu, '?');
}

function parseScale(text: string): Range {
  const [, min, max] = (
    /^(-?\d+(?:\.\d+)?)\s*(?:\.\.|-|:|to)\s*(-?\d+(?:\.\d+)?)$/.exec(text.trim()) ?? []
  ).map(Number);
  if (min! < max!) return { min: min!, max: max! };
  throw new SeekcacheError('bad-input', '--scale takes the lowest and highest rating, as in 1..5.');
}

async function analyzeRatings(
  csv: string | undefined,
  options: Stored & Method & { scale?: Range; model?: string; figure?: string },
): Promise<void> {
  if (csv !== undefined && options.studyId !== undefined) {
    throw new SeekcacheError('bad-input', 'Give a CSV file or --study-id, not both.');
  }
  const set =
    csv === undefined ? ratingsOfExport(readStored(options)) : readRatings(csv, options.scale);
  const analysis = analyze(set, { screening: options.screening, removeBias: options.removeBias });
  console.log(options.json ? JSON.stringify(analysis, null, 2) : report(analysis));
  const inputs = [csv, AnswerStore.pathIn(options.data)];
  if (options.figure) {
    const { drawFigure, panelsOf } = await import('../../survey/analysis/figure.js');
    saveBeside(options.figure, drawFigure(panelsOf(analysis, set.scale)), inputs);
  }
  if (options.model) saveBeside(options.model, formatModel(analysis), inputs);
}

export function register(program: Command): void {
  const survey = program
    .command('survey')
    .description('Ask people how waiting compares with starting early or at low quality');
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

  survey
    .command('template')
    .description('Print a study file to edit or translate')
    .addOption(
      new Option('--method <name>', 'Rate each seek, or choose the better of two')
        .choices(['ratings', 'pairs'])
        .default('ratings'),
    )
    .action(
      ({ method }: { method: 'ratings' | 'pairs' }) =>
        void process.stdout.write(studyTemplate(method)),
    );

  addSettings(subcommand('serve', 'Run a study'), ['port', 'host'], { port: DEFAULT_PORT })
    .option('--study <file>', "A study in YAML or JSON (default: the PAPA paper's)")
    .option('--lab', 'Let participants follow one another at one computer')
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
    .option('--participants', 'A row for each participant, also those who gave no answer')
    .option('--json', 'JSON, which also holds the participants, the study and its wordings')
    .action(exportAnswers);

  subcommand('delete', "Delete one person's answers")
    .argument(
      '<participant>',
      'Their number, such as p7, their platform ID or their completion code',
    )
    .action(deleteAnswers);

  subcommand('analyze', 'Report means, tests and the exchange rates')
    .argument('[csv]', 'Ratings as participant,stimulus,rating (default: the stored answers)')
    .option(...studyId)
    .addOption(
      new Option(
        '--screening <method>',
        'Reject erratic participants (bt500), or weigh them less (p910)',
      )
        .choices(SCREENINGS)
        .default('bt500'),
    )
    .option('--remove-bias', "First remove each participant's bias, as in P.913", false)
    .option('--scale <range>', "The file's scale, such as 1..5 (default: inferred)", parseScale)
    .option('--model <file>', 'Write the exchange rates for serve --model and simulate --model')
    .option('--figure <file>', 'Draw the means and rates as SVG')
    .option('--json', 'Print one JSON document')
    .action(analyzeRatings);
}

import { Option, type Command } from 'commander';
import { analyze, SCREENINGS, type Method } from '../../survey/analysis/analyze.js';
import { ratingsOfExport, readRatings } from '../../survey/analysis/ratings.js';
import { formatAnalysis, formatModel } from '../../survey/analysis/report.js';
import { parseScale, type Range } from '../../survey/analysis/scale-check.js';
import { AnswerStore } from '../../survey/answer-store.js';
import { deletePerson, NAME_KINDS, type NameKind } from '../../survey/delete-person.js';
import { answersCsv, exportStored, holdsRows, participantsCsv } from '../../survey/export.js';
import type { SurveyExport } from '../../survey/export.js';
import type { RunningSurvey } from '../../survey/server.js';
import { studyTemplate } from '../../survey/study/template.js';
import { SeekcacheError } from '../common/errors.js';
import { checkWritable, save } from '../common/save.js';
import { parseSettings, SETTINGS, variableOf } from '../config/settings.js';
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

function announce({ urls, study, resultsPath }: RunningSurvey, options: Serving): void {
  const [url, ...others] = urls;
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
    !options.study && "This is the default study. The PAPA paper's test alone is --study papa",
  ];
  console.log(lines.filter(Boolean).join('\n'));
}

async function serve(options: Serving): Promise<void> {
  const { port, host } = parseSettings({ port: options.port ?? DEFAULT_PORT, host: options.host });
  const { serveSurvey } = await import('../../survey/server.js');
  const { data: dataDir, study: studyPath, lab: isLab, adminToken } = options;
  const given = { dataDir, studyPath, isLab, adminToken, warn: console.error };
  const survey = await serveSurvey(given, host, port);
  const stopped = untilStopped();
  announce(survey, options);
  await stopped.finally(survey.close);
}

const readStored = ({ data, studyId }: Stored): SurveyExport =>
  exportStored(data, studyId, console.error);

function saveBeside(path: string, text: string, inputs: (string | undefined)[]): void {
  checkWritable(
    path,
    inputs.filter((input) => input !== undefined),
    'that file holds the ratings',
  );
  save(path, text);
  console.error(`Wrote ${path}`);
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

function deleteAnswers(name: string, { data, by }: Stored & { by?: NameKind }): void {
  const deleted = AnswerStore.using(data, 'change', (store) => deletePerson(store, name, by));
  console.log(
    `Deleted ${deleted.join(', ')}. Files that you exported earlier still hold their answers.`,
  );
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
  console.log(options.json ? JSON.stringify(analysis, null, 2) : formatAnalysis(analysis));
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
    .option(
      '--study <file>',
      "A study in YAML or JSON, or papa for that paper's test (default: it, and low starts)",
    )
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
    .addOption(
      new Option('--by <kind>', 'Which of these it is, if it could be two').choices(NAME_KINDS),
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

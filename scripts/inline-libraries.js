// Some libraries install megabytes, of which the product uses a small part. Those are
// devDependencies, and the build copies the used part into dist/.
import * as fs from 'node:fs';

const INLINED = [
  '@aws-sdk/credential-provider-ini',
  '@aws-sdk/credential-provider-node',
  'csv-parse',
  'csv-stringify',
  'echarts',
  'fast-xml-parser',
  'fluent-ffmpeg',
  'htmlparser2',
  'jstat',
  'markdown-it',
  'prom-client',
  'simple-statistics',
];
const NAME = `(${INLINED.join('|')})`;

export function importsInlined(file) {
  return new RegExp(`(from |import\\()'${NAME}['/]`).test(fs.readFileSync(file, 'utf8'));
}

/** Options for esbuild. The project's other files, and other libraries, stay imports. */
export const inlining = {
  bundle: true,
  splitting: true,
  // A CommonJS module that is imported late would lose its named exports.
  mainFields: ['module', 'main'],
  metafile: true,
  chunkNames: 'src/libraries/[hash]',
  // The libraries that are CommonJS expect these.
  define: { __dirname: '"."' },
  banner: {
    js: "import { createRequire as requireAt } from 'node:module'; const require = requireAt(import.meta.url);",
  },
  plugins: [
    {
      name: 'inline-libraries',
      setup(build) {
        const isInlined = new RegExp(`^${NAME}(/|$)`);
        build.onResolve({ filter: /./ }, ({ kind, path, namespace, importer }) => {
          const isOwn = kind !== 'entry-point' && namespace === 'file' && /\.ts$/.test(importer);
          return isOwn && !isInlined.test(path) ? { path, external: true } : undefined;
        });
      },
    },
  ],
};

/** The licences of all that was copied. */
export function licencesOf({ inputs }) {
  const folders = Object.keys(inputs).map((file) => /.*node_modules\/(@.+?\/)?[^/]+/.exec(file));
  return [...new Set(folders.filter(Boolean).map(([folder]) => folder))]
    .sort()
    .flatMap((folder) => fs.readdirSync(folder).map((name) => `${folder}/${name}`))
    .filter((file) => /\/(licen[cs]e|notice)(\.\w+)?$/i.test(file))
    .map((file) => `== ${file.split('node_modules/').pop()}\n\n${fs.readFileSync(file, 'utf8')}`)
    .join('\n');
}

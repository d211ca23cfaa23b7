import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// A folder of src/ may import from earlier rows only, and from those that a bar joins it with.
const layers = [
  ['common'],
  ['frames', 'stats', 'tables'],
  ['cache', 'ingest'],
  ['policies', 'upstream', 'storage'],
  ['proxy|titles', 'inputs', 'inspect'],
  ['packaging', 'admin'],
  ['http|auth|config', 'replay'],
  ['demo', 'control', 'doctor'],
  ['cli'],
];

const importDirection = layers.flatMap((row, depth) =>
  row.map((folder) => {
    const banned = layers.slice(depth).flatMap((names) => names.filter((name) => name !== folder));
    const pattern = {
      regex: `^(\\.\\./)+(${banned.join('|')})/`,
      message: 'Imports run one way: see docs/architecture.md.',
    };
    const survey = { ...pattern, regex: '^(\\.\\./)+survey/' };
    const patterns = banned.includes('cli') ? [pattern, survey] : [pattern];
    return {
      files: folder.split('|').map((name) => `src/${name}/**`),
      rules: { 'no-restricted-imports': ['error', { patterns }] },
    };
  }),
);

export default defineConfig(
  { ignores: ['dist/', 'bench/results/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  {
    files: ['{src,survey,media,bench}/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      'max-lines': ['error', 400],
    },
  },
  { files: ['test/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  {
    files: ['**/*.ts'],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          name: 'better-sqlite3',
          allowTypeImports: true,
          message: 'Each Node has its own: use src/common/sqlite.ts.',
        },
      ],
    },
  },
  importDirection,
);

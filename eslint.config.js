import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import layout from './scripts/eslint-layout.js';

/** What holds the layout of src. The rules, and the order of its folders, are in scripts/eslint-layout.js. */
const layoutRules = [
  {
    files: ['src/**/*.ts'],
    plugins: { layout },
    rules: { 'layout/imports-point-down': 'error', 'layout/no-cycle': 'error' },
  },
  { files: ['src/core/**/*.ts'], rules: { 'layout/core-stands-alone': 'error' } },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/transports/**'],
    rules: { 'layout/no-transport-name': 'error' },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/nest/internals/**'],
    rules: { 'layout/no-deep-nest-import': 'error' },
  },
];

export default defineConfig(
  { ignores: ['**/dist', '**/generated', 'coverage', 'reports', '.stryker-tmp'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    rules: {
      // TypeScript knows the globals, and the few scripts in JavaScript import theirs.
      'no-undef': 'off',
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.build.json' } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
    },
  },
  ...layoutRules,
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['test/**', '**/*.spec.ts'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
);

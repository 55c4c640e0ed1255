// The ESLint rules that hold the layout of src. A type-only import counts like any other.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const SRC = fileURLToPath(new URL('../src', import.meta.url));

/** From the top down. A file imports from its own row, and from the rows below it. */
const LAYERS = [
  ['index.ts', 'authz.module.ts', 'other-copies.ts'],
  ['tools'],
  ['transports'],
  ['nest'],
  ['identity'],
  ['sources'],
  ['core'],
];

const TRANSPORT_NAMES = ['http', 'graphql', 'ws', 'rpc', 'rmq', 'mcp', 'mount'];
const NODE_GLOBALS = [
  'Buffer',
  'NodeJS',
  '__dirname',
  '__filename',
  'clearImmediate',
  'exports',
  'global',
  'module',
  'process',
  'require',
  'setImmediate',
];

const importsPointDown = (context) => {
  const own = findLayer(context.filename);
  if (own === -1) {
    const message = 'This file is in no layer. Move it into one of the folders of src.';
    return { Program: (node) => context.report({ node, message }) };
  }
  return onImport((node, specifier = '') => {
    const isOwnPackage = /^nestjs-authz(\/|$)/.test(specifier);
    const target = resolveImport(context.filename, specifier);
    if (!isOwnPackage && (!target || findLayer(target) >= own)) return;
    const order = LAYERS.slice(1).join(' > ');
    context.report({ node, message: `'${specifier}' points up. Imports point down: ${order}.` });
  });
};

const coreStandsAlone = (context) => ({
  ...onImport((node, specifier) => {
    if (specifier?.startsWith('.')) return;
    context.report({ node, message: 'core/ imports no package, and nothing of Node.' });
  }),
  Program() {
    for (const { identifier: node } of context.sourceCode.scopeManager.globalScope.through) {
      if (NODE_GLOBALS.includes(node.name))
        context.report({ node, message: `core/ uses nothing of Node, such as ${node.name}.` });
    }
  },
});

const noCycle = (context) =>
  onImport((node, specifier = '') => {
    const target = resolveImport(context.filename, specifier);
    const wayBack = target && findChain(target, context.filename);
    if (!wayBack) return;
    const files = [context.filename, ...wayBack].map((file) => relative(SRC, file));
    context.report({ node, message: `These files import each other: ${files.join(' -> ')}.` });
  });

const noTransportName = (context) => {
  const check = (node) => {
    const text = readText(node);
    if (!TRANSPORT_NAMES.includes(text)) return;
    const message = `Only transports/ tests for '${text}'. Give Transport a member that says what differs.`;
    context.report({ node, message });
  };
  return {
    'BinaryExpression[operator=/^[!=]==?$/] > *': check,
    'SwitchCase > .test': check,
    // A list of names, or a search in one.
    'ArrayExpression > *': check,
    'CallExpression[callee.property.name=/^(includes|has)$/] > .arguments': check,
  };
};

const noDeepNestImport = (context) =>
  onImport((node, specifier = '') => {
    if (!/^@nestjs\/[^/]+\//.test(specifier)) return;
    const message = `'${specifier}' is no public API of Nest. Import it in nest/internals only.`;
    context.report({ node, message });
  });

/** Calls `visit` for every form of import. The specifier is `undefined` where it is computed. */
function onImport(visit) {
  const visitSource = (node) => visit(node, readText(node));
  return {
    'ImportDeclaration > .source': visitSource,
    'ExportNamedDeclaration > .source': visitSource,
    'ExportAllDeclaration > .source': visitSource,
    'ImportExpression > .source': visitSource,
    'TSImportType > .source': visitSource,
    'TSExternalModuleReference > .expression': visitSource,
  };
}

/** The text of a string literal, or of a template with nothing put in. */
function readText(node) {
  if (node.type === 'Literal' && typeof node.value === 'string') return node.value;
  const isPlainTemplate = node.type === 'TemplateLiteral' && node.expressions.length === 0;
  return isPlainTemplate ? node.quasis[0].value.cooked : undefined;
}

/** The index in `LAYERS`, or -1. */
function findLayer(file) {
  const [top] = relative(SRC, file).split(sep);
  return LAYERS.findIndex((names) => names.includes(top));
}

/** The source file that a relative specifier names. */
function resolveImport(from, specifier) {
  if (!specifier.startsWith('.')) return undefined;
  return resolve(dirname(from), specifier.replace(/\.js$/, '.ts'));
}

/** The shortest chain of imports from one file to another, with both ends. */
function findChain(start, goal) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const next of listImports(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

/** An editor keeps ESLint running, so a file is read again once it has changed. */
const parsed = new Map();

function listImports(file) {
  if (!existsSync(file)) return [];
  const { mtimeMs } = statSync(file);
  if (parsed.get(file)?.mtimeMs !== mtimeMs) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
    const imports = importedFiles.flatMap(({ fileName }) => resolveImport(file, fileName) ?? []);
    parsed.set(file, { mtimeMs, imports });
  }
  return parsed.get(file).imports;
}

export default {
  rules: {
    'imports-point-down': { create: importsPointDown },
    'core-stands-alone': { create: coreStandsAlone },
    'no-cycle': { create: noCycle },
    'no-transport-name': { create: noTransportName },
    'no-deep-nest-import': { create: noDeepNestImport },
  },
};

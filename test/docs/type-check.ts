import { join } from 'node:path';
import ts from 'typescript';
import { type Block, read, ROOT } from './pages.js';

const { options } = ts.convertCompilerOptionsFromJson(
  JSON.parse(read('tsconfig.json')).compilerOptions,
  ROOT,
);
options.moduleDetection = ts.ModuleDetectionKind.Force;

const parsed = new Map<string, ts.SourceFile | undefined>();

/** Gives the type errors of any of these blocks. Only one that augments a module needs a program of its own. */
export function typeChecker(blocks: readonly Block[]): (block: Block) => string[] {
  const augments = ({ code }: Block) => /\bdeclare\s+(module|global)\b/.test(code);
  let shared: ts.Program | undefined;
  return (block) => {
    const program = augments(block)
      ? programOf([block])
      : (shared ??= programOf(blocks.filter((other) => !augments(other))));
    const file = program.getSourceFile(pathOf(block))!;
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
      ({ start = 0, messageText }) => {
        const line = block.line + 1 + file.getLineAndCharacterOfPosition(start).line;
        return `${block.page}:${line}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
      },
    );
  };
}

/** No such file is written. It stands in this folder so that './app/' and the packages resolve. */
function pathOf({ page, line }: Block): string {
  return join(ROOT, 'test/docs', `${page.replaceAll('/', '-')}-${line}.ts`);
}

function programOf(blocks: readonly Block[]): ts.Program {
  const code = new Map(blocks.map((block) => [pathOf(block), block.code]));
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  host.getSourceFile = (path, version) => {
    if (code.has(path)) return ts.createSourceFile(path, code.get(path)!, version);
    if (!parsed.has(path)) parsed.set(path, getSourceFile(path, version));
    return parsed.get(path);
  };
  return ts.createProgram([...code.keys()], options, host);
}

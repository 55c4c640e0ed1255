import { fileURLToPath } from 'node:url';
import highest from 'typescript';
import lowest from 'typescript-lowest';

/** The lowest and the highest TypeScript that the package supports. */
export const COMPILERS = [lowest as unknown as typeof highest, highest];

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/** Compiles the lines as one module of an app, and gives the messages of each line that has errors. */
export function compile(lines: string[], ts = highest): Map<string, string> {
  const { options } = ts.getParsedCommandLineOfConfigFile(
    path('../../tsconfig.json'),
    { target: ts.ScriptTarget.ES2022, lib: ['lib.es2023.d.ts'], declaration: true },
    ts.sys as any,
  )!;
  const name = path('app.ts');
  const text = lines.join('\n');
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => (file === name ? text : ts.sys.readFile(file));
  const program = ts.createProgram([name], options, host);
  const source = program.getSourceFile(name)!;
  const errors = new Map<string, string>();
  for (const { start, messageText } of [
    ...program.getSyntacticDiagnostics(source),
    ...program.getSemanticDiagnostics(source),
  ]) {
    const line = text.split('\n')[source.getLineAndCharacterOfPosition(start!).line]!;
    errors.set(line, (errors.get(line) ?? '') + ts.flattenDiagnosticMessageText(messageText, '\n'));
  }
  return errors;
}

/** The lines that have errors. */
export function rejected(lines: string[]): string[] {
  return [...compile(lines).keys()];
}

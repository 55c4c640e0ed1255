import { readFileSync, writeFileSync } from 'node:fs';
import {
  aBoolean,
  anything,
  aText,
  listOf,
  must,
  optional,
  type OptionCheck,
  shape,
} from '../../../core/errors/option-checks.js';
import type { Rule } from '../../../core/rules/rule.js';
import { isRecord } from '../../../core/values.js';
import { ACCESS_WORDS } from '../../report/endpoints.js';
import { unicodeEscapes } from '../../report/escape.js';
import { UsageError } from '../outcome.js';
import { type Snapshot, VERSION } from './snapshot.js';

/** One line an endpoint, for a diff that reads well. In ASCII, which no code page can change. */
export function writeSnapshot(file: string, snapshot: Snapshot): void {
  const fields = Object.entries(snapshot).map(([key, value]: [string, unknown]) => {
    if (!Array.isArray(value) || value.length === 0) return `  "${key}": ${JSON.stringify(value)}`;
    return `  "${key}": [\n${value.map((item) => `    ${JSON.stringify(item)}`).join(',\n')}\n  ]`;
  });
  const text = `{\n${fields.join(',\n')}\n}\n`.replace(/[^\n -~]/g, unicodeEscapes);
  try {
    writeFileSync(file, text);
  } catch (error) {
    throw new UsageError(`Cannot write ${file}: ${(error as Error).message}`);
  }
}

export function readSnapshot(file: string): Snapshot {
  const unreadable = (why: string): UsageError =>
    new UsageError(`Cannot read ${file}: ${why} Run the command without --check to write it.`);
  let value: unknown;
  try {
    value = JSON.parse(decode(readFileSync(file)));
  } catch (error) {
    throw unreadable(`${(error as Error).message}.`);
  }
  if (isRecord(value) && typeof value.version === 'number' && value.version > VERSION) {
    throw new UsageError(
      `${file} has format version ${value.version}, and this nestjs-authz reads version ${VERSION}. Upgrade nestjs-authz.`,
    );
  }
  const [problem] = aSnapshot(value, 'snapshot');
  if (problem) throw unreadable(problem);
  return value as Snapshot;
}

/** Reads UTF-8 or UTF-16. JSON starts with an ASCII character, so a zero byte tells UTF-16 where no byte-order mark does. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const isBigEndian = first === 0xfe || first === 0;
  const isLittleEndian = first === 0xff || second === 0;
  const encoding = isBigEndian || isLittleEndian ? 'utf-16le' : 'utf-8';
  return new TextDecoder(encoding, { fatal: true }).decode(isBigEndian ? bytes.swap16() : bytes);
}

const aString = must('a string', (value) => typeof value === 'string');
const names = listOf(aString);

const aRule: OptionCheck = (value, place) =>
  isRecord(value) && Object.hasOwn(RULE_FIELDS, String(value.kind))
    ? shape({ kind: anything, ...RULE_FIELDS[value.kind as Rule['kind']] })(value, place)
    : [`${place} must be a rule.`];

const locator = {
  resource: aText,
  id: optional(aText),
  ids: optional(aText),
  parent: optional(aBoolean),
};

const RULE_FIELDS: Record<Rule['kind'], Record<string, OptionCheck>> = {
  role: { names },
  permission: { names },
  scope: { names },
  relation: { ...locator, names },
  can: { ...locator, action: aText, list: optional(aBoolean) },
  is: { names },
  through: {
    field: aText,
    resource: aText,
    depth: optional(must('a number', Number.isInteger)),
    rule: aRule,
  },
  self: { param: aText },
  check: { name: aText },
  notImpersonated: {},
  signedIn: {},
  anyone: { rule: optional(aRule) },
  not: { rule: aRule },
  platform: { rule: aRule },
  after: { rule: aRule },
  anyOf: { rules: listOf(aRule) },
  allOf: { rules: listOf(aRule) },
};

const aLocation: OptionCheck = (value, place) =>
  value === false ? [] : optional(aText)(value, place);
const aFieldList = must(`'read' or 'write'`, (value) => value === 'read' || value === 'write');

function policyLines(fields: Record<string, OptionCheck>): OptionCheck {
  return optional(listOf(shape({ resource: aText, ...fields })));
}

const aSnapshot = shape({
  version: must(String(VERSION), (value) => value === VERSION),
  authenticators: listOf(shape({ name: aText, default: aBoolean })),
  tenants: aBoolean,
  grantable: optional(shape({ roles: names, permissions: names })),
  impersonation: optional(aRule),
  envelope: optional(aText),
  unlistedFields: optional(must(`'drop'`, (value) => value === 'drop')),
  roles: listOf(shape({ name: aString, inherits: names, permissions: names })),
  resources: policyLines({
    tenant: optional(aText),
    parents: optional(names),
    conceal: optional(aBoolean),
    lists: listOf(aFieldList),
  }),
  relations: policyLines({ name: aString, matches: optional(aText) }),
  actions: policyLines({ name: aString, rule: aRule }),
  fields: policyLines({
    list: aFieldList,
    name: aString,
    rule: optional(aRule),
    nested: optional(aText),
  }),
  endpoints: listOf(
    shape({
      transport: aText,
      method: aText,
      path: aString,
      host: optional(aString),
      version: optional(aString),
      gateway: optional(aString),
      access: must('a kind of access', (value) => Object.hasOwn(ACCESS_WORDS, String(value))),
      rule: optional(aRule),
      authenticators: optional(names),
      reason: optional(aString),
      resources: optional(names),
      parents: optional(names),
      serves: aLocation,
      changes: aLocation,
    }),
  ),
});

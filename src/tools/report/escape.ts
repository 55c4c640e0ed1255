/** Characters that move the cursor, break a line, reorder text or hide in it. */
const UNSEEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** As in JSON: `\u001b`. */
export function unicodeEscapes(text: string): string {
  return text.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** The app's text on one line, with nothing in it that a terminal would obey. */
export function visible(text: string): string {
  return text.replace(UNSEEN, unicodeEscapes);
}

/** A Markdown code span, in which no link, tag, emoji or mention comes alive. */
export function codeSpan(text: string): string {
  const longest = Math.max(0, ...(text.match(/`+/g) ?? []).map(({ length }) => length));
  const fence = '`'.repeat(longest + 1);
  const space = longest > 0 ? ' ' : '';
  return `${fence}${space}${visible(text)}${space}${fence}`;
}

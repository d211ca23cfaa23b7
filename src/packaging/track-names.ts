import type { Labels } from './descriptions.js';

const MAX_LABEL_LENGTH = 120;
/** Made at first use, since it would delay every start. */
let languageNames: Intl.DisplayNames | undefined;

export function languageName(tag: string): string | undefined {
  languageNames ??= new Intl.DisplayNames('en', { type: 'language', fallback: 'none' });
  return languageNames.of(new Intl.Locale(tag).baseName);
}

/** An author's text, less what could end a line or a quoted attribute, or has no place in XML. */
export function plainLabel(label: string | undefined): string | undefined {
  const text = label
    ?.replace(/[\p{Cc}\p{Cs}\u2028\u2029\ufffe\uffff]+/gu, ' ')
    .replaceAll('"', "'");
  return [...(text?.trim() ?? '')].slice(0, MAX_LABEL_LENGTH).join('') || undefined;
}

function distinct(names: readonly string[]): string[] {
  const taken = new Set<string>();
  return names.map((name) => {
    let own = name;
    for (let count = 2; taken.has(own); count++) own = `${name} (${count})`;
    taken.add(own);
    return own;
  });
}

/** Without a label by place and language, so that the same sound in another codec has the same name. */
export function audioNames(group: readonly Labels[]): string[] {
  return distinct(
    group.map(
      ({ label, language }, i) =>
        plainLabel(label) ?? `Audio ${i + 1}${language ? ` (${language})` : ''}`,
    ),
  );
}

export function subtitleNames(group: readonly Labels[]): string[] {
  return distinct(
    group.map(
      ({ label, language }) =>
        plainLabel(label) ?? (language && (languageName(language) ?? language)) ?? 'Subtitles',
    ),
  );
}

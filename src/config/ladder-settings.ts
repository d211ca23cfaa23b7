// The part of the table of settings that is about titles in several renditions.
import { z } from 'zod';
import { DEFAULT_MS_PER_LOW_SECOND } from '../cache/low-start.js';
import { numberBetween, text, yesOrNo } from './setting-values.js';

function isPattern(source: string): boolean {
  try {
    return !new RegExp(source).test('');
  } catch {
    return false;
  }
}

export const LADDER_SETTINGS = {
  ladder: {
    placeholder: 'regex',
    help: 'Files whose paths are equal once this is taken out, like _\\d+p, are renditions of one title',
    schema: text
      .refine(isPattern, 'give a regular expression that needs some text, like _\\d+p')
      .optional(),
  },
  lowPrice: {
    placeholder: 'ms',
    help: `The waiting that is as bad as a second below the viewer's own rendition. By default the model's, or ${DEFAULT_MS_PER_LOW_SECOND}`,
    schema: numberBetween(0, 1e6).optional(),
  },
  lowRenditions: {
    placeholder: 'on|off',
    help: 'Whether ffmpeg makes a small copy of the titles that the stream player or warm asks for',
    schema: z.enum(['on', 'off'], 'give on or off'),
    fallback: 'on',
  },
  keepRendition: {
    placeholder: '',
    help: 'Never start a seek on a lower rendition',
    schema: yesOrNo.optional(),
  },
} as const;

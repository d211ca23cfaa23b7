// The part of the table of settings that is about titles in several renditions.
import { DEFAULT_MS_PER_LOW_SECOND } from '../cache/low-start.js';
import { numberBetween, yesOrNo } from './setting-values.js';

export const LADDER_SETTINGS = {
  lowPrice: {
    placeholder: 'ms',
    help: `The waiting that is as bad as a second below the viewer's own rendition. By default the model's, or ${DEFAULT_MS_PER_LOW_SECOND}`,
    schema: numberBetween(0, 1e6).optional(),
  },
  keepRendition: {
    placeholder: '',
    help: 'Never start a seek on a lower rendition',
    schema: yesOrNo.optional(),
  },
} as const;

import { foreignContainerOf } from '../containers.js';
import type { Format } from '../format.js';
import { correctedSyncSamples } from '../sync-samples.js';
import { inWorker } from '../worker-pool.js';
import { readIndex } from './read-index.js';

const OPENING_TYPES = /^(ftyp|styp|moov|moof|mdat|sidx|free|skip|wide|pnot|uuid|junk|pdin)$/;

export const mp4: Format = {
  name: 'MP4 or MOV',
  mediaType: 'video/mp4',
  recognises: (head) =>
    OPENING_TYPES.test(head.toString('latin1', 4, 8)) && !foreignContainerOf(head),
  async index(source, signal) {
    const { raw, ...built } = await inWorker('buildMp4', { raw: await readIndex(source) }, signal);
    const trustedSyncs = await correctedSyncSamples(source, built.table.video, built.doubts);
    return trustedSyncs ? inWorker('buildMp4', { raw, trustedSyncs }, signal) : built;
  },
};

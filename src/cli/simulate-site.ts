import { z } from 'zod';
import { loadModel } from '../tables/model-file.js';
import { SERVER_MODEL, type SiteModel } from '../replay/sim/model.js';
import { TYPICAL_ENCODING } from '../replay/workload/synthetic-library.js';
import { numberBetween } from '../server/setting-values.js';
import { checkPrefixFits, SETTINGS } from '../server/settings.js';
import { bitRate, byteSize } from '../common/units.js';
import { defined, flag, listFlag, share, type Given } from './simulate-flags.js';

const SEGMENT_SECONDS = 4;

const rate = bitRate.refine((bytes) => bytes >= 125 && bytes <= 125e9, 'give 1kbit to 1Tbit');

export const SITE_FLAGS = {
  roundTrip: flag('ms', "The origin's round trip", SETTINGS.roundTrip.schema, 300),
  originRate: flag('rate', "The link's rate, which all transfers share", rate, '8Mbit'),
  warmRate: SETTINGS.warmRate,
  maxEarly: SETTINGS.maxEarly,
  model: SETTINGS.model,
  renditions: listFlag(
    'rates',
    'Make each video a ladder of these, like 300kbit,900kbit,2Mbit,4Mbit',
    z
      .string()
      .transform((text): string | number => text)
      .pipe(rate),
    'one file',
  ),
  ladderSegment: flag(
    'seconds',
    'The length of their segments',
    numberBetween(0.5, 60),
    SEGMENT_SECONDS,
  ),
  lowPrice: SETTINGS.lowPrice,
  segmentGops: SETTINGS.segmentGops,
  prefixGops: SETTINGS.prefixGops,
  readAhead: flag(
    'seconds',
    'How far players read ahead',
    numberBetween(0, 3600),
    SERVER_MODEL.readAheadSeconds,
  ),
  socketBuffer: flag('size', 'What is sent beyond that, and waits in buffers', byteSize, '4MiB'),
  warmUp: flag(
    'share',
    'A first part of the seeks that is not measured',
    share.refine((part) => part < 1, 'it must leave something to measure'),
  ),
};

export const ENCODING_FLAGS = {
  bitRate: flag(
    'rate',
    'Of videos that are not at hand',
    rate.refine((bytes) => bytes <= 125e6, 'give at most 1Gbit'),
    '2Mbit',
  ),
  gop: flag('seconds', 'Their GOP length', numberBetween(0.04, 30), TYPICAL_ENCODING.gopSeconds),
};

export type GivenSite = Given<typeof SITE_FLAGS>;

export function modelOf(base: SiteModel, given: GivenSite): SiteModel {
  const link = defined({ roundTripMs: given.roundTrip, bytesPerSecond: given.originRate });
  const rates = given.model ? loadModel(given.model) : undefined;
  const segmentSeconds = given.ladderSegment ?? SEGMENT_SECONDS;
  const model = {
    ...base,
    ...defined({
      maxEarlySeconds: given.maxEarly,
      msPerEarlySecond: rates?.msPerEarlySecond,
      msPerLowSecond: given.lowPrice ?? rates?.msPerLowSecond,
      ladder: given.renditions && { bytesPerSecond: given.renditions, segmentSeconds },
      segmentGops: given.segmentGops,
      prefixGops: given.prefixGops,
      prefetchBytesPerSecond: given.warmRate,
      readAheadSeconds: given.readAhead,
      socketBufferBytes: given.socketBuffer,
      warmUpShare: given.warmUp,
    }),
    link: { ...base.link, ...link },
  };
  checkPrefixFits(model);
  return model;
}

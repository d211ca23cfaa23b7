import express from 'express';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { listen } from '../../src/http/listen.js';
import { openSurvey } from '../../survey/app.js';
import { loadStudy } from '../../survey/study/load.js';
import { makeClip } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';

export const ADMIN = 'admin-token-for-tests';

/** One clip in three conditions, with a practice trial and an attention check: five trials. */
export async function writeStudy(changes = {}) {
  const moments = [{ seconds: 6, label: 'the <b>goal</b>' }];
  const study = {
    clips: [{ name: 'match', file: await makeClip(), moments }],
    conditions: [{ delaySeconds: 0.6 }, { earlySeconds: 1 }],
    practiceTrials: 1,
    attentionChecks: 1,
    watchSeconds: 0.1,
    ...changes,
  };
  const path = join(tempDir(), 'study.json');
  writeFileSync(path, JSON.stringify(study));
  return path;
}

/** A clip whose lower rendition is given, so that none has to be made. */
export async function clipWithLow(changes = {}) {
  const [file, lowFile] = await Promise.all([makeClip(), makeClip({ width: 48, height: 28 })]);
  return { name: 'match', file, lowFile, moments: [{ seconds: 6, label: 'Goal' }], ...changes };
}

export async function load(studyPath?: string, warn?: (message: string) => void) {
  return (await loadStudy({ dataDir: tempDir(), studyPath, warn })).study;
}

/** Serves a study below a prefix, as the demo does. */
export async function mountStudy(changes = {}, dataDir = tempDir(), options = {}) {
  const studyPath = await writeStudy(changes);
  const survey = await openSurvey({ dataDir, studyPath, adminToken: ADMIN, ...options });
  const server = await listen(express().use('/survey', survey.router), '127.0.0.1', 0);
  onTestFinished(async () => {
    await server.close();
    survey.close();
  });
  return { url: `${server.url}/survey`, dataDir, study: survey.study };
}

export async function call(url: string, token: string, body?: unknown, method?: string) {
  const response = await fetch(url, {
    method: method ?? (body === undefined ? 'GET' : 'POST'),
    headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
  return { status: response.status, body: (await response.json()) as any };
}

/** The answer of a simulated rater to whom an early second is as bad as waiting 300 ms. */
export function answerTo({ index, delaySeconds, earlySeconds, question }: any) {
  const told = /choose (\d+)/.exec(question)?.[1];
  return {
    index,
    rating: Number(told ?? Math.round(10 * delaySeconds + 3 * earlySeconds)),
    shownDelayMs: delaySeconds * 1000,
    shownEarlySeconds: earlySeconds,
    stallMs: 0,
    hidden: false,
  };
}

export async function joinStudy(url: string, joining = {}) {
  const key = randomBytes(24).toString('hex');
  const study = (await call(`${url}/api/study`, '')).body.id;
  return { key, progress: (await call(`${url}/api/session`, key, { study, ...joining })).body };
}

/** Takes a simulated rater through the whole study. `change` alters an answer. */
export async function simulateParticipant(
  url: string,
  change: (trial: any) => object = () => ({}),
  joining = {},
) {
  const { key, progress: first } = await joinStudy(url, joining);
  let progress = first;
  while (progress.next) {
    const answer = { ...answerTo(progress.next), ...change(progress.next) };
    progress = (await call(`${url}/api/answers`, key, answer)).body;
  }
  return { key, ...progress };
}

export const exported = async (url: string, query = '') =>
  (await call(`${url}/api/answers.json${query}`, ADMIN)).body;

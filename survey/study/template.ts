import { stringify } from 'yaml';
import type { StudyFile } from './schema.js';
import { DEFAULT_WORDING } from './wording.js';

const DESIGNS = {
  ratings: `conditions:
  - { delaySeconds: 0.5 }
  - { delaySeconds: 1.5 }
  - { delaySeconds: 3 }
  - { earlySeconds: 5 }
  - { earlySeconds: 10 }
  - { lowSeconds: 5 }
  - { lowSeconds: 10 }
practiceTrials: 3
scale: { min: 0, max: 9, minLabel: Very comfortable, maxLabel: Intolerable, best: min }`,
  pairs: `pairs: 12
# Each is paired with a delay, which is chosen from the participant's earlier answers.
conditions:
  - { earlySeconds: 3 }
  - { earlySeconds: 5 }
  - { earlySeconds: 8 }
  - { lowSeconds: 4 }
  - { lowSeconds: 6 }
  - { lowSeconds: 10 }`,
};

/** A study file that runs as it is, asks about both rates, and holds every word to translate. */
export function studyTemplate(method: StudyFile['method']): string {
  return `title: How does seeking feel?
language: en
method: ${method}
${DESIGNS[method]}
# A low start shows the pictures that the cache makes. A number here is the height of a plain copy.
lowHeight: cache

# Without clips, the three samples are used.
# clips:
#   - file: lecture.mp4
#     lowFile: lecture-240p.mp4
#     moments:
#       - { seconds: 95, label: The second proof }

# platform:
#   idParameter: PROLIFIC_PID
#   keepParameters: [STUDY_ID, SESSION_ID]
#   requireId: true
#   completed:
#     code: CODE1
#     url: https://app.prolific.com/submissions/complete?cc=CODE1
#   screenedOut:
#     code: CODE2
#     url: https://app.prolific.com/submissions/complete?cc=CODE2

# questionnaire:
#   - { id: age, question: How old are you?, range: { min: 18, max: 120 } }
#   - { id: sound, question: Can you play sound?, options: [Yes, No], screenOut: [No] }
#   - { id: comments, question: Any comments?, optional: true, when: after }

${stringify({ wording: DEFAULT_WORDING[method] }, { lineWidth: 0 })}`;
}

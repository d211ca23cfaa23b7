# Written for the first release, which made the other files here from simulated raters.
title: Simulated raters
clips:
  - file: clip.mp4
    name: match
    moments:
      - { seconds: 6, label: Goal }
conditions:
  - { delaySeconds: 0.3 }
  - { delaySeconds: 0.6 }
  - { earlySeconds: 1 }
  - { earlySeconds: 2 }
scale: { min: 1, max: 9, minLabel: Bad, maxLabel: Excellent, best: max }
wording:
  question: How good was that jump?
practiceTrials: 1
attentionChecks: 1
watchSeconds: 0.5

/** What a platform leaves in a link when it fails to fill it in, such as `{{%PROLIFIC_PID%}}`. */
const PLACEHOLDER = /^\$?\{.*\}$|^%.*%$|^\[.*\]$/;

/** The participant's id, if the link has one. A placeholder would make everyone the same person. */
export function externalIdIn(value: string | null | undefined): string | undefined {
  const id = value?.trim();
  return id && !PLACEHOLDER.test(id) ? id : undefined;
}

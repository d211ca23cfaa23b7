/** What a platform leaves in a link when it fails to fill it in, such as `{{%PROLIFIC_PID%}}`. */
const PLACEHOLDER = /^\$?\{.*\}$|^%.*%$|^\[.*\]$/;

/** The participant's id, if the link has one. A placeholder would make everyone the same person. */
export function externalIdIn(value: string | null | undefined): string | undefined {
  const id = value?.trim();
  return id && !PLACEHOLDER.test(id) ? id : undefined;
}

/** The same for IDs that the database takes for one: it ignores the case of ASCII letters only. */
export const foldId = (id: string): string => id.replace(/[A-Z]/g, (one) => one.toLowerCase());

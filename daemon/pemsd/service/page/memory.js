// What this tablet remembers. Where the browser forbids storage, it lasts as long as the page.

const unsaved = new Map();

export function recall(key) {
  try {
    return unsaved.get(key) ?? localStorage.getItem(`pemsd.${key}`);
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(`pemsd.${key}`, value);
  } catch {
    unsaved.set(key, value);
  }
}

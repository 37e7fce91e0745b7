import { button, el } from "./dom.js";

const SHOWN_MS = 12_000;

/** Say something that needs no answer. Returns a function that takes it down early. */
export function notify(text, { lasting = false } = {}) {
  const dismiss = () => notice.remove();
  const notice = el("div.notice", {}, el("span", {}, text), button("Dismiss", dismiss));
  document.getElementById("notices").append(notice);
  if (!lasting) setTimeout(dismiss, SHOWN_MS);
  return dismiss;
}

/** Run a user's request, and tell them if it fails. */
export async function attempt(what, request) {
  try {
    await request();
  } catch (error) {
    notify(`Could not ${what}: ${error.message}`);
  }
}

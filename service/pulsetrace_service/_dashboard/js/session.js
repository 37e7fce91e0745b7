import { openDialog } from "./dialog.js";
import { el, labelled } from "./dom.js";
import { request } from "./net/api.js";
import { attempt } from "./notice.js";

let asking = false;

/** Ask for a token. The service keeps it in a cookie that scripts cannot read. */
export function signIn() {
  if (asking) return;
  asking = true;
  const token = el("input", { type: "password", required: true, autocomplete: "current-password" });
  const dialog = openDialog({
    title: "Sign in to Pulsetrace",
    body: [el("p", {}, "Use a token from whoever runs this service."), labelled("Token", token)],
    action: "Sign in",
    required: true,
    submit: async () => {
      await request("POST", "v1/session", { token: token.value.trim() });
      const { rights } = await request("GET", "v1/session");
      if (!rights.includes("view")) throw new Error("This token has no right to view.");
      location.reload();
    },
  });
  dialog.addEventListener("close", () => {
    asking = false;
  });
}

export function signOut() {
  return attempt("sign out", async () => {
    await request("DELETE", "v1/session");
    location.reload();
  });
}

/** {required, rights}, once the service answers. */
export async function loadSession() {
  for (;;) {
    const session = await request("GET", "v1/session").catch(() => null);
    if (session) return session;
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

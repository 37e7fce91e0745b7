import { button, el, setText } from "./dom.js";

/**
 * A modal form. `submit()` may throw: the form then stays open and shows why.
 * A `required` dialog has no Cancel.
 */
export function openDialog({ title, body, action, submit, danger = false, required = false }) {
  const problem = el("p.problem", { role: "alert" });
  const confirm = el(`button.${danger ? "danger" : "primary"}`, { type: "submit" }, action);
  const cancel = required ? null : button("Cancel", () => dialog.close());
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    setText(problem, "");
    try {
      await submit();
      dialog.close();
    } catch (error) {
      setText(problem, error.message);
    } finally {
      confirm.disabled = false;
    }
  };
  const buttons = el("div.buttons", {}, cancel, confirm);
  const form = el("form", { onsubmit }, el("h2", {}, title), ...body, problem, buttons);
  const dialog = el("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  if (required) dialog.addEventListener("cancel", (event) => event.preventDefault());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

// Copying, on plain HTTP too, where browsers offer no clipboard API.

import { show } from "./dom.js";

const TOAST_TIME = 2500;
let toastTimer = 0;

/** @param {string} text */
function copyBySelection(text) {
  const [focused, area] = [document.activeElement, document.createElement("textarea")];
  area.className = "unseen";
  area.readOnly = true;
  area.value = text;
  document.body.append(area);
  area.select();
  const isCopied = document.execCommand("copy");
  area.remove();
  if (focused instanceof HTMLElement) focused.focus({ preventScroll: true });
  return isCopied;
}

/** @param {string} text */
export async function copy(text) {
  let isCopied = true;
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    isCopied = copyBySelection(text);
  }
  show(
    "toast",
    isCopied ? `Copied: ${text}` : "The browser would not copy. Open the filters, and select one.",
  );
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => show("toast"), TOAST_TIME);
}

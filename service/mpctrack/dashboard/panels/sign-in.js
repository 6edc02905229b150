// Asks for the token when the daemon wants one.

import { byId, setText } from "../dom.js";
import { hasToken, setToken } from "../link/http.js";

export function createSignIn(retry) {
  const [form, field, problem] = [byId("sign-in"), byId("token"), byId("token-problem")];
  let shown = null;

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    setToken(field.value);
    setText(problem, "");
    retry();
  });

  return (refusal) => {
    if (refusal === shown) return;
    shown = refusal;
    form.hidden = !refusal;
    field.value = "";
    setText(problem, refusal && hasToken() ? "The daemon did not accept that token." : "");
    if (refusal) field.focus();
  };
}

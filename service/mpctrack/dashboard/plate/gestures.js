// Pointer and keyboard on the plate: aim at a point, or draw a closed path.

import { byId, setText } from "../dom.js";
import { number, roundUp } from "../numbers.js";
import { perimeter } from "./paths.js";
import { place, polyline } from "./picture.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const HINTS = {
  aiming: "Click or tap to set a target, also beyond the edge. By keyboard: arrows, then Enter.",
  drawing:
    "Drag out a loop and let go. By keyboard: arrows, Space at each corner, then Enter. Esc cancels.",
  short: "That path is too short. Drag out a larger loop, or mark more corners. Esc cancels.",
};

/** `geometry()` gives the plate as it is now. Returns a function that abandons any drawing. */
export function watchGestures(geometry, onAim, onPath) {
  const [plate, button] = [byId("plate"), byId("draw")];
  let corners = null; // a list while drawing
  let dragging = false;
  let cursor = null;

  /** Nobody means more digits than a pixel holds. */
  function tidy(point) {
    const grain = 10 ** Math.floor(Math.log10(geometry().reach / 200));
    return point.map((value) => Number((Math.round(value / grain) * grain).toPrecision(12)) + 0);
  }

  function pointAt({ clientX, clientY }) {
    const { left, top } = plate.getBoundingClientRect();
    return tidy(geometry().inView(geometry().toMetres([clientX - left, clientY - top])));
  }

  function moveCursor(point, keyed) {
    cursor = point;
    plate.classList.toggle("keyed", keyed);
    place(byId("cursor"), geometry().toPixels(point));
    setText(byId("pointed"), `p1 = ${number(point[0])}, p2 = ${number(point[1])}`);
    if (corners?.length)
      byId("sketch").setAttribute(
        "d",
        polyline([...corners, point].map((p) => geometry().toPixels(p))),
      );
  }

  function setMode(mode) {
    corners = mode === "aiming" ? null : [];
    dragging = false;
    plate.classList.toggle("drawing", corners !== null);
    button.setAttribute("aria-pressed", corners !== null);
    byId("sketch").setAttribute("d", "");
    setText(byId("plate-hint"), HINTS[mode]);
  }

  function finish() {
    const path = corners;
    if (perimeter(path) < geometry().reach / 5) return setMode("short");
    setMode("aiming");
    onPath(path);
  }

  const restingCursor = () =>
    geometry().inView(cursor ?? geometry().axes.map((axis) => axis.middle));

  function press({ key, shiftKey }) {
    const stride = roundUp(geometry().reach / 20) / (shiftKey ? 10 : 1);
    const [right, up] = ARROWS[key] ?? [0, 0];
    const [p1, p2] = restingCursor();
    moveCursor(tidy(geometry().inView([p1 + right * stride, p2 + up * stride])), true);
    if (key in ARROWS) return;
    if (!corners) return onAim(cursor);
    corners.push(cursor);
    if (key === "Enter") finish();
  }

  plate.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.altKey || event.metaKey) return;
    if (!(event.key in ARROWS || event.key === "Enter" || event.key === " ")) return;
    event.preventDefault();
    press(event);
  });
  plate.addEventListener(
    "focus",
    () => plate.matches(":focus-visible") && moveCursor(restingCursor(), true),
  );
  plate.addEventListener("blur", () => setText(byId("pointed"), ""));
  plate.addEventListener("pointerleave", () => setText(byId("pointed"), ""));

  let aims = false; // the click that ends a drawing is not a target
  plate.addEventListener("pointerdown", (event) => {
    aims = !corners;
    if (!corners || !event.isPrimary || event.button !== 0) return;
    plate.setPointerCapture(event.pointerId);
    corners = [pointAt(event)];
    dragging = true;
  });
  plate.addEventListener("pointermove", (event) => {
    if (!event.isPrimary) return;
    if (dragging) corners.push(pointAt(event));
    moveCursor(pointAt(event), false);
  });
  plate.addEventListener("pointerup", (event) => dragging && event.isPrimary && finish());
  plate.addEventListener("pointercancel", () => dragging && setMode("drawing"));
  plate.addEventListener("click", (event) => {
    if (!aims) return;
    cursor = pointAt(event);
    onAim(cursor);
  });

  button.addEventListener("click", () => {
    setMode(corners ? "aiming" : "drawing");
    if (corners) plate.focus();
  });
  document.addEventListener("keydown", ({ key }) => key === "Escape" && setMode("aiming"));
  setMode("aiming");
  return () => setMode("aiming");
}

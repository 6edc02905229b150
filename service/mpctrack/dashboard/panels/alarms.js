// A loop's alarms, as a list.

import { byId, changeDetector, element } from "../dom.js";
import { clock } from "../numbers.js";

/** "sensor_frozen" reads "Sensor frozen". */
const titleOf = (code) => code[0].toUpperCase() + code.slice(1).replaceAll("_", " ");

export function alarmItem({ code, message, since }) {
  const when = since ? [" ", element("time", { className: "quiet" }, `since ${clock(since)}`)] : [];
  return element("li", {}, element("strong", {}, titleOf(code)), " ", message, ...when);
}

export function createAlarms() {
  const changed = changeDetector();
  return ({ alarms }) => {
    if (!changed(alarms)) return;
    byId("alarms").hidden = !alarms.length;
    byId("alarm-list").replaceChildren(...alarms.map(alarmItem));
  };
}

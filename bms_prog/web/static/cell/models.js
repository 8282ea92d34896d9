// Each model's own answer, beside the forecast.

import { byId, html, show } from "../common/dom.js";
import { count, interval } from "../common/format.js";
import { lifeBar, lifeScale } from "../common/life-bar.js";

const MODEL_NAMES = {
  dual_ekf: "Dual EKF",
  wiener: "Wiener",
  trp: "Trend-renewal",
  gamma: "Gamma",
  mixed_effects: "Mixed effects",
};

export function showModels({ rul, models, thresholds }) {
  const lives = [
    ["Forecast", rul, "combined"],
    ...Object.entries(models).map(([name, life]) => [MODEL_NAMES[name] ?? name, life, null]),
    ...thresholds.map((life) => [`Forecast to ${count(100 * life.fraction)}%`, life, "further"]),
  ];
  byId("models").parentElement.hidden = lives.every(([, life]) => life.p05 === null);
  const line = ([name, life, kind]) => {
    const values =
      life.p95 === 0 ? ["0", "reached", null] : [count(life.median), interval(life) || "no answer", lifeBar(life)];
    return html(
      "tr",
      { class: kind },
      html("th", { scope: "row" }, name),
      ...values.map((value) => html("td", {}, value)),
    );
  };
  show(byId("models").tBodies[0], ...lives.map(line));
}

byId("models-scale").append(lifeScale());

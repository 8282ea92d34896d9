// The kinds of cycle, as the charts name them. Each has its colour in chart.css.

export const KINDS = {
  ageing: { one: "Ageing cycle", many: "Ageing cycles" },
  checkup: { one: "Check-up", many: "Check-ups" },
  formation: { one: "Formation cycle", many: "Formation" },
  other: { one: "Other cycle", many: "Rate tests and others" },
};

export const isTrusted = ({ flag }) => flag !== "outlier" && flag !== "excluded";
export const ofKind = (kind) => (point) => point.cycle_kind === kind;
export const isPlain = (history) => history.every(ofKind("ageing"));

/** A layer of dots for each kind. The many ageing cycles are drawn small, and under the others. */
export function kindLayers(points, pointOf, { labelled }) {
  return Object.entries(KINDS).map(([kind, { many }]) => {
    return { kind: `cycles ${kind}`, label: labelled ? many : null, dots: points.filter(ofKind(kind)).map(pointOf) };
  });
}

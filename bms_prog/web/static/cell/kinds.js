// The kinds of cycle, as the charts name them. Each has its colour in chart.css.

export const KINDS = {
  ageing: { one: "Ageing cycle", many: "Ageing cycles" },
  checkup: { one: "Check-up", many: "Check-ups" },
  formation: { one: "Formation cycle", many: "Formation" },
  other: { one: "A rate test, pulse or fragment", many: "Other cycles" },
};

const MANY_DOTS = 300;
/** In cycles. */
const LONGEST_CHECK_UP = 10;

export const isTrusted = ({ flag }) => flag !== "outlier" && flag !== "excluded";
export const ofKind = (kind) => (point) => point.cycle_kind === kind;
export const isPlain = (history) => history.every(ofKind("ageing"));

/** A layer of dots for each kind. The many ageing cycles are drawn small, and under the others. */
export function kindLayers(points, pointOf, { labelled }) {
  const size = points.length > MANY_DOTS ? "dense" : "sparse";
  return Object.entries(KINDS).map(([kind, { many }]) => {
    return {
      kind: `cycles ${kind} ${size}`,
      label: labelled ? many : null,
      dots: points.filter(ofKind(kind)).map(pointOf),
    };
  });
}

/** Several slow cycles in a row are one check-up, which its middle value stands for. Gives a point for each. */
export function onePerCheckUp(points, read) {
  const runs = [];
  for (const point of points) {
    const run = runs.at(-1);
    if (run && point.cycle - run[0].cycle < LONGEST_CHECK_UP) run.push(point);
    else runs.push([point]);
  }
  return runs.map((run) => run.toSorted((a, b) => read(a) - read(b))[Math.floor((run.length - 1) / 2)]);
}

// Finding cells by what is typed into a filter.

/** A test for a cell that has every word somewhere in its names. */
export function matches(typed) {
  const words = typed.toLowerCase().split(/\s+/);
  return ({ rig, cell, cell_type, group }) => {
    const text = `${rig} ${cell} ${cell_type ?? ""} ${group ?? ""}`.toLowerCase();
    return words.every((word) => text.includes(word));
  };
}

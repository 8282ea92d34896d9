// The page's addresses. After "#" comes a cell's path, "rig/cell" percent-encoded, or a view with its parameters.

/** The ";" keeps the browser from resolving the names "." and ".." as paths. */
const level = (name) => encodeURIComponent(name) + (/^\.\.?$/.test(name) ? ";" : "");

export const cellPath = ({ rig, cell }) => `${level(rig)}/${level(cell)}`;
export const addressOf = (view, parameters) => `#${view}?${new URLSearchParams(parameters)}`;
export const testAddress = (id) => addressOf("test", { id });

/** {view, path, parameters}. Only the view of a cell on the rack has a path. */
export function openPlace() {
  const address = location.hash.slice(1);
  if (address.includes("/")) return { view: "cell", path: address, parameters: new URLSearchParams() };
  const [view, query] = address.split("?");
  return { view: view || "rack", path: null, parameters: new URLSearchParams(query) };
}

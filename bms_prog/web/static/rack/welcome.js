// How to send the first measurement, in a command that fits this gateway.

import { byId, show } from "../common/dom.js";

const quoted = (text) => (/^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/** The address is as the user wrote it, so scheme and port may be missing. */
function addressOf(broker) {
  const [, scheme = "mqtt", host, port] = broker.match(/^(?:(\w+):\/\/)?\[?(.*?)\]?(?::(\d*))?\/?$/);
  const secure = scheme.toLowerCase() === "mqtts";
  return { host, port: port || (secure ? 8883 : 1883), secure };
}

export function showWelcome({ broker, prefix, rigs }) {
  const { host, port, secure } = addressOf(broker);
  const tls = secure ? " --cafile CA.pem" : "";
  const topic = quoted(`${prefix}/${rigs[0] ?? "rig1"}/A1/cycle`);
  const message = `'{"cycle": 1, "capacity_ah": 2.01, "nominal_ah": 2.0}'`;
  show(byId("first-message"), `mosquitto_pub -h ${host} -p ${port}${tls} -q 1 -t ${topic} \\\n  -m ${message}`);
}

asyncapi: 3.0.0
info:
  title: bms-prog gateway
  version: "1"
  description: >-
    Takes battery cycle measurements and publishes each cell's remaining useful life. The prefix `bms` can be
    configured. An empty payload on a retained topic withdraws what was there. See messages.md.
defaultContentType: application/json

servers:
  local:
    host: 127.0.0.1:1883
    protocol: mqtt

channels:
  cycle:
    address: bms/{rig}/{cell}/cycle
    parameters: &cell
      rig: { description: "The rig. `/`, `+`, `#` and control characters are percent-encoded." }
      cell: { description: "The cell, encoded in the same way." }
    messages:
      cycle: { payload: { $ref: schemas/cycle.json } }
  sample:
    address: bms/{rig}/{cell}/sample
    parameters: *cell
    messages:
      sample: { payload: { $ref: schemas/sample.json } }
  rul:
    address: bms/{rig}/{cell}/rul
    parameters: *cell
    messages:
      estimate: { payload: { $ref: schemas/estimate.json } }
  event:
    address: bms/{rig}/{cell}/event
    parameters: *cell
    messages:
      event: { payload: { $ref: schemas/event.json } }
  getCurve:
    address: bms/{rig}/{cell}/get_curve
    parameters: *cell
    messages:
      request: { contentType: text/plain, payload: { type: string, description: Ignored. } }
  curve:
    address: bms/{rig}/{cell}/curve
    parameters: *cell
    messages:
      curve: { payload: { $ref: schemas/curve.json } }
  status:
    address: bms/_gateway/{id}/status
    parameters: &gateway
      id: { description: The gateway's id. }
    messages:
      status: { contentType: text/plain, payload: { type: string, enum: [online, offline] } }
  gatewayEvent:
    address: bms/_gateway/{id}/event
    parameters: *gateway
    messages:
      event: { payload: { $ref: schemas/event.json } }
  rigs:
    address: bms/_gateway/{id}/rigs
    parameters: *gateway
    messages:
      claim: { payload: { $ref: schemas/claim.json } }
  probe:
    address: bms/_gateway/{id}/probe/a.b
    parameters: *gateway
    messages:
      probe: { payload: { type: object } }
  receipt:
    address: bms/_gateway/receipt/for/{sender}
    parameters:
      sender: { description: "The `to` of the request, encoded like a rig." }
    messages:
      receipt: { payload: { $ref: schemas/receipt.json } }
  fleet:
    address: bms/_fleet/{id}/{key}
    parameters:
      id: { description: The gateway that tested the cell. }
      key: { description: Names one test of one cell. }
    messages:
      summary: { payload: { $ref: schemas/summary.json } }

operations:
  receiveCycle:
    summary: One finished cycle.
    action: receive
    channel: { $ref: "#/channels/cycle" }
    bindings: &passing
      mqtt: { qos: 1, retain: false }
  receiveSample:
    summary: Raw readings, from which the gateway builds cycles.
    action: receive
    channel: { $ref: "#/channels/sample" }
    bindings: *passing
  receiveCurveRequest:
    summary: Asks for the forecast capacity curve.
    action: receive
    channel: { $ref: "#/channels/getCurve" }
    reply: { channel: { $ref: "#/channels/curve" } }
    bindings: *passing
  sendEstimate:
    summary: The estimate after each cycle, at least once.
    action: send
    channel: { $ref: "#/channels/rul" }
    bindings: &retained
      mqtt: { qos: 1, retain: true }
  sendEvent:
    summary: An event of a cell.
    action: send
    channel: { $ref: "#/channels/event" }
    bindings: *passing
  sendCurve:
    summary: The answer to a request for the curve.
    action: send
    channel: { $ref: "#/channels/curve" }
    bindings: *passing
  sendStatus:
    summary: Online once it has heard itself and is ready; offline when it no longer does, on stopping, or by will.
    action: send
    channel: { $ref: "#/channels/status" }
    bindings: *retained
  sendGatewayEvent:
    summary: An event that concerns no cell.
    action: send
    channel: { $ref: "#/channels/gatewayEvent" }
    bindings: *passing
  sendClaim:
    summary: The rigs that this gateway serves. Other gateways and bridges read it.
    action: send
    channel: { $ref: "#/channels/rigs" }
    bindings: *retained
  sendProbe:
    summary: Shows the gateway whether its broker takes a dot for a slash.
    action: send
    channel: { $ref: "#/channels/probe" }
    bindings: *passing
  sendReceipt:
    summary: Confirms messages that asked for it, once they are committed. See brokers.md.
    action: send
    channel: { $ref: "#/channels/receipt" }
    bindings: *passing
  sendSummary:
    summary: A finished, retired or imported cell. Other gateways learn from it.
    action: send
    channel: { $ref: "#/channels/fleet" }
    bindings: *retained

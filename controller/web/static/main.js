// Keeps the connection to `slnc view`, and hands each message to the parts of the page.

import { byId, html, setText } from "./dom.js?token={{token}}";
import { Goodput } from "./goodput.js?token={{token}}";
import { Lines } from "./lines.js?token={{token}}";
import { Modes } from "./modes.js?token={{token}}";
import { Network } from "./network.js?token={{token}}";
import { Remarks } from "./remarks.js?token={{token}}";
import { Sets } from "./sets.js?token={{token}}";
import { Tools } from "./tools.js?token={{token}}";
import { Verdict } from "./verdict.js?token={{token}}";

const RETRY_MS = 1000;
const REFUSAL_MS = 8000;

let socket;
let noticeTimer;

const tools = new Tools(send, refuse);
const network = new Network((kind, index) => tools.apply(kind, index));
const sets = new Sets(send, (edges) => network.pointOut(edges));
const lines = new Lines(send, refuse);
const parts = [tools, network, sets, new Modes(send), new Verdict(send), new Goodput(), new Remarks(), lines];

// A refusal is about the command before, so it goes.
function send(command) {
  notify("");
  socket.send(JSON.stringify(command));
}

function notify(text) {
  clearTimeout(noticeTimer);
  setText(byId("notice"), text);
}

function refuse(reason) {
  notify(reason);
  noticeTimer = setTimeout(() => notify(""), REFUSAL_MS);
}

function showGone(text) {
  byId("main").inert = true;
  notify(text);
}

function take(message) {
  if (message.kind === "layout") {
    document.title = `slnc ${message.name}`;
    setText(byId("name"), message.name);
    byId("about").replaceChildren(...message.about.map((fact) => html("li", {}, fact)));
    parts.forEach((part) => part.build(message));
    byId("main").inert = false;
    notify("");
  } else if (message.kind === "state") {
    parts.forEach((part) => part.update(message));
  } else if (message.kind === "gone") {
    showGone(`The emulation is gone: ${message.reason}. This page will find it again.`);
  } else {
    refuse(message.reason);
  }
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/live${location.search}`);
  socket.onmessage = (event) => take(JSON.parse(event.data));
  socket.onclose = () => {
    showGone("`slnc view` has ended. Run it again, and open the new address that it prints.");
    setTimeout(connect, RETRY_MS);
  };
}

connect();

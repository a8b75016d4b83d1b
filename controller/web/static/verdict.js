// The tap's verdict in the mode in force. It comes from frames that were heard; until then, only a prediction shows.

import { byId, counted, modeText, setAttribute, setText } from "./dom.js?token={{token}}";

const MOST_NAMED = 6;

export class Verdict {
  constructor(send) {
    byId("untap").onclick = () => send({ do: "untap" });
  }

  build({ sets }) {
    this.hint = `Click ${sets.length ? "wiretap sets, " : ""}edges or nodes to tap them.`;
  }

  update({ tap, mode }) {
    byId("untap").hidden = !tap;
    setAttribute(byId("verdict"), "class", tap?.verdict ?? "");
    setText(byId("verdict"), headline(tap));
    setText(byId("outside"), tap?.outside ? `Outside the model: ${tap.outside}.` : "");
    setText(byId("findings"), tap ? findings(tap, mode).join(" ") : this.hint);
  }
}

function headline(tap) {
  if (!tap) return "Nobody listens";
  if (tap.failure) return "The tap failed";
  return tap.verdict ?? (tap.is_listening ? "Listening…" : "Starting…");
}

function findings(tap, mode) {
  const where = `On ${some(tap.names)}, at ${modeText(mode)}`;
  const share = (leaked) => (leaked ? `${leaked} of ${counted(mode[0], "message symbol")}` : "nothing");
  const spelt = tap.revealed.length ? `: ${some(tap.revealed)}` : "";
  if (tap.failure) return [tap.failure];
  if (!tap.verdict) return [`${where}, it should learn ${share(tap.predicted)}${spelt}.`, "Send something to see."];
  if (tap.reasons.length) return [`${where}: ${tap.reasons.join("; ")}.`, "Tap again to start afresh."];
  const generations = counted(tap.generations, "generation");
  return [`${where}, it learnt ${share(tap.leaked)}${tap.leaked === tap.predicted ? spelt : ""}, from ${generations}.`];
}

function some(names) {
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
  return names.slice(0, MOST_NAMED).join(", ") + more;
}

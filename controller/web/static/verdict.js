// The tap's verdict in the mode in force. It comes from frames that were heard; until then, only a prediction shows.

import { byId, counted, html, modeText, setAttribute, setText } from "./dom.js?token={{token}}";

const MOST_NAMED = 6;

export class Verdict {
  constructor(send) {
    byId("untap").onclick = () => send({ do: "untap" });
  }

  build({ sets }) {
    this.hint = `Click ${sets.length ? "wiretap sets, " : ""}edges or nodes to tap them.`;
  }

  update({ tap, other_taps, mode }) {
    byId("untap").hidden = !tap;
    setAttribute(byId("verdict"), "class", tap?.verdict ?? "");
    setText(byId("verdict"), headline(tap, other_taps));
    setText(byId("outside"), tap?.outside ? `Outside the model: ${tap.outside}.` : "");
    setText(byId("findings"), tap ? findings(tap, mode).join(" ") : this.hint);
    const others = other_taps.map((other) => aboutAnothersTap(other, mode));
    if (others.join() === this.others?.join()) return;
    this.others = others;
    byId("other-taps").replaceChildren(...others.map((sentence) => html("li", {}, sentence)));
  }
}

function headline(tap, others) {
  if (!tap) return others.length ? `${counted(others.length, "tap")} from elsewhere` : "Nobody listens";
  if (tap.failure) return "The tap failed";
  return tap.verdict ?? (tap.is_listening ? "Listening…" : "Starting…");
}

function findings(tap, mode) {
  const where = `On ${some(tap.names)}, at ${modeText(mode)}`;
  const spelt = tap.revealed.length ? `: ${some(tap.revealed)}` : "";
  if (tap.failure) return [tap.failure];
  if (!tap.verdict) return [`${where}, it should learn ${share(tap.predicted, mode)}${spelt}.`, "Send something to see."];
  if (tap.reasons.length) return [`${where}: ${tap.reasons.join("; ")}.`, "Tap again to start afresh."];
  const generations = counted(tap.generations, "generation");
  const learnt = share(tap.leaked, mode) + (tap.leaked === tap.predicted ? spelt : "");
  return [`${where}, it learnt ${learnt}, from ${generations}.`];
}

function aboutAnothersTap({ names, predicted }, mode) {
  return `Another program taps ${some(names)}. At ${modeText(mode)}, it should learn ${share(predicted, mode)}.`;
}

const share = (leaked, [rate]) => (leaked ? `${leaked} of ${counted(rate, "message symbol")}` : "nothing");

function some(names) {
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
  return names.slice(0, MOST_NAMED).join(", ") + more;
}

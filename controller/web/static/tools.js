// What a click on an edge or a node does. A second click undoes it.

import { byId, contentOf, html, numberIn, setText } from "./dom.js?token={{token}}";

const EFFECTS = {
  tap: "An eavesdropper hears the edge, or all that the node hears.",
  cut: "The edge goes down, in both directions.",
  lose: "The edge drops that share of its frames, at random.",
  jam: "Noise replaces the payload in that share of the edge's frames.",
};

const chosenTool = () => document.querySelector("[name=tool]:checked").value;

export class Tools {
  constructor(send, refuse) {
    this.send = send;
    this.refuse = refuse;
    byId("tools").onchange = explain;
    explain();
    byId("mend").onclick = () => send({ do: "mend" });
    byId("pick").onsubmit = (event) => {
      event.preventDefault();
      const [kind, index] = byId("target").value.split(" ");
      this.apply(kind, Number(index));
    };
  }

  build(layout) {
    this.layout = layout;
    const group = (kind, label) => {
      const options = layout[`${kind}s`].map(({ name }, index) => html("option", { value: `${kind} ${index}` }, name));
      return html("optgroup", { label }, ...options);
    };
    const sets = layout.sets.length ? [group("set", "Wiretap sets")] : [];
    byId("target").replaceChildren(...sets, group("edge", "Edges"), group("node", "Nodes"));
  }

  update(state) {
    this.state = state;
  }

  apply(kind, index) {
    const tool = chosenTool();
    const { name } = this.layout[`${kind}s`][index];
    if (tool === "tap") return this.send({ do: "tap", kind, name });
    if (kind !== "edge") return this.refuse(`A ${kind} can only be tapped. Pick an edge, or the tap.`);
    const edge = this.state.edges[index];
    const change = (settings) => this.send({ do: "link", edge: name, ...settings });
    if (tool === "cut") return change({ up: edge.is_cut });
    const [setting, isSet] = tool === "lose" ? ["loss", edge.is_lossy] : ["corrupt", edge.is_jammed];
    if (isSet) return change({ [setting]: 0 });
    const percent = numberIn(byId("percent"));
    if (percent > 0 && percent <= 100) return change({ [setting]: percent });
    this.refuse(`The percentage must be a number above 0 and up to 100, not ${contentOf(byId("percent"))}.`);
  }
}

function explain() {
  setText(byId("effect"), `${EFFECTS[chosenTool()]} Click again to undo.`);
}

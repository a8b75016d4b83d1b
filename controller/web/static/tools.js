// What a click on an edge or a node does. A second click undoes it.

import { byId, html } from "./dom.js?token={{token}}";

export class Tools {
  constructor(send, refuse) {
    this.send = send;
    this.refuse = refuse;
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
    const tool = document.querySelector("[name=tool]:checked").value;
    const { name } = this.layout[`${kind}s`][index];
    if (tool === "tap") return this.send({ do: "tap", kind, name });
    if (kind !== "edge") return this.refuse(`A ${kind} can only be tapped. Pick an edge, or the tap.`);
    const edge = this.state.edges[index];
    const percent = Number(byId("percent").value);
    const changes = {
      cut: { up: edge.is_cut },
      lose: { loss: edge.is_lossy ? 0 : percent },
      jam: { corrupt: edge.is_jammed ? 0 : percent },
    };
    this.send({ do: "link", edge: name, ...changes[tool] });
  }
}

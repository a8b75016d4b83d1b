// What is out of the ordinary, in the server's sentences: faults, jamming, warnings, and what limits the links.

import { byId, html, setAttribute, setText } from "./dom.js?token={{token}}";

export class Remarks {
  build() {
    this.update({ remarks: [] });
  }

  // Items are reused, so that a count that rises moves neither the list nor a selection in it.
  update({ remarks }) {
    const list = byId("remarks");
    byId("remarks-panel").hidden = !remarks.length;
    while (list.children.length > remarks.length) list.lastChild.remove();
    remarks.forEach(([kind, text], place) => {
      const item = list.children[place] ?? list.appendChild(html("li", {}));
      setAttribute(item, "class", kind);
      setText(item, text);
    });
  }
}


// What the scripts of all reports share. This continues map.js.
const byId = (id) => document.getElementById(id);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const make = (kind, textContent) => Object.assign(document.createElement(kind), { textContent });
const shade = (part) => `rgb(89 99 110 / ${0.35 * part})`;

// The search ignores case, accents and spacing, and takes "_" for a space.
const fold = (text) =>
  text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").replace(/[\s_]+/g, " ").toLowerCase();

const written = (number) => number.toLocaleString("en");

function asButton(element, action) {
  element.setAttribute("role", "button");
  element.tabIndex = 0;
  element.addEventListener("click", action);
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
}

// A click enlarges a picture, so that small names can be read.
for (const picture of all(".picture")) asButton(picture, () => picture.classList.toggle("enlarged"));

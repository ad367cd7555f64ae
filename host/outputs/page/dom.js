// Whatever comes from the server or from a user is set as text, never as markup.

export const element = (id) => document.getElementById(id);

export function make(tag, content = [], properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[content].flat());
  return made;
}

// Text that stays the same keeps its selection, and is not read aloud again.
export function write(target, content) {
  const node = typeof target === "string" ? element(target) : target;
  const fresh = make("div", content);
  if (fresh.innerHTML !== node.innerHTML) node.replaceChildren(...fresh.childNodes);
}

// What the command line puts between backticks is a key or a command.
export function prose(text) {
  return text.split("`").map((part, index) => (index % 2 ? make("code", part) : part));
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// A line of fixed height that says what has happened, and beside it when.
export function latch(id, isOn, what, when) {
  element(id).classList.toggle("on", isOn);
  write(element(id).firstChild, what);
  write(element(id).lastChild, when);
}

// Buttons of which one is down.
export function fillSwitch(id, names, chosen, choose) {
  const group = element(id);
  if (group.textContent !== names.join("")) {
    group.replaceChildren(...names.map((name) => make("button", name)));
  }
  for (const button of group.children) {
    button.setAttribute("aria-pressed", button.textContent === chosen);
    button.onclick = () => choose(button.textContent);
  }
}

export function download(from, name) {
  const href = from instanceof Blob ? URL.createObjectURL(from) : from;
  make("a", [], { href, download: name }).click();
  if (from instanceof Blob) setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// A browser may forbid its storage, or have filled it.
export function recall(storage, key) {
  try {
    return JSON.parse(window[storage].getItem(`tauscope.${key}`));
  } catch {
    return null;
  }
}

export function remember(storage, key, value) {
  try {
    window[storage].setItem(`tauscope.${key}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}
